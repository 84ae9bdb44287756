"""Score the mappings that a search has found, and return the best."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from partmap import exact
from partmap.checks import Array
from partmap.constraints import enforcement
from partmap.graph import recordings_of
from partmap.machine import Tree, default_order
from partmap.metrics.contacts import contacts_of
from partmap.metrics.migration import least_moved, moving_time, payoff_fields, transfers_of
from partmap.metrics.pieces import named_pieces
from partmap.metrics.quality import beside, score
from partmap.multilevel.gpu_order import gpu_order
from partmap.multilevel.instance import Instance
from partmap.objectives.cut import Cut
from partmap.problem import Problem
from partmap.result import Result, rank
from partmap.tuning import presets


def best_of(
    objective: Cut,
    instance: Instance,
    mappings: list[Array],
    start: Array | None,
    beats_default: bool,
) -> Result:
    """Never lose to a lawful start, or to a launcher's default order."""
    problem, machine = objective.problem, instance.machine
    # Rivals seldom win, so their steps are predicted only if that is needed.
    scored = partial(result_of, problem, timed=objective.needs_step or bool(objective.steps))
    is_order = instance.traits.one_vertex_a_pe or bool(recordings_of(problem.graph))
    if isinstance(machine, Tree) and machine.gpus is not None and problem.priced:
        usual = [default_order(machine, instance.graph.n)] * (is_order and beats_default)
        usual += [] if start is None or problem.migration else [start]
        lawful = [pes for pes in usual if enforcement.keeps_rules(instance, pes)]
        ordered = [_on_fast_links(objective, machine, pes) for pes in mappings + lawful]
        mappings = ordered + mappings
    first, others = result_of(problem, mappings[0], True), list(map(scored, mappings[1:]))
    default = None
    if is_order and problem.priced and not problem.halo:
        default = result_of(problem, default_order(machine, instance.graph.n), True)
    old = scored(start) if start is not None and _may_count(objective, start, first) else None
    rivals = [rival for rival in (default if beats_default else None, old) if rival]
    others += [rival for rival in rivals if enforcement.keeps_rules(instance, rival.assignment)]
    others = [other for other in others if _is_as_full(instance, other, first)]
    best = min([first, *others], key=lambda result: rank(result, objective.total(result)))
    if (
        old
        and old.balanced
        and old in others
        and best is not old
        and not _is_worth_moving(objective, old, best)
    ):
        best = old
    if objective.needs_step and default in others and _is_hardly_sooner(best, default):
        best = default or best
    best = result_of(problem, best.assignment, True) if best.step_time is None else best
    best = replace(best, pieces=named_pieces(problem.graph, best.assignment, problem.halo)[0])
    best = _with_migration(objective, best, old) if problem.migration else best
    return beside(best, default) if default else best


def _on_fast_links(objective: Cut, machine: Tree, pes: Array) -> Array:
    problem, k = objective.problem, machine.num_pes
    found = contacts_of(problem.graph, pes, problem.graph.vertex_sizes, k, problem.halo)
    sends_vertices = objective.has_own_loss and not (
        objective.needs_step and objective.model.sends_edges
    )
    sizes = (found.sizes if sends_vertices else found.weights).astype(np.float64)
    fixed = np.zeros(0, int) if problem.fixed is None else problem.fixed[problem.fixed >= 0]
    held = problem.halo.sum(np.bincount(fixed, minlength=k)) > 0
    return gpu_order(machine, found.senders, found.receivers, sizes, held)[pes]


def _is_hardly_sooner(best: Result, default: Result | None) -> bool:
    """Whether a profile's run gains so little that the model may well have the sign wrong."""
    if not (default and default.verdict and default.balanced and best.transfers is None):
        return False
    return (best.step_time or 0) >= (1 - presets.WORTH_REMAPPING) * (default.step_time or 0)


def _may_count(objective: Cut, start: Array, first: Result) -> bool:
    """An overloaded start cannot win against a balanced mapping, and so need not be scored."""
    balances = objective.problem.balances
    return (
        bool(objective.steps)
        or not first.balanced
        or all(own.measure(start)[2] for own in balances)
    )


def leader(objective: Cut, mappings: list[Array]) -> Array:
    """The best of mappings that all keep the rules."""
    results = [result_of(objective.problem, pes, objective.needs_step) for pes in mappings]
    return min(results, key=lambda result: rank(result, objective.total(result))).assignment


def result_of(problem: Problem, pes: Array, timed: bool) -> Result:
    """The figures that an objective reads. The step is predicted only if it is `timed`."""
    machine, migration = problem.machine if problem.priced else None, problem.migration
    step = problem.step if timed else None
    result = score(problem.graph, pes, problem.balances, machine, step, False, problem.halo)
    if migration is None:
        return result
    return replace(result, transfers=transfers_of(migration.old, pes, migration.data, problem.halo))


def _is_as_full(instance: Instance, result: Result, first: Result) -> bool:
    """Whether its blocks are no emptier than those of `first`, where the rules ask for that."""
    must_fill = not instance.allow_empty and first.num_vertices >= instance.balance.k
    if must_fill and (result.empty_blocks or 0) > (first.empty_blocks or 0):
        return False
    lack = partial(instance.refiner().shortfall, instance.level)
    return lack(result.assignment) <= lack(first.assignment)


def _is_worth_moving(objective: Cut, old: Result, new: Result) -> bool:
    """A program that moves any data at all must rebuild its structures, so a small gain is none."""
    migration = objective.problem.migration
    if not migration or objective.problem.halo.any((migration.old != old.assignment).any()):
        return True
    if not objective.price:
        return objective.value(new) < objective.value(old)
    if objective.steps and not _with_migration(objective, new, old).pays:
        return False
    return objective.total(new) < (1 - presets.WORTH_MOVING) * objective.total(old)


def _with_migration(objective: Cut, result: Result, old: Result | None) -> Result:
    problem, transfers = objective.problem, result.transfers
    assert problem.migration and transfers is not None
    result = replace(
        result,
        migration_volume=exact.total(transfers["data"]),
        least_migration=least_moved(problem.migration, problem.balances, problem.halo),
        migration_time=(moving := moving_time(objective.model, transfers)),
    )
    if not objective.steps or not old:
        return result
    is_gone = problem.halo.any((problem.migration.old >= result.num_blocks).any())
    before = None if is_gone else old.step_time
    return replace(result, **payoff_fields(objective.steps, before, result.step_time or 0, moving))
