"""Coarsen within the blocks of an assignment, and refine it on the way back up."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.kernels.graphs.coarsen import coarse_values
from partmap.multilevel.coarsening import cluster_limit, coarsen
from partmap.multilevel.levels import Level, overlay
from partmap.multilevel.refinement import Candidate, Refiner
from partmap.tuning import presets


def uncoarsen(
    refiner: Refiner, levels: list[Level], blocks: Array, rng: np.random.Generator
) -> Candidate:
    """Carry the coarsest level's `blocks` to the finest, refining all the way."""
    for level in reversed(levels[1:]):
        blocks = refiner.refine_level(level, blocks, rng, finest=False)[level.clusters]
    return refiner.evaluate(levels[0], refiner.refine_level(levels[0], blocks, rng))


def cycle(
    refiner: Refiner, finest: Level, blocks: Array, seed: int, mate: Array | None = None
) -> Candidate:
    """With a `mate`, only edges that neither cuts are contracted, so its borders are on offer."""
    rng, k = np.random.default_rng(seed), len(refiner.capacity)
    refiner = refiner.at_rest()
    finest = finest.labelled(blocks if mate is None else overlay(blocks, mate))
    limit = cluster_limit(finest.graph, k * presets.CYCLE_CLUSTERS, 1)
    levels = coarsen(finest, k * presets.CYCLE_SIZE, limit, rng, refiner.label_propagation)
    for level in levels[1:]:
        assert level.clusters is not None
        blocks = coarse_values(blocks, level.clusters, level.n)
    return uncoarsen(refiner, levels, blocks, rng)


def v_cycle(
    refiner: Refiner, finest: Level, start: Candidate, seed: int, mate: Array | None = None
) -> Candidate:
    """A `cycle` that is never worse than `start`."""
    return min(cycle(refiner, finest, start.blocks, seed, mate), start, key=Candidate.rank)
