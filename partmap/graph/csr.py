"""The form in which kernels and strategies see a graph."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from partmap.balance import Balance
from partmap.checks import Array, all_are
from partmap.graph import Graph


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
        return all_are(self.edge_weights, self.edge_weights[:1])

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


def to_csr(graph: Graph, loads: Array | None = None, weights: Array | None = None) -> Csr:
    """Pair the graph's edges with integer `loads`, by default ones, and maybe other `weights`."""
    loads = np.ones(graph.num_vertices, np.int64) if loads is None else loads
    weights = (graph.edge_weights if weights is None else weights).astype(np.float64)
    if weights.size and not 1e-30 < weights.max() < 1e30 and weights.any():
        weights /= weights.max()
    return Csr(graph._xadj, graph._adjncy, loads, weights)
