"""The one way from a problem to a result.

reduce → strategy → repair → refine → rules → expand → score
"""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from partmap.api.options import Options
from partmap.api.planning import Choices, Course, plan_for
from partmap.api.stamps import check_seed, stamped, warn_if_unbalanced
from partmap.balance import TOO_UNEVEN
from partmap.checks import Array
from partmap.graph.csr import Extra, to_csr
from partmap.kernels.topology import topology_of
from partmap.metrics.quality import score
from partmap.problem import Problem
from partmap.result import Result
from partmap.scheduler import workers
from partmap.scheduler.engine import Engine
from partmap.search import anytime, reductions, rules
from partmap.search.instance import Instance
from partmap.search.presets import PRESETS
from partmap.search.solvers import default_runs


def solve(problem: Problem, given: Options, choices: Choices, started: float) -> Result:
    seed, course = check_seed(given.seed), plan_for(problem, given, choices)
    engine = Engine(given.threads, choices.scheduler, given.executor, given.progress)
    method, plan = (
        course.method,
        replace(course.plan, width=1 if given.reproducible else engine.budget),
    )
    if method and method.uses_backends and not choices.single_run and given.executor is None:
        workers.warm_up(engine.budget)

    instance, strategy = _instance(problem), method.load() if method else None
    shortcuts = reductions.FOR_SPEED if plan.preset and (not method or method.renumbers) else []
    reduced = reductions.reduce(instance, reductions.FOR_RULES + shortcuts)
    if course.time_limit:
        deadline = engine.now() + course.time_limit - (time.perf_counter() - started)
        pes, draft = anytime.until(deadline, engine, strategy, reduced.instance, plan, seed)
    else:
        pes, draft = engine.run(anytime.attempt(strategy, reduced.instance, plan, seed))
    effort = plan.preset or PRESETS["fast"]
    if plan.repair:
        pes = rules.obeying(reduced.instance, pes, effort.sweeps if plan.preset else 0, seed)
    pes = reduced.expand(pes)
    if problem.connected and problem.groups is not None:
        pes = rules.connected_across_components(instance, pes, seed)
    mappings = [pes]
    if problem.objective == "volume" and plan.repair and len(pes):
        mappings += engine.run(rules.with_less_volume(instance, pes, effort.volume, seed))

    start = problem.start if plan.refines else None
    result = _best(problem, instance, mappings, start, beats_default=choices.method != "hash")
    result = replace(
        result,
        raw_assignment=reduced.expand(draft.pes if draft.raw is None else draft.raw),
        positions=None if draft.positions is None else reduced.expand(draft.positions),
    )
    cause = _cause(problem, result) if plan.repair else "repair is off"
    warn_if_unbalanced(result, problem.balances, problem.fixed, problem.groups, cause, 4)
    return stamped(result, engine, started, _settings(problem, course))


def _instance(problem: Problem) -> Instance:
    first, *others = problem.balances
    return Instance(
        to_csr(problem.graph, first.loads),
        problem.machine,
        topology_of(problem.machine),
        first,
        Extra.of(others) if others else None,
        problem.fixed,
        problem.groups,
        problem.start,
        problem.graph.vertex_sizes.astype(np.float64) if problem.objective == "volume" else None,
        problem.connected,
        problem.allow_empty,
    )


def _best(
    problem: Problem,
    instance: Instance,
    mappings: list[Array],
    start: Array | None,
    beats_default: bool,
) -> Result:
    """Score by the true weights. Never lose to a lawful start, or to a launcher's default order."""
    graph, machine, default = problem.graph, problem.machine, None
    scored = partial(
        score, graph, balances=problem.balances, machine=machine if problem.priced else None
    )
    results, rivals = [scored(pes) for pes in mappings], []
    if problem.priced and graph.num_vertices <= machine.num_pes:
        default = scored(machine.launch_order()[: graph.num_vertices])
        rivals += [default] * beats_default
    if start is not None:
        rivals.append(scored(start))
    may_idle = problem.allow_empty or graph.num_vertices < machine.num_pes
    idle = machine.num_pes if may_idle else results[0].empty_blocks or 0
    lawful = [r for r in results[1:] if (r.empty_blocks or 0) <= idle]
    lawful += [
        r
        for r in rivals
        if (r.empty_blocks or 0) <= idle and rules.keeps_rules(instance, r.assignment)
    ]
    best = min([results[0], *lawful], key=partial(_rank, problem))
    return replace(best, default_order_cost=default.cost) if default else best


def _rank(problem: Problem, result: Result) -> tuple[float, Any]:
    if problem.objective == "volume":
        value = result.volume_cost if problem.priced else result.total_volume
    else:
        value = result.cost if problem.priced else result.cut
    return 0 if result.balanced else result.imbalance + 1, value


def _cause(problem: Problem, result: Result) -> str:
    """The likeliest reason for an overloaded block, where no weight is too much by itself."""
    if result.balanced:
        return ""
    if problem.connected:
        return "no balanced way was found to keep each block connected"
    alone = np.bincount(result.assignment, minlength=result.num_blocks) == 1
    first = problem.balances[0]
    if not problem.allow_empty and (alone & (first.capacity < first.loads.min())).any():
        return "some block is too small for any vertex; allow_empty lets it stay empty"
    if problem.groups is not None:
        return "the groups are too uneven to pack within it; allow a larger imbalance"
    return TOO_UNEVEN


def _settings(problem: Problem, course: Course) -> dict[str, Any]:
    bounds = [balance.imbalance for balance in problem.balances]
    is_one = len(set(bounds)) == 1
    settings = course.settings | {"imbalance": bounds[0] if is_one else bounds}
    if problem.priced:
        return {"machine": str(problem.machine)} | settings
    # A plain partition names one backend: the user's, or the one that leads the preset's.
    (backend,) = course.settings["backend"] or [str(default_runs()[0])]
    return settings | {"k": problem.machine.num_pes, "backend": backend}
