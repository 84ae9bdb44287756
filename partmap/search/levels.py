"""A graph with its rules, at ever coarser levels."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.graph.csr import Csr, Extra
from partmap.kernels.graphs.coarsen import coarse_values, coarsen, coarsen_in_order


class Level(NamedTuple):
    graph: Csr
    fixed: Array | None = None  # a block or -1 for each vertex
    clusters: Array | None = None  # the vertex here of each vertex of the next finer level
    kinds: Array | None = None  # of each vertex, for `Refiner.allowed`
    extra: Extra | None = None

    @property
    def pinned(self) -> Array | None:
        return None if self.fixed is None else self.fixed >= 0

    def coarser(self, graph: Csr, clusters: Array) -> Level:
        """The level of `graph`, which is this one's with `clusters` contracted."""
        fixed, kinds = (
            None if values is None else coarse_values(values, clusters, graph.n)
            for values in (self.fixed, self.kinds)
        )
        return Level(
            graph, fixed, clusters, kinds, self.extra and self.extra.merged(clusters, graph.n)
        )

    def labels(self, labels: Array | None = None) -> Array:
        """Labels that are equal where vertices may merge, and the given ones are equal."""
        labels = np.zeros(self.graph.n, np.int32) if labels is None else labels
        labels = labels if self.fixed is None else overlay(labels, self.fixed + 1)
        return labels if self.kinds is None else overlay(labels, self.kinds)


def coarsen_to(
    finest: Level,
    labels: Array | None,
    size: int,
    limit: int,
    rng: np.random.Generator,
    *,
    boxes: bool = False,
    network: bool = False,
) -> list[Level]:
    """Ever coarser levels, down to about `size` vertices. Clusters keep to one label.

    With `boxes`, a structured grid is kept one for as long as possible. A `network` is clustered by
    label propagation, which finds its communities.
    """
    levels, labels = [finest], finest.labels(labels)
    while (level := levels[-1]).graph.n > size:
        cancel.check()
        boxed = coarsen_in_order(level.graph, labels, limit) if boxes else None
        if boxed and boxed[0].n < size / 2:  # boxes of eight overshoot, and leave too few cuts
            break
        coarse, clusters = boxed or coarsen(level.graph, labels, limit, rng, rounds=3 * network)
        if coarse.n > 0.85 * level.graph.n:
            break
        labels, boxes = coarse_values(labels, clusters, coarse.n), bool(boxed)
        levels.append(level.coarser(coarse, clusters))
    return levels


def overlay(a: Array, b: Array) -> Array:
    """Labels that are equal where both `a` and `b` are."""
    both = a.astype(np.int64) * (int(b.max(initial=0)) + 1) + b
    if both.max(initial=0) >= 2**31:
        both = np.unique(both, return_inverse=True)[1]
    return both.astype(np.int32)
