"""The one search: ``uncoarsen(initial_partition(coarsen(graph)))``.

Every objective takes this way. A `Refiner` brings the rules and the loss, and a large level is
refined in regions.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from partmap.checks import Array
from partmap.multilevel.coarsening import coarsen, on_the_coarsest
from partmap.multilevel.layout import lay_out
from partmap.multilevel.levels import Level, overlay
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.regions import Regions, ThreadRegions
from partmap.multilevel.rules import Candidate
from partmap.multilevel.survey import is_lattice, is_network
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task, single
from partmap.tuning import coarsening_plans, configure
from partmap.tuning.coarsening_plans import Coarsening


def search(
    refiner: Refiner,
    finest: Level,
    plan: Coarsening,
    initial_partition: Callable[[Level], Job[Array]],
    seed: int,
) -> Job[Array]:
    """`initial_partition` has tasks of its own, and gives blocks that are refined already."""
    if finest.n <= plan.size:
        return (yield from initial_partition(finest))
    down = partial(_down, finest, plan, derive(seed, "coarsen"))
    levels = yield from single(Task(down, finest.n, "coarsen"))
    blocks = yield from initial_partition(levels[-1])
    if len(levels) == 1:
        return blocks
    up = partial(_up, refiner, levels, blocks, derive(seed, "refine"))
    return (yield from single(Task(up, finest.n, "refine")))


def uncoarsen(
    refiner: Refiner, levels: list[Level], tries: list[Array], rng: np.random.Generator
) -> Array:
    """Carry `tries` on the coarsest level to the finest, refining all the way, and keep the best.

    Each level drops the worse tries. This empties `levels`, to let go of each once it is done.
    """
    layout = _Layout(refiner, levels[0], rng)
    while True:
        level = levels.pop()
        regions = layout.regions(level, tries[0])
        tries = [
            refiner.refine_level(level, blocks, rng, finest=not levels, regions=regions)
            for blocks in tries
        ]
        if not levels:
            break
        if len(tries) > 1:
            tries.sort(key=lambda blocks: refiner.evaluate(level, blocks).cost)
        tries = [level.projected(blocks) for blocks in tries[: configure.survivors(len(tries))]]
        layout.project(level)
        del regions
    if len(tries) > 1:
        tries.sort(key=lambda blocks: refiner.evaluate(level, blocks).rank())
    return tries[0]


def refined(refiner: Refiner, level: Level, blocks: Array, rng: np.random.Generator) -> Candidate:
    """The way up, from a level to itself."""
    return refiner.evaluate(level, uncoarsen(refiner, [level], [blocks], rng))


def cycle(
    refiner: Refiner, finest: Level, blocks: Array, seed: int, mate: Array | None = None
) -> Candidate:
    """Coarsen within the blocks, and refine them on the way back up.

    With a `mate`, only edges that neither cuts are contracted, so its borders are on offer.
    """
    rng = np.random.default_rng(seed)
    plan = coarsening_plans.for_cycle(len(refiner.capacity), refiner.label_propagation)
    levels = coarsen(finest.labelled(blocks if mate is None else overlay(blocks, mate)), plan, rng)
    start = on_the_coarsest(levels, blocks)
    return refiner.evaluate(finest, uncoarsen(refiner.afresh(), levels, [start], rng))


def v_cycle(
    refiner: Refiner, finest: Level, start: Candidate, seed: int, mate: Array | None = None
) -> Candidate:
    """A `cycle` that is never worse than `start`."""
    return min(cycle(refiner, finest, start.blocks, seed, mate), start, key=Candidate.rank)


def _down(finest: Level, plan: Coarsening, seed: int) -> list[Level]:
    labelled = finest.labelled(is_lattice=is_lattice(finest.graph))
    return coarsen(labelled, plan, np.random.default_rng(seed))


def _up(refiner: Refiner, levels: list[Level], blocks: Array, seed: int) -> Array:
    blocks = levels.pop().projected(blocks)
    return uncoarsen(refiner, levels, [blocks], np.random.default_rng(seed))


class _Layout:
    """The regions of one way up. They are laid out once, and coarse levels merge them."""

    def __init__(self, refiner: Refiner, finest: Level, rng: np.random.Generator) -> None:
        self._refiner, self._rng = refiner, rng
        self._count = refiner.region_count(finest)
        if self._count > 1 and is_network(finest.graph):  # all of it would be ghosts everywhere
            self._count = 1
        self._labels: Array | None = None

    def regions(self, level: Level, blocks: Array) -> Regions:
        count = min(self._count, self._refiner.region_count(level))
        if count == 1:
            return ThreadRegions(level)
        if self._labels is None:
            self._labels = lay_out(level.graph, blocks, self._count, self._rng)
        # Whether a neighbour is sent to a block depends on that neighbour's own neighbours.
        rings = 1 if level.sizes is None else 2
        return ThreadRegions(level, self._labels // (self._count // count), rings)

    def project(self, level: Level) -> None:
        if self._labels is not None:
            self._labels = level.projected(self._labels)
