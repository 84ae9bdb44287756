"""The one way from a problem to a result."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from partmap.api.locality import in_given_order, localized
from partmap.api.migration_limit import within_limit
from partmap.api.options import Options
from partmap.api.planning import choose, settings_of
from partmap.api.provenance import check_seed, warn_if_unbalanced, warn_of_limits, with_provenance
from partmap.api.ranking import best_of
from partmap.api.time_limit import refine_until, search_until
from partmap.balance import TOO_UNEVEN
from partmap.checks import seconds_or_none
from partmap.constraints import enforcement, groups
from partmap.multilevel.context import Context
from partmap.multilevel.instance import Draft, Instance
from partmap.multilevel.reductions import (
    Reduction,
    find_lattice,
    find_traits,
    merge_ties,
    merge_twins,
    reduce,
    renumber,
)
from partmap.multilevel.whole_mapping import refine_mapping
from partmap.objectives import objective_of
from partmap.objectives.cut import Cut
from partmap.problem import Problem
from partmap.result import Result
from partmap.scheduler import workers
from partmap.scheduler.engine import Engine
from partmap.strategies.catalogue import SINGLE_RUN, Method
from partmap.strategies.rebalancing import rebalance
from partmap.tuning import presets


def solve(pose: Callable[[], Problem], given: Options) -> Result:
    """`pose` checks and converts the input, which takes the call's threads too.

    It may settle further options in `given`, so those are read only afterwards.
    """
    started = time.perf_counter()
    seed, limit = check_seed(given["seed"]), seconds_or_none(given["time_limit"], "time_limit")
    engine = Engine(given["threads"], given["scheduler"], given["executor"], given["progress"])
    with engine.opened():
        problem = pose()
        method, context = choose(problem, given)
        runs_tries = method and method.uses_backends and not given["single_run"]
        if runs_tries and given["executor"] is None:
            workers.warm_up(engine.budget)
        is_multilevel = context.preset.searches and (not method or method.uses_backends)
        local, images = localized(problem) if is_multilevel else (problem, None)
        # A converted matrix need not be kept, since only the graph's size is read from here on.
        problem = replace(problem, graph=local.graph)
        deadline = limit  # the engine's clock began with the call
        result, local = with_price(local, partial(search, method, context, engine, seed), deadline)
        result, problem = (
            in_given_order(result, images),
            replace(problem, migration=local.migration),
        )
    cause = _cause(problem, result) if context.repair else "repair is off"
    warn_if_unbalanced(result, problem.balances, problem.fixed, problem.groups, cause)
    warn_of_limits(result, given)
    return with_provenance(result, engine, started, settings_of(problem, given, context))


def with_price(
    problem: Problem, run: Callable[[Problem, float | None], Result], deadline: float | None
) -> tuple[Result, Problem]:
    """The result, and the problem with the price of migration that a limit has led to."""
    migration = problem.migration
    if migration is None or migration.limit is None:
        return run(problem, deadline), problem

    def at(price: float) -> Problem:
        return replace(problem, migration=replace(migration, price=price))

    objective = objective_of(problem)
    # Under a time limit, each try ends with its first mapping, and the rest goes to the best price.
    at_once = deadline and sys.float_info.min
    result, price = within_limit(
        lambda price: run(at(price), at_once),
        objective.value,
        migration.limit,
        objective.first_price(),
        (lambda price: run(at(price), deadline)) if deadline else None,
    )
    return result, at(price)


def search(
    method: Method | None,
    context: Context,
    engine: Engine,
    seed: int,
    problem: Problem,
    deadline: float | None,
) -> Result:
    """The phases, from top to bottom. Without a method, the problem's start is only refined."""
    objective, preset = objective_of(problem), context.preset
    original = objective.instance()

    # Make a start for each likeness of the objective that is a cut or a cost J.
    likenesses = [objective] if method is SINGLE_RUN else objective.likenesses(original)
    due = deadline
    if deadline and objective.has_own_loss:  # one good start is worth more than two hurried ones
        likenesses, due = likenesses[:1], presets.LIKENESS_TIME * deadline
    starts = [_start(own, original, method, context, engine, seed, due) for own in likenesses]
    mappings = [start.pes for start in starts]

    # Refine against the true objective, and return the best by the true weights.
    if context.repair and original.graph.n and objective.has_own_loss:
        if deadline:
            mappings += refine_until(deadline, engine, objective, original, mappings, preset, seed)
        else:
            mappings += engine.run(objective.refine(original, mappings, preset, seed))
    old = original.start if context.refines or original.anchors else None
    best = best_of(objective, original, mappings, old, not (method and method.is_random))
    return replace(best, raw_assignment=starts[0].raw, positions=starts[0].positions)


def _start(
    likeness: Cut,
    original: Instance,
    method: Method | None,
    context: Context,
    engine: Engine,
    seed: int,
    deadline: float | None,
) -> Draft:
    """A mapping of the user's graph that keeps the rules, and the draft that it came from."""
    preset, strategy = context.preset, method.load() if method else None
    if strategy and original.anchors:
        strategy = partial(rebalance, strategy)

    # Reduce the problem to one of least J, without groups.
    reduced = reduce(original, _reductions(likeness, method, context))
    instance = reduced.instance

    # Construct a mapping, balance it, and refine it against J.
    if deadline:
        pes, draft = search_until(deadline, engine, strategy, instance, context, seed)
    else:
        drafts = [Draft(instance.start)] if instance.start is not None and context.refines else []
        drafts += [engine.run(strategy(instance, context, seed))] if strategy else []
        draft, mate = drafts[0], drafts[1].pes if len(drafts) > 1 else None
        pes = instance.repair(draft.pes) if context.repair else draft.pes
        pes = engine.run(refine_mapping(instance, pes, preset.cycles, seed, mate))

    # Enforce the rules, and expand to the user's graph.
    if context.repair:
        searches = original.connected or not method or method.refines
        pes = enforcement.enforce(instance, pes, preset.sweeps if searches else 0, seed)
    return Draft(
        enforcement.enforce_expanded(original, reduced.expand(pes), seed),
        positions=None if draft.positions is None else reduced.expand(draft.positions),
        raw=reduced.expand(draft.pes if draft.raw is None else draft.raw),
    )


def _reductions(objective: Cut, method: Method | None, context: Context) -> list[Reduction]:
    reductions: list[Reduction] = [objective.reduce, *groups.REDUCTIONS]
    if context.preset.cycles.rounds or (
        context.preset.searches and method and method.uses_backends
    ):
        reductions.append(find_traits)
    if context.preset.searches and (not method or method.uses_backends):
        reductions += [find_lattice] * context.adaptive + [merge_ties, merge_twins, renumber]
    return reductions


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
