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
from partmap.kernels.graphs.coarsen import cluster, is_denser, match_in_order
from partmap.kernels.graphs.subgraphs import contract, loads_of
from partmap.scheduler.task import Job, Task, single
from partmap.search.levels import Level
from partmap.search.refiner import Refiner
from partmap.search.seeds import derive
from partmap.search.traits import edge_lengths, is_lattice

_SLAB_SIZE, _MOST_SLABS = 300_000, 16  # vertices and arcs
_SEAMS = 0.1  # the largest share of the edges that may join two slabs


class Slab(NamedTuple):
    """Views of some rows, so that only they travel to an executor."""

    first: int
    rows: Csr
    low: int  # the range of vertices that it and its ghosts lie in
    high: int

    @classmethod
    def of(cls, graph: Csr, first: int, stop: int) -> Slab:
        arcs = slice(graph.xadj[first], graph.xadj[stop])
        rows = Csr(
            graph.xadj[first : stop + 1],
            graph.adjncy[arcs],
            graph.vertex_weights[first:stop],
            graph.edge_weights[arcs],
        )
        return cls(
            first,
            rows,
            int(rows.adjncy.min(initial=first)),
            int(rows.adjncy.max(initial=stop - 1)) + 1,
        )

    @property
    def own(self) -> slice:
        """Its vertices, among those of `graph`."""
        return slice(self.first - self.low, self.first - self.low + self.rows.n)

    def around(self, values: Array) -> Array:
        return values[self.low : self.high]

    def graph(self) -> Csr:
        xadj, adjncy, loads, weights = self.rows
        ghosts = self.own.start, self.high - self.low - self.own.stop
        return Csr(
            np.pad(xadj - xadj[0], ghosts, "edge"),
            adjncy - np.int32(self.low),
            np.pad(loads, ghosts),
            weights,
        )


def coarsened(finest: Level, size: int, seed: int) -> Job[list[Level]]:
    """Levels down to between one and a few times `size` vertices."""
    levels, boxes = [finest], is_lattice(finest.graph)
    limit = max(2, 4 * int(finest.graph.vertex_weights.sum()) // size)
    while (level := levels[-1]).graph.n > 3 * size:
        boxed = (yield from _boxed(level, limit)) if boxes else None
        coarse, boxes = (
            boxed or (yield from _clustered(level, limit, derive(seed, len(levels)))),
            bool(boxed),
        )
        if coarse.graph.n > 0.85 * level.graph.n:
            break
        levels.append(coarse)
    return levels


def uncoarsened(refiner: Refiner, levels: list[Level], blocks: Array, seed: int) -> Job[Array]:
    """Carry the coarsest level's `blocks`, which are refined already, to the finest."""
    while len(levels) > 1:
        blocks = blocks[levels.pop().clusters]
        level, own = levels[-1], derive(seed, "refine", len(levels))
        slabs = _slabs(level.graph) if level.extra is None else []
        if len(slabs) < 2:
            call = partial(
                refiner.polish, level, blocks, np.random.default_rng(own), finest=len(levels) == 1
            )
            blocks = yield from single(Task(call, level.graph.n, "refine"))
            continue
        k = len(refiner.capacity)
        held = np.array([loads_of(s.rows, s.around(blocks)[s.own], k) for s in slabs])
        loads = held.sum(axis=0)
        spare = np.floor(held / loads.clip(1) * (refiner.capacity - loads)).astype(np.int64)
        fixed = np.full(level.graph.n, -1, np.int32) if level.fixed is None else level.fixed
        blocks = np.concatenate(
            (
                yield _tasks(
                    "refine",
                    [
                        partial(
                            _polish,
                            s,
                            replace(refiner, capacity=room),
                            s.around(blocks),
                            s.around(fixed),
                            derive(own, s.first),
                        )
                        for s, room in zip(slabs, held + spare, strict=True)
                    ],
                    level.graph.n,
                )
            )
        )
    return blocks


def _slabs(graph: Csr) -> list[Slab]:
    count = min(_MOST_SLABS, graph.size // _SLAB_SIZE)
    if count > 1:
        count = min(count, int(_SEAMS / max(1e-9, edge_lengths(graph).mean())))
    count = 1 << max(0, count.bit_length() - 1)
    firsts = np.linspace(0, graph.n, count + 1).astype(np.int64).tolist()
    return [Slab.of(graph, *ends) for ends in itertools.pairwise(firsts)]


def _tasks(label: str, calls: list[partial[Any]], n: int) -> list[Task]:
    return [Task(call, n // len(calls), label) for call in calls]


def _boxed(level: Level, limit: int) -> Job[Level | None]:
    """As `coarsen_in_order`. Matching in slabs would put the boxes out of line."""
    coarse, whole = level, None
    for _ in range(3):
        call = partial(match_in_order, coarse.graph, coarse.labels(), limit)
        if not (matched := (yield from single(Task(call, coarse.graph.n, "coarsen")))):
            return None
        coarse = coarse.coarser((yield from _contracted(coarse.graph, *matched)), matched[0])
        if is_denser(coarse.graph, level.graph):
            return None
        whole = matched[0] if whole is None else matched[0][whole]
    return coarse._replace(clusters=whole)


def _clustered(level: Level, limit: int, seed: int) -> Job[Level]:
    labels, slabs = level.labels(), _slabs(level.graph)
    calls = [partial(_cluster, s, s.around(labels), limit, derive(seed, s.first)) for s in slabs]
    parts = yield _tasks("coarsen", calls, level.graph.n)
    firsts = np.cumsum([0] + [part.max() + 1 for part in parts], dtype=np.int32)
    clusters = np.concatenate([part + first for part, first in zip(parts, firsts, strict=False)])
    return level.coarser((yield from _contracted(level.graph, clusters, int(firsts[-1]))), clusters)


def _contracted(graph: Csr, clusters: Array, count: int) -> Job[Csr]:
    """Clusters are numbered in about the order of their vertices."""
    ends = sorted({0, count, *(int(clusters[slab.first]) for slab in _slabs(graph)[1:])})
    highest, lowest = (
        np.maximum.accumulate(clusters),
        np.minimum.accumulate(clusters[::-1])[::-1].copy(),
    )
    calls = []
    for first, stop in itertools.pairwise(np.array(ends, np.int32)):
        slab = Slab.of(graph, int(highest.searchsorted(first)), int(lowest.searchsorted(stop)))
        calls.append(partial(_contract, slab, slab.around(clusters), first, stop))
    degrees, *rest = map(
        np.concatenate, zip(*(yield _tasks("coarsen", calls, graph.n)), strict=True)
    )
    return Csr(np.append(0, np.cumsum(degrees)), *rest)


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


def _polish(slab: Slab, refiner: Refiner, blocks: Array, fixed: Array, seed: int) -> Array:
    held = blocks.copy()
    held[slab.own] = fixed[slab.own]
    rng = np.random.default_rng(seed)
    return refiner.polish(Level(slab.graph(), held), blocks, rng, finest=False)[slab.own]
