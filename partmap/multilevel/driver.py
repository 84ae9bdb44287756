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
from partmap.multilevel.layout import Layout
from partmap.multilevel.levels import Level, overlay
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.rules import Candidate
from partmap.multilevel.survey import is_lattice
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
    rng = np.random.default_rng(derive(seed, "refine"))
    up = partial(uncoarsen, refiner, levels, [blocks], rng, is_refined=True)
    return (yield from single(Task(up, finest.n, "refine")))


def uncoarsen(
    refiner: Refiner,
    levels: list[Level],
    tries: list[Array],
    rng: np.random.Generator,
    *,
    is_refined: bool = False,
) -> Array:
    """Carry `tries` on the coarsest level to the finest, refining all the way, and keep the best.

    Each level drops the worse tries. If they are refined already, the coarsest level is passed
    over. This empties `levels`, to let go of each once it is done.
    """
    layout = Layout(levels, refiner.region_count, rng)
    while True:
        level = levels.pop()
        layout.arrive(level, tries[0])
        if not is_refined:
            tries = _refined_tries(refiner, level, layout, tries, rng, finest=not levels)
        if not levels:
            return tries[0]
        tries = [level.projected(blocks) for blocks in tries[: configure.survivors(len(tries))]]
        layout.leave(level)
        is_refined = False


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


def _refined_tries(
    refiner: Refiner,
    level: Level,
    layout: Layout,
    tries: list[Array],
    rng: np.random.Generator,
    finest: bool,
) -> list[Array]:
    """The best first. Overload counts only on the finest level, since it is yet to be removed."""
    regions = layout.regions(level)
    tries = [refiner.refine_level(level, own, rng, finest=finest, regions=regions) for own in tries]
    if len(tries) == 1:
        return tries
    found = [refiner.evaluate(level, blocks) for blocks in tries]
    return [own.blocks for own in sorted(found, key=lambda own: own.rank() if finest else own.cost)]
