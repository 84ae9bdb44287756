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

from partmap.checks import Array
from partmap.kernels.graphs.coarsen import coarse_values
from partmap.kernels.refinement.diffusion import diffuse
from partmap.multilevel.coarsening import cluster_limit, coarsen
from partmap.multilevel.context import Context
from partmap.multilevel.instance import Draft, Instance, Strategy
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Candidate, Refiner
from partmap.multilevel.renaming import renamed
from partmap.multilevel.v_cycle import cycle
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task, single
from partmap.tuning import presets


class _Try(NamedTuple):
    """On the coarsest level."""

    rank: tuple[float, float]
    blocks: Array
    refiner: Refiner  # with the pressures that it ended at
    is_fresh: bool


def rebalance(afresh: Strategy, instance: Instance, context: Context, seed: int) -> Job[Draft]:
    effort, n = context.preset.rebalancing, instance.graph.n
    if not n:
        return Draft(np.zeros(0, np.int32))
    refiner = instance.refiner(
        sweeps=effort.sweeps, rounds=effort.rounds, is_lean=True, connected=instance.connected
    )
    levels, old = yield from single(Task(partial(_coarsen, instance, seed), n, "coarsen"))

    starts = [(old, calm, False) for calm in effort.calms]
    if not context.serial:
        quickly = replace(context, preset=presets.QUICKEST)
        starts.append(
            ((yield from _fresh(afresh, instance.at(levels[-1]), quickly, seed)), 1, True)
        )
    settle = partial(_settle, refiner, levels[-1], effort.coarse_sweeps)
    tries = yield [
        Task(partial(settle, *start, derive(seed, i)), len(old), "refine")
        for i, start in enumerate(starts)
    ]
    tries.sort(key=lambda found: found.rank)

    calls = [
        partial(_uncoarsen, levels, found, derive(seed, "uncoarsen", i))
        for i, found in enumerate(tries[: effort.finalists])
    ]
    # Clusters follow the old blocks, so a mapping that leaves those is better made without them.
    if _is_outdone(tries) or context.serial:
        pes = yield from _fresh(afresh, instance, context, seed)
        calls.append(partial(cycle, refiner, instance.level, pes, seed))
    found = yield [Task(call, n, "refine") for call in calls]
    pes = min(found, key=Candidate.rank).blocks
    if instance.dearer > 1:
        pes = yield from single(Task(partial(_at_full_price, instance, pes, seed), n, "refine"))
    return Draft(pes)


def _is_outdone(tries: list[_Try]) -> bool:
    """Whether the fresh try is far ahead of all that kept the old mapping."""
    (excess, cost), kept = tries[0].rank, next(found for found in tries if not found.is_fresh)
    return (excess, cost) < (kept.rank[0], (1 - presets.FRESH_LEAD) * kept.rank[1])


def _at_full_price(instance: Instance, pes: Array, seed: int) -> Array:
    """Send home whatever still fits there."""
    assert instance.anchors
    anchors = instance.anchors._replace(ties=instance.anchors.ties * instance.dearer)
    level, refiner = (
        instance.level._replace(anchors=anchors),
        instance.refiner(connected=instance.connected),
    )
    return refiner.refine_level(level, pes, np.random.default_rng(seed))


def _coarsen(instance: Instance, seed: int) -> tuple[list[Level], Array]:
    """The levels, and the old blocks on the coarsest."""
    blocks, fixed, k = instance.start, instance.fixed, instance.balance.k
    assert blocks is not None
    blocks = blocks if fixed is None else np.where(fixed >= 0, fixed, blocks)
    limit, rng = (
        cluster_limit(instance.graph, k * presets.MOVING_CLUSTERS, 1),
        np.random.default_rng(seed),
    )
    finest = instance.level.labelled(blocks)
    levels = coarsen(finest, k * presets.MOVING_SIZE, limit, rng, instance.is_network)
    for level in levels[1:]:
        assert level.clusters is not None
        blocks = coarse_values(blocks, level.clusters, level.n)
    return levels, blocks


def _fresh(afresh: Strategy, instance: Instance, context: Context, seed: int) -> Job[Array]:
    """A mapping that ignores the old one, but for the numbers of its blocks."""
    draft = yield from afresh(replace(instance, anchors=None, start=None), context, seed)
    assert instance.anchors
    if instance.fixed is not None:
        return np.where(instance.fixed >= 0, instance.fixed, draft.pes)
    return renamed(instance.machine, instance.balance.shares, draft.pes, instance.anchors)


def _settle(
    refiner: Refiner,
    level: Level,
    sweeps: int,
    start: Array,
    calm: float,
    is_fresh: bool,
    seed: int,
) -> _Try:
    """Clusters cannot fill a block exactly, so what is left over is priced at its pressure."""
    refiner = refiner.at_rest()
    assert refiner.pressures
    state = refiner.state(level, blocks := start.copy())
    owed = diffuse(state, refiner.pressures, np.random.default_rng(seed), sweeps, calm)
    lenient = replace(refiner, tolerance=2 * int(level.graph.vertex_weights.max()), floor=None)
    found = lenient.evaluate(level._replace(extra=None), blocks)
    return _Try((found.overload, found.cost + owed), blocks, refiner, is_fresh)


def _uncoarsen(levels: list[Level], found: _Try, seed: int) -> Candidate:
    """Only the finest level is made to fit, since that would move clusters which need not move."""
    rng, refiner, blocks = np.random.default_rng(seed), found.refiner, found.blocks
    assert refiner.pressures
    for coarse, level in zip(levels[:1:-1], levels[-2:0:-1], strict=True):
        blocks = blocks[coarse.clusters]
        calm = presets.MOVING_CALM if level.n < presets.JUMPING_SIZE * len(refiner.capacity) else 1
        diffuse(refiner.state(level, blocks), refiner.pressures, rng, refiner.sweeps, calm)
    blocks = blocks[levels[1].clusters] if len(levels) > 1 else blocks
    return refiner.evaluate(levels[0], refiner.refine_level(levels[0], blocks, rng))
