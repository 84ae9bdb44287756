"""Coarsen a large mesh once and refine back up, in slabs that run side by side.

A slab is a run of vertex numbers. It sees its neighbours outside as ghosts: vertices without rows.
The slabs depend on the graph alone, so the result does not depend on the number of threads.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.coarsen import cluster, coarsen_in_order
from partmap.kernels.graphs.subgraphs import contract, induced, loads_of
from partmap.multilevel.coarsening import cluster_limit, coarsening
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.survey import edge_lengths, is_lattice
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task, single
from partmap.tuning import presets


class Slab(NamedTuple):
    """Views of some rows, so that only they travel to an executor."""

    first: int
    rows: Csr
    low: int  # the range of vertices that it and its ghosts lie in
    high: int

    @classmethod
    def of(cls, graph: Csr, first: int, stop: int) -> Slab:
        arcs = slice(graph.xadj[first], graph.xadj[stop])
        xadj, loads = graph.xadj[first : stop + 1], graph.vertex_weights[first:stop]
        rows = Csr(xadj, graph.adjncy[arcs], loads, graph.edge_weights[arcs])
        low, high = rows.adjncy.min(initial=first), rows.adjncy.max(initial=stop - 1) + 1
        return cls(first, rows, int(low), int(high))

    @property
    def own(self) -> slice:
        """Its vertices, among those of `graph`."""
        return slice(self.first - self.low, self.first - self.low + self.rows.n)

    def around(self, values: Array) -> Array:
        return values[self.low : self.high]

    def graph(self) -> Csr:
        xadj, adjncy, loads, weights = self.rows
        ghosts = self.own.start, self.high - self.low - self.own.stop
        xadj = np.pad(xadj - xadj[0], ghosts, "edge")
        return Csr(xadj, adjncy - np.int32(self.low), np.pad(loads, ghosts), weights)


def coarsen(finest: Level, size: int, seed: int) -> Job[list[Level]]:
    """Levels down to between one and a few times `size` vertices."""
    if finest.n <= (enough := presets.SHARED_MARGIN * size):
        return [finest]
    limit, depths = cluster_limit(finest.graph, size), itertools.count(1)

    def scheme(level: Level) -> Job[Level]:
        own = derive(seed, next(depths))
        boxed = level.is_lattice and (yield from _boxed(level, limit))
        return boxed or (yield from _clustered(level, limit, own))

    return (yield from coarsening(finest.labelled(None, is_lattice(finest.graph)), enough, scheme))


def uncoarsen(refiner: Refiner, levels: list[Level], blocks: Array, seed: int) -> Job[Array]:
    """Carry the coarsest level's `blocks`, which are refined already, to the finest."""
    while len(levels) > 1:
        blocks = blocks[levels.pop().clusters]
        level, own = levels[-1], derive(seed, "refine", len(levels))
        slabs = _slabs(level.graph) if level.extra is None else []
        if len(slabs) > 1:
            # A seam holds still while its slabs are refined, so a second pass has other seams.
            half = replace(refiner, sweeps=refiner.sweeps // 2)
            middles = [slab.first + slab.rows.n // 2 for slab in slabs]
            for layout in slabs, _between(level.graph, np.array([0, *middles, level.graph.n])):
                blocks = yield from _side_by_side(half, level, layout, blocks, own)
        else:
            rng = np.random.default_rng(own)
            call = partial(refiner.refine_level, level, blocks, rng, finest=len(levels) == 1)
            blocks = yield from single(Task(call, level.graph.n, "refine"))
    return blocks


def refiner_for_part(refiner: Refiner, held: Array, loads: Array) -> Refiner:
    """A part of the graph may use as much of a block's room as it holds of the block's load."""
    portion = held / loads.clip(1)
    capacity = held + np.floor(portion * (refiner.capacity - loads)).astype(np.int64)
    floor = refiner.floor
    if floor is not None:
        floor = held - np.floor(portion * (loads - floor)).astype(np.int64)
    return replace(refiner, capacity=capacity.clip(0), floor=floor)


def _side_by_side(
    refiner: Refiner, level: Level, slabs: list[Slab], blocks: Array, seed: int
) -> Job[Array]:
    held = np.array(
        [loads_of(s.rows, s.around(blocks)[s.own], len(refiner.capacity)) for s in slabs]
    )
    loads = held.sum(axis=0)
    fixed = np.full(level.graph.n, -1, np.int32) if level.fixed is None else level.fixed
    calls = []
    for slab, own_loads in zip(slabs, held, strict=True):
        own = refiner_for_part(refiner, own_loads, loads)
        nearby = slab.around(blocks), slab.around(fixed)
        calls.append(partial(_refine, slab, own, *nearby, derive(seed, slab.first)))
    return np.concatenate((yield _tasks("refine", calls, level.graph.n)))


def _slabs(graph: Csr) -> list[Slab]:
    count = min(presets.MOST_SLABS, graph.size // presets.SLAB_SIZE)
    if count > 1:
        count = min(count, int(presets.SEAMS * graph.n / max(1, edge_lengths(graph).mean())))
    count = 1 << max(0, count.bit_length() - 1)
    return _between(graph, np.linspace(0, graph.n, count + 1))


def _layers(graph: Csr) -> list[Slab]:
    """Slabs of an even number of planes, if the graph is a grid that is numbered plane by plane."""
    lengths = edge_lengths(graph)
    if not len(lengths) or (lengths == lengths.max()).mean() < presets.ACROSS_PLANES:
        return []
    pair = 2 * int(lengths.max())
    count = min(
        presets.MOST_SLABS,
        graph.size // presets.SLAB_SIZE,
        graph.n // (presets.PAIRS_A_SLAB * pair),
    )
    firsts = np.linspace(0, graph.n, max(1, count), endpoint=False) // pair * pair
    return _between(graph, np.append(firsts, graph.n))


def _between(graph: Csr, ends: Array) -> list[Slab]:
    return [Slab.of(graph, *pair) for pair in itertools.pairwise(ends.astype(np.int64).tolist())]


def _tasks(label: str, calls: list[partial[Any]], n: int) -> list[Task]:
    return [Task(call, n // len(calls), label) for call in calls]


def _boxed(level: Level, limit: int) -> Job[Level | None]:
    """As `coarsen_in_order`. Slabs other than layers would put the boxes out of line."""
    labels, layers = level.labels, _layers(level.graph)
    assert labels is not None
    if len(layers) < 2:
        call = partial(coarsen_in_order, level.graph, labels, limit)
        boxed = yield from single(Task(call, level.graph.n, "coarsen"))
        return level.coarser(boxed[0], boxed[1], is_lattice=True) if boxed else None
    calls = [partial(_box, layer, layer.around(labels), limit) for layer in layers]
    parts = yield _tasks("coarsen", calls, level.graph.n)
    if any(part is None for part in parts):
        return None
    return (yield from _merged(level, parts))._replace(is_lattice=True)


def _clustered(level: Level, limit: int, seed: int) -> Job[Level]:
    labels, slabs = level.labels, _slabs(level.graph)
    assert labels is not None
    calls = [partial(_cluster, s, s.around(labels), limit, derive(seed, s.first)) for s in slabs]
    return (yield from _merged(level, (yield _tasks("coarsen", calls, level.graph.n))))


def _merged(level: Level, parts: list[Array]) -> Job[Level]:
    """Contract the clusters that each slab has numbered from 0."""
    firsts = np.cumsum([0] + [part.max() + 1 for part in parts], dtype=np.int32)
    clusters = np.concatenate([part + first for part, first in zip(parts, firsts, strict=False)])
    stops = np.cumsum([0] + [len(part) for part in parts])
    calls = [
        partial(_contract, slab, slab.around(clusters), first, stop)
        for slab, first, stop in zip(_between(level.graph, stops), firsts, firsts[1:], strict=False)
    ]
    rows = yield _tasks("coarsen", calls, level.graph.n)
    degrees, *rest = map(np.concatenate, zip(*rows, strict=True))
    return level.coarser(Csr(np.append(0, np.cumsum(degrees)), *rest), clusters)


def _box(slab: Slab, labels: Array, limit: int) -> Array | None:
    inside = np.zeros(len(labels), np.bool_)
    inside[slab.own] = True
    boxed = coarsen_in_order(induced(slab.graph(), inside)[1], labels[slab.own], limit)
    return boxed[1] if boxed else None


def _cluster(slab: Slab, labels: Array, limit: int, seed: int) -> Array:
    inside = np.full(len(labels), -1, np.int32)
    inside[slab.own] = labels[slab.own]
    clusters = cluster(slab.graph(), inside, limit, np.random.default_rng(seed))[0][slab.own]
    return clusters - clusters.min()


def _contract(slab: Slab, clusters: Array, first: int, stop: int) -> tuple[Array, ...]:
    """The degrees, neighbours, loads and edge weights of the clusters `first` to `stop`."""
    low = clusters.min()
    coarse = contract(slab.graph(), clusters - low, int(clusters.max() - low) + 1)
    xadj = coarse.xadj[first - low : stop - low + 1]
    arcs, loads = slice(xadj[0], xadj[-1]), coarse.vertex_weights[first - low : stop - low]
    return np.diff(xadj), coarse.adjncy[arcs] + low, loads, coarse.edge_weights[arcs]


def _refine(slab: Slab, refiner: Refiner, blocks: Array, fixed: Array, seed: int) -> Array:
    held = blocks.copy()
    held[slab.own] = fixed[slab.own]
    # If both ends of an edge between slabs moved, each would count on the other to stay.
    xadj, adjncy = slab.rows[:2]
    onward = xadj[0] + np.flatnonzero(adjncy >= slab.first + slab.rows.n)
    seam = slab.own.start + np.searchsorted(xadj, onward, side="right") - 1
    held[seam] = blocks[seam]
    rng = np.random.default_rng(seed)
    return refiner.refine_level(Level(slab.graph(), held), blocks, rng, finest=False)[slab.own]
