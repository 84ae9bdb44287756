"""Connected blocks that balance several weights, by halving the graph again and again.

Where one weight lies in a corner, every block has to reach into it. No move of a border leads a
block there, so each cut is laid through the weights from the start, as in the ham sandwich theorem.
"""

from __future__ import annotations

import itertools

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.constraints.connectivity import connect, handed_over, strays
from partmap.constraints.slack import split_limits
from partmap.graph.csr import Csr, ExtraWeights
from partmap.kernels.graphs.borders import components_of, mark_border
from partmap.kernels.graphs.subgraphs import split
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.rules import Candidate
from partmap.tuning import presets


def sliced(refiner: Refiner, level: Level, rng: np.random.Generator) -> Array:
    """For a level with further weights and no fixed vertices. It may still need balancing."""
    assert level.extra is not None
    loads = np.column_stack([level.graph.vertex_weights, level.extra.loads])
    capacity = np.column_stack([refiner.capacity, level.extra.capacity])
    return _slices(level.graph, loads, capacity, [], rng)


def _slices(
    graph: Csr, loads: Array, capacity: Array, walls: list[Array], rng: np.random.Generator
) -> Array:
    """`loads` and `capacity` have a column for each weight. `walls` mark the earlier cuts."""
    k, blocks = len(capacity), np.zeros(graph.n, np.int32)
    if k == 1 or graph.n < 2:
        return blocks
    cancel.check()
    halves = np.split(capacity, [k // 2])
    room = np.array([half.sum(axis=0) for half in halves]).clip(1)
    sides = _halved(graph, loads, room, (k - 1).bit_length(), walls, rng)
    walls = [*walls, mark_border(graph, sides)]
    for side, (members, part) in enumerate(split(graph, sides, 2)):
        touched = [wall[members] for wall in walls if wall[members].any()]
        blocks[members] = _slices(part, loads[members], halves[side], touched, rng)
        blocks[members] += side * (k // 2)
    return blocks


def _halved(
    graph: Csr, loads: Array, room: Array, depth: int, walls: list[Array], rng: np.random.Generator
) -> Array:
    """Two connected sides, which leave equal slack for each of `depth` cuts."""
    exponents, shares = np.full(2, 1 / depth), room[0] / room.sum(axis=0)
    limits = np.column_stack(
        [split_limits(*own, exponents) for own in zip(loads.T, room.T, strict=True)]
    )
    level = Level(graph, extra=ExtraWeights(loads[:, 1:].copy(), limits[:, 1:].copy()))
    refiner = Refiner(limits[:, 0].copy(), connected=True, sweeps=presets.RECONNECT_SWEEPS)
    can_fit, found = (loads.sum(axis=0) <= room.sum(axis=0)).all(), []
    for _ in range(presets.HALVING_TRIES if can_fit else 1):
        sides = connect(refiner, level, _sandwich_cut(graph, loads, shares, walls, rng), rng)
        found.append(refiner.evaluate(level, sides))
        if not found[-1].overload:
            break
    return min(found, key=Candidate.rank).blocks


def _sandwich_cut(
    graph: Csr, loads: Array, shares: Array, walls: list[Array], rng: np.random.Generator
) -> Array:
    """Cut between two landmarks, so that the first side has nearly these `shares` of all weights.

    A wall counts as a landmark too, since a thin slice must be cut again along its length.
    """
    if not (is_weighty := loads.any(axis=0)).any():
        return np.zeros(graph.n, np.int32)
    parts, shares = loads[:, is_weighty] / loads[:, is_weighty].sum(axis=0), shares[is_weighty]
    chances = parts.sum(axis=1) + 1 / graph.n  # so that some lie where each weight is
    landmarks = rng.choice(graph.n, presets.LANDMARKS, p=chances / chances.sum())
    sources = [*landmarks[:, None], *map(np.flatnonzero, walls), np.arange(graph.n)]
    pairs = list(itertools.combinations([_hops_from(graph, own) for own in sources], 2))
    pairs.sort(key=lambda pair: _best_place(pair[0] - pair[1], parts, shares)[1])

    level, components, cuts = Level(graph), components_of(graph), []
    for near, far in pairs[: presets.SANDWICH_TRIES]:
        order = np.lexsort([near, near - far])
        sides = np.ones(graph.n, np.int32)
        sides[order[: _best_place(near - far, parts, shares)[0]]] = 0
        cuts.append(handed_over(graph, sides, strays(level, sides, components)))
    return min(cuts, key=lambda sides: np.abs(parts[sides == 0].sum(axis=0) - shares).max())


def _best_place(keys: Array, parts: Array, shares: Array) -> tuple[int, float]:
    """How many vertices of the lowest `keys` come nearest to the `shares`, and how near."""
    steps = keys - keys.min()
    counts, *held = (np.append(0, np.bincount(steps, own).cumsum()) for own in (None, *parts.T))
    count = np.interp(shares.mean(), np.mean(held, axis=0), counts)
    return round(count), np.abs([np.interp(count, counts, own) for own in held] - shares).max()


def _hops_from(graph: Csr, sources: Array) -> Array:
    """What they cannot reach is a little further than all that they can."""
    from scipy.sparse import csgraph, csr_array

    parts = np.ones(len(graph.adjncy)), graph.adjncy, graph.xadj.astype(np.int32)
    hops = csgraph.dijkstra(
        csr_array(parts, shape=(graph.n, graph.n)), indices=sources, min_only=True
    )
    is_reached = np.isfinite(hops)
    return np.where(is_reached, hops, hops[is_reached].max() + 1).astype(np.int64)
