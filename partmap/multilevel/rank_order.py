"""One split with one rank a core: refine the orders that are at hand, beside a search."""

from __future__ import annotations

from functools import partial

import numpy as np

from partmap.adapters.split import Split
from partmap.checks import Array
from partmap.multilevel.boxes import Boxes
from partmap.multilevel.driver import refined
from partmap.multilevel.evolution import EvolutionarySearch
from partmap.multilevel.levels import Level
from partmap.multilevel.recursive_bisection import bisected_or_direct
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.rules import Candidate
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task


def order_ranks(
    search: EvolutionarySearch, split: Split, vertices: Array, boxes: Boxes | None, seed: int
) -> Job[Array]:
    """The ranks' own order is always a candidate, and so on a lattice are its near-boxes."""
    config, level = search.config, Level.of(split)
    refiner = Refiner(split.capacity, sweeps=config.sweeps)
    orders = [
        np.searchsorted(np.cumsum(split.capacity), np.arange(level.n), "right").astype(np.int32)
    ]
    orders += boxes.strips(vertices, split.capacity, config.near_boxes) if boxes else []
    known = sorted((refiner.evaluate(level, order) for order in orders), key=Candidate.rank)
    calls = [
        partial(_refined, refiner, level, start, derive(seed, i))
        for i, start in enumerate(known[: config.orders])
    ]
    work: list[Task | Job[Array]] = [Task(call, level.n, "refine", search.level) for call in calls]
    if config.starts:
        work.append(
            bisected_or_direct(search, split, seed) if config.bisection else search.job(split, seed)
        )
    found = [refiner.evaluate(level, blocks) for blocks in (yield work)]
    return min(known[0], *found, key=Candidate.rank).blocks


def _refined(refiner: Refiner, level: Level, start: Candidate, seed: int) -> Array:
    flat = refined(refiner, level, start.blocks, np.random.default_rng(seed))
    return min(start, flat, key=Candidate.rank).blocks
