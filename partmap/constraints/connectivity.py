"""Make each block one piece in each component of the graph, and balance it again."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap.checks import Array
from partmap.graph.arcs import run_starts
from partmap.graph.csr import Csr
from partmap.kernels.graphs.borders import components_of, pieces_of
from partmap.kernels.graphs.subgraphs import loads_of
from partmap.kernels.graphs.walks import breadth_first, spread
from partmap.kernels.refinement.ejection import eject
from partmap.multilevel.driver import refined
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.rules import Candidate
from partmap.tuning import presets


def connect(refiner: Refiner, level: Level, blocks: Array, rng: np.random.Generator) -> Array:
    """A block's fixed vertices must be connected already, in each component."""
    components = components_of(level.graph)
    stray = strays(level, blocks, components)
    if not stray.any() and not refiner.overload(level, blocks):
        return blocks
    blocks = handed_over(level.graph, blocks, stray)
    # Annealing would let the excess of a large stray run off only slowly.
    best = _balanced(refiner, level, blocks, rng)
    shaker, stalled = replace(refiner, sweeps=max(presets.RECONNECT_SWEEPS, refiner.sweeps)), 0
    for _ in range(presets.RECONNECT_TRIES):
        if not best.overload or stalled == presets.RECONNECT_PATIENCE:
            break
        blocks = _bridgeheads(refiner, level, best.blocks, components, rng)
        trial = _balanced(shaker, level, blocks, rng)
        stalled = 0 if trial.overload < presets.RECONNECT_PROGRESS * best.overload else stalled + 1
        best = min(best, trial, key=Candidate.rank)
    return best.blocks


def _balanced(refiner: Refiner, level: Level, blocks: Array, rng: np.random.Generator) -> Candidate:
    blocks = refined(refiner, level, refiner.repair(level, blocks), rng).blocks
    return refiner.evaluate(level, _ejected(refiner, level, blocks, rng))


def _ejected(refiner: Refiner, level: Level, blocks: Array, rng: np.random.Generator) -> Array:
    """Balance connected blocks that are too small to pass their excess on along their borders."""
    k = len(refiner.capacity)
    if level.extra or level.n > presets.EJECTING_SIZE * k or not refiner.overload(level, blocks):
        return blocks
    pinned = np.zeros(level.n, np.bool_) if level.fixed is None else level.fixed >= 0
    room = refiner.capacity - loads_of(level.graph, blocks := blocks.copy(), k)
    most_room = refiner.capacity - (0 if refiner.floor is None else refiner.floor)
    order = rng.permutation(level.n).astype(np.int32)
    eject(level.graph, blocks, pinned, room, most_room, presets.EJECTING_SIZE, order)
    return blocks


def absorb(
    refiner: Refiner, level: Level, blocks: Array, stray: Array, rng: np.random.Generator
) -> Array:
    """Hand the `stray` vertices to their neighbours, unless balancing again would cost much."""
    if not stray.any():
        return blocks
    trial, before = handed_over(level.graph, blocks, stray), refiner.evaluate(level, blocks)
    after = refined(replace(refiner, sweeps=0, connected=True), level, trial, rng)
    if after.overload > before.overload:  # the last of the excess may jump
        after = refined(replace(refiner, sweeps=0), level, after.blocks, rng)
    is_cheap = after.cost <= (1 + presets.STRAYS_WORTH) * before.cost
    return after.blocks if is_cheap and after.overload <= before.overload else blocks


def handed_over(graph: Csr, blocks: Array, stray: Array) -> Array:
    """Each `stray` vertex joins the block that reaches it first, and stays if none does."""
    spread(graph, grown := np.where(stray, -1, blocks).astype(np.int32))
    return np.where(grown < 0, blocks, grown)


def islands(level: Level, blocks: Array, capacity: Array) -> Array:
    """Mark the pieces that are a small part of their block, and hold no fixed vertex."""
    roots = pieces_of(level.graph, blocks)[1]
    weights = np.bincount(roots, level.graph.vertex_weights, level.n)
    if level.fixed is not None:
        weights[roots[level.fixed >= 0]] = np.inf
    return weights[roots] < presets.ISLAND * capacity[blocks]


def strays(level: Level, blocks: Array, components: Array) -> Array:
    """Mark all but one piece of each block in each component: the fixed one, or the heaviest."""
    roots = pieces_of(level.graph, blocks)[1]
    worth = np.bincount(roots, level.graph.vertex_weights + 1.0, len(roots))
    if level.fixed is not None:
        worth[roots[level.fixed >= 0]] = np.inf
    pieces = np.flatnonzero(worth)
    places = components[pieces].astype(np.int64) << 32 | blocks[pieces]
    order = np.lexsort([-worth[pieces], places])
    is_stray = np.ones(len(roots), np.bool_)
    is_stray[pieces[order[run_starts(places[order])]]] = False
    return is_stray[roots]


def _bridgeheads(
    refiner: Refiner, level: Level, blocks: Array, components: Array, rng: np.random.Generator
) -> Array:
    """Hand a vertex of each overloaded piece to a block with room that its component lacks."""
    room = refiner.capacity - loads_of(level.graph, blocks, len(refiner.capacity))
    pinned = np.zeros(len(blocks), np.bool_) if level.fixed is None else level.fixed >= 0
    order = breadth_first(level.graph, blocks, np.flatnonzero(pinned))[::-1]
    order = order[~pinned[order] & (room[blocks[order]] < 0)]
    places = components.astype(np.int64) << 32 | blocks
    tips = rng.permutation(order[np.unique(places[order], return_index=True)[1]])
    hosts = rng.permutation(np.flatnonzero(room > 0))[: len(tips)]
    tips, blocks = tips[: len(hosts)], blocks.copy()
    is_new = ~np.isin(components[tips].astype(np.int64) << 32 | hosts, places)
    blocks[tips[is_new]] = hosts[is_new]
    return blocks
