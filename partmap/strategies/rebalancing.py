"""Rebalance a mapping whose vertices are tied to anchors in their old blocks.

The reduction is that of Catalyurek et al. (IPDPS 2007). The graph is coarsened within the old
blocks, and load is shifted on the coarsest level, where whole regions can jump to far blocks. A
fresh mapping competes there, in case the old one is not worth keeping.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from partmap import loops
from partmap.checks import Array
from partmap.constraints.shedding import without_excess
from partmap.kernels.graphs.subgraphs import cost_of_ties
from partmap.kernels.refinement.diffusion import worth_of_excess
from partmap.multilevel.coarsening import coarsen, on_the_coarsest
from partmap.multilevel.context import Context
from partmap.multilevel.driver import refined, uncoarsen, v_cycle
from partmap.multilevel.instance import Draft, Instance, Strategy
from partmap.multilevel.levels import Level
from partmap.multilevel.losses import PressureLoss
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.renaming import renamed
from partmap.multilevel.rules import Candidate
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task, single
from partmap.tuning import coarsening_plans, presets


class _Try(NamedTuple):
    """On the coarsest level."""

    rank: tuple[float, float]
    blocks: Array
    loss: PressureLoss  # with the pressures that it ended at
    is_fresh: bool = False


def rebalance(afresh: Strategy, instance: Instance, context: Context, seed: int) -> Job[Draft]:
    effort, n = context.preset.rebalancing, instance.graph.n
    if not n:
        return Draft(np.zeros(0, np.int32))
    refiner = instance.refiner(
        sweeps=effort.sweeps, rounds=effort.rounds, is_lean=True, connected=instance.connected
    )
    levels, old = yield from single(Task(partial(_coarsen, instance, seed), n, "coarsen"))

    settler, work = replace(refiner, sweeps=effort.coarse_sweeps), list[Task | Job[_Try]]()
    detours = _detours(levels[0])
    ways = [(calm, 1.0) for calm in effort.calms] + [(effort.calms[0], own) for own in detours]
    for i, (calm, detour) in enumerate(ways):
        call = partial(_settle, settler, levels[-1], old, calm, detour, derive(seed, i))
        work.append(Task(call, len(old), "refine"))
    if not context.serial:
        quickly, detour = replace(context, preset=presets.QUICKEST), min([1.0, *detours[-1:]])
        work.append(_settled_afresh(afresh, instance, levels[-1], quickly, settler, detour, seed))
    tries = yield work
    tries.sort(key=lambda found: found.rank)

    is_small = instance.graph.size < presets.SMALL_MOVING
    finalists = tries[: max(effort.finalists, presets.SMALL_FINALISTS * is_small)]
    calls = [
        partial(_carried_up, refiner, list(levels), found, derive(seed, "uncoarsen", i))
        for i, found in enumerate(finalists)
    ]
    del levels
    # Clusters follow the old blocks, so a mapping that leaves those is better made without them.
    if context.serial or _is_outdone(
        tries, -presets.FRESH_CHANCE if is_small else presets.FRESH_LEAD
    ):
        pes = yield from _fresh(afresh, instance, context, seed)
        calls.append(
            partial(v_cycle, refiner, instance.level, refiner.evaluate(instance.level, pes), seed)
        )
    best, *others = sorted((yield [Task(call, n, "refine") for call in calls]), key=Candidate.rank)
    crosser = replace(refiner, sweeps=max(effort.sweeps, presets.SMALL_CROSSING_SWEEPS))
    for i, mate in enumerate(others if is_small else []):
        cross = partial(
            v_cycle, crosser, instance.level, best, derive(seed, "cross", i), mate.blocks
        )
        best = yield from single(Task(cross, n, "refine"))
    last = partial(at_true_price, instance, best.blocks, seed)
    return Draft((yield from single(Task(last, n, "refine"))))


def at_true_price(instance: Instance, pes: Array, seed: int) -> Array:
    """Send home whatever still fits there, and let the old mapping without its excess compete."""
    assert instance.anchors and instance.start is not None
    anchors = instance.anchors._replace(ties=instance.anchors.ties * instance.dearer)
    level, rng = instance.level._replace(anchors=anchors), np.random.default_rng(seed)
    refiner, fixed = instance.refiner(connected=instance.connected), instance.fixed
    best = (
        refined(refiner, level, pes, rng) if instance.dearer > 1 else refiner.evaluate(level, pes)
    )
    if instance.connected:  # its pieces would have to be joined again
        return best.blocks
    start = instance.start if fixed is None else np.where(fixed >= 0, fixed, instance.start)

    def ties_of(blocks: Array) -> float:
        return instance.halo.sum(cost_of_ties(anchors, instance.topology, blocks))

    bare = refiner.evaluate(level, without_excess(instance, start, is_compact=False))
    ties = ties_of(best.blocks)
    if best.overload or ties - ties_of(bare.blocks) > presets.WASTED_TIES * (best.cost - ties):
        shaped = refined(refiner, level, without_excess(instance, start, is_compact=True), rng)
        best = min(best, shaped, key=Candidate.rank)
    if bare.cost < best.cost:
        best = min(best, bare, refined(refiner, level, bare.blocks, rng), key=Candidate.rank)
    return best.blocks


def _detours(level: Level) -> list[float]:
    """Other prices, as multiples of the level's own. A search at one price has its blind spots."""
    assert level.anchors
    ties, edges = level.anchors.ties.sum(), loops.total(level.graph.edge_weights)
    factors = [own * edges / ties for own in presets.DETOURS] if ties and edges else []
    return [own for own in factors if max(own, 1 / own) > presets.DETOUR_APART]


