"""The form in which kernels and strategies see a graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from partmap import loops
from partmap.balance import Balance
from partmap.checks import Array
from partmap.graph import Graph, is_unit
from partmap.halo import ALONE, Halo


class Csr(NamedTuple):
    """Arrays of one type each. They are never validated again."""

    xadj: Array  # int64
    adjncy: Array  # int32
    vertex_weights: Array  # int64, so that loads are exact
    edge_weights: Array  # float64

    @property
    def n(self) -> int:
        return len(self.xadj) - 1

    @property
    def has_equal_edges(self) -> bool:
        """Whether all edges weigh the same, so that their weights need not be copied about."""
        return loops.all_are(self.edge_weights, self.edge_weights[:1])

    @property
    def size(self) -> int:
        """A measure of the work that the graph takes."""
        return self.n + len(self.adjncy)


class ExtraWeights(NamedTuple):
    """The vertex weights after the first, where several are balanced at once."""

    loads: Array  # int64, a row for each vertex
    capacity: Array  # int64, a row for each block

    @classmethod
    def of(cls, balances: Sequence[Balance]) -> ExtraWeights:
        return cls(*(np.column_stack([getattr(b, key) for b in balances]) for key in cls._fields))

    def room(self, blocks: Array) -> Array:
        return self.capacity - self.merged(blocks, len(self.capacity)).loads

    def merged(self, clusters: Array, count: int) -> ExtraWeights:
        loads = np.zeros((count, self.loads.shape[1]), np.int64)
        for total, column in zip(loads.T, self.loads.T, strict=True):
            np.add.at(total, clusters, column)
        return ExtraWeights(loads, self.capacity)


class Anchors(NamedTuple):
    """Each vertex is tied to a fixed, weightless anchor in its old block.

    The ties count like edges in every cost, but stay out of the graph, where they would join the
    pieces of a block and add to its volume.
    """

    homes: Array  # int32; any block, for a vertex without a tie
    ties: Array  # float64

    def merged(self, clusters: Array, count: int) -> Anchors:
        """A cluster from several blocks keeps only its ties to one of them, the heaviest."""
        homes = np.empty(count, np.int32)
        homes[clusters] = self.homes
        if (homes[clusters] != self.homes).any():
            pairs, which = np.unique(
                clusters.astype(np.int64) << 32 | self.homes, return_inverse=True
            )
            pairs = pairs[np.argsort(np.bincount(which, self.ties), kind="stable")]
            homes[pairs >> 32] = pairs & (2**32 - 1)
            return Anchors(
                homes, np.bincount(clusters, self.ties * (homes[clusters] == self.homes), count)
            )
        return Anchors(homes, np.bincount(clusters, self.ties, count))


def to_csr(
    graph: Graph, loads: Array | None = None, weights: Array | None = None, halo: Halo = ALONE
) -> Csr:
    """Pair the graph's edges with integer `loads`, by default ones, and maybe other `weights`."""
    loads = np.ones(graph.num_vertices, np.int64) if loads is None else loads
    weights = graph.edge_weights if weights is None else weights
    heaviest = (
        1
        if is_unit(weights)
        else max(loops.over_slices("check", lambda part: weights[part].max(), len(weights)))
    )
    heaviest = max(halo.allgather(heaviest * bool(len(weights))))
    floats = loops.converted(weights, np.float64)
    if heaviest and not 1e-30 < heaviest < 1e30:
        floats /= heaviest
    return Csr(graph._xadj, graph._adjncy, loads, floats)


def stacked(parts: Sequence[Sequence[Array]]) -> Sequence[Array]:
    """Join runs of rows, each given as offsets from 0 and then any further vectors."""
    if len(parts) == 1:
        return parts[0]
    lengths = np.array([[len(xadj) - 1, *map(len, others)] for xadj, *others in parts])
    firsts, totals = np.cumsum(lengths, axis=0) - lengths, lengths.sum(axis=0)
    xadj = np.zeros(totals[0] + 1, np.int64)
    kinds = [np.result_type(*column) for column in zip(*parts, strict=True)]
    vectors = list(map(np.empty, totals[1:], kinds[1:]))

    def copy(part: Sequence[Array], first: Array, arcs_before: int) -> None:
        np.add(part[0][1:], arcs_before, out=xadj[first[0] + 1 : first[0] + len(part[0])])
        for vector, values, start in zip(vectors, part[1:], first[1:], strict=True):
            vector[start : start + len(values)] = values

    arcs = np.cumsum([0] + [part[0][-1] for part in parts[:-1]])
    loops.run("join", copy, parts, list(firsts), arcs.tolist())
    return xadj, *vectors
