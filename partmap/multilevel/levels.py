"""A graph with its constraints, at one level of a hierarchy of ever coarser graphs."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from partmap import loops
from partmap.adapters.split import Split
from partmap.checks import Array
from partmap.graph.csr import Anchors, Csr, ExtraWeights
from partmap.halo import ALONE, Halo
from partmap.kernels.graphs.subgraphs import coarse_values


class Level(NamedTuple):
    graph: Csr
    fixed: Array | None = None  # a block or -1 for each vertex
    clusters: Array | None = None  # the vertex here of each vertex of the next finer level
    kinds: Array | None = None  # of each vertex, for `Rules.allowed`
    extra: ExtraWeights | None = None
    labels: Array | None = None  # if there are any, only vertices of one label are merged
    is_lattice: bool = False  # whether it is still worth coarsening into boxes
    anchors: Anchors | None = None
    sizes: Array | None = None  # that each vertex sends; a cluster has none, and sends its edges
    halo: Halo = ALONE  # if this is only one process's part of the level

    @classmethod
    def of(cls, split: Split) -> Level:
        return cls(split.graph, split.fixed, extra=split.extra)

    def as_split(self, finer: Split) -> Split:
        split = replace(finer, graph=self.graph, fixed=self.fixed, extra=self.extra)
        return replace(split, tolerance=max(finer.tolerance, self.tolerance))

    @property
    def tolerance(self) -> int:
        """Clusters cannot fill a block exactly, and packing them so would scatter them."""
        return 0 if self.clusters is None else int(self.graph.vertex_weights.max())

    @property
    def n(self) -> int:
        return self.graph.n

    @property
    def own(self) -> int:
        """Its vertices that are not the ghosts of other processes."""
        return self.graph.n - self.halo.ghosts

    @property
    def pinned(self) -> Array | None:
        return None if self.fixed is None else self.fixed >= 0

    @property
    def rings(self) -> int:
        """Of ghosts, that a region needs. Whether a ghost is sent depends on its own neighbours."""
        return 1 if self.sizes is None else 2

    @property
    def sent_sizes(self) -> Array:
        """For kernels, which take an empty array for none."""
        return np.zeros(0) if self.sizes is None else self.sizes

    def coarser(self, graph: Csr, clusters: Array, is_lattice: bool = False) -> Level:
        """The level of `graph`, which is this one's with `clusters` contracted."""
        fixed, kinds, labels = (
            None if values is None else coarse_values(values, clusters, graph.n)
            for values in (self.fixed, self.kinds, self.labels)
        )
        extra = self.extra and self.extra.merged(clusters, graph.n)
        anchors = self.anchors and self.anchors.merged(clusters, graph.n)
        coarse = Level(graph, fixed, clusters, kinds, extra, labels, is_lattice, anchors)
        return coarse._replace(halo=self.halo.coarser(clusters))

    def part(self, graph: Csr, ids: Array, own: int) -> Level:
        """The level of `graph`, which has the vertices `ids`: first its `own`, then ghosts."""
        fixed, kinds, sizes = (
            None if values is None else values[ids]
            for values in (self.fixed, self.kinds, self.sizes)
        )
        extra = self.extra and self.extra._replace(loads=self.extra.loads[ids])
        if extra:
            extra.loads[own:] = 0
        anchors = self.anchors and Anchors(self.anchors.homes[ids], self.anchors.ties[ids])
        return Level(graph, fixed, kinds=kinds, extra=extra, anchors=anchors, sizes=sizes)

    def projected(self, values: Array) -> Array:
        """For each vertex of the next finer level, the value of its cluster."""
        assert self.clusters is not None
        return loops.taken(values, self.clusters)

    def labelled(self, labels: Array | None = None, is_lattice: bool = False) -> Level:
        """Ready to be coarsened within `labels`, its fixed sets, its kinds and its old blocks."""
        fixed_sets = None if self.fixed is None else self.fixed + 1
        for column in fixed_sets, self.kinds, self.anchors and self.anchors.homes:
            if column is not None:
                labels = column.astype(np.int32) if labels is None else overlay(labels, column)
        return self._replace(labels=labels, is_lattice=is_lattice)


def overlay(a: Array, b: Array) -> Array:
    """Labels that are equal where both `a` and `b` are."""
    both = a.astype(np.int64) * (int(b.max(initial=0)) + 1) + b
    if both.max(initial=0) >= 2**31:
        both = np.unique(both, return_inverse=True)[1]
    return both.astype(np.int32)