def _is_outdone(tries: list[_Try], lead: float) -> bool:
    """Whether the fresh try has this `lead` over all that kept the old mapping."""
    fresh, kept = (next(own for own in tries if own.is_fresh == is_so) for is_so in (True, False))
    return fresh.rank < (kept.rank[0], (1 - lead) * kept.rank[1])


def _coarsen(instance: Instance, seed: int) -> tuple[list[Level], Array]:
    """The levels, and the old blocks on the coarsest."""
    blocks, fixed, k = instance.start, instance.fixed, instance.balance.k
    assert blocks is not None
    blocks = blocks if fixed is None else np.where(fixed >= 0, fixed, blocks)
    plan = coarsening_plans.for_rebalancing(k, instance.is_network)
    levels = coarsen(instance.level.labelled(blocks), plan, np.random.default_rng(seed))
    return levels, on_the_coarsest(levels, blocks)


def _fresh(afresh: Strategy, instance: Instance, context: Context, seed: int) -> Job[Array]:
    """A mapping that ignores the old one, but for the numbers of its blocks."""
    draft = yield from afresh(replace(instance, anchors=None, start=None), context, seed)
    assert instance.anchors
    if instance.fixed is not None:
        return np.where(instance.fixed >= 0, instance.fixed, draft.pes)
    return renamed(instance.machine, instance.balance.shares, draft.pes, instance.anchors)


def _settled_afresh(
    afresh: Strategy,
    instance: Instance,
    level: Level,
    context: Context,
    refiner: Refiner,
    detour: float,
    seed: int,
) -> Job[_Try]:
    pes = yield from _fresh(afresh, instance.at(level), context, seed)
    call = partial(_settle, refiner, level, pes, 1, detour, derive(seed, "fresh"))
    return (yield from single(Task(call, level.n, "refine")))._replace(is_fresh=True)


def _settle(
    refiner: Refiner, level: Level, start: Array, calm: float, detour: float, seed: int
) -> _Try:
    """Clusters cannot fill a block exactly, so what is left over is priced at its pressure."""
    assert isinstance(refiner.loss, PressureLoss)
    loss = replace(refiner.loss.afresh(), jumping_size=np.inf, calm=calm, fits_all_levels=False)
    rng = np.random.default_rng(seed)
    if detour != 1:
        assert level.anchors
        other = level._replace(anchors=level.anchors._replace(ties=level.anchors.ties * detour))
        start = replace(refiner, loss=loss).refine_level(other, start, rng, finest=False)
        loss = replace(loss, calm=1)
        loss.pressures.values[:] /= detour
    blocks = replace(refiner, loss=loss).refine_level(level, start, rng, finest=False)
    owed = worth_of_excess(refiner.state(level, blocks), loss.pressures)
    lenient = replace(refiner, tolerance=2 * int(level.graph.vertex_weights.max()), floor=None)
    found = lenient.evaluate(level._replace(extra=None), blocks)
    return _Try((found.overload, found.cost + owed), blocks, loss)


def _carried_up(refiner: Refiner, levels: list[Level], found: _Try, seed: int) -> Candidate:
    """Only the finest level is made to fit, since that would move clusters which need not move."""
    jumping_size = presets.JUMPING_SIZE * len(refiner.capacity)
    loss = replace(found.loss, jumping_size=jumping_size, calm=presets.MOVING_CALM)
    finest, rng = levels[0], np.random.default_rng(seed)
    blocks = levels.pop().projected(found.blocks) if len(levels) > 1 else found.blocks
    return refiner.evaluate(finest, uncoarsen(replace(refiner, loss=loss), levels, [blocks], rng))
