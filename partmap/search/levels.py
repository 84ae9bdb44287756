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


def coarsen_to(
    finest: Level,
    labels: Array,
    size: int,
    limit: int,
    rng: np.random.Generator,
    *,
    boxes: bool = False,
) -> list[Level]:
    """Ever coarser levels, down to about `size` vertices. Clusters keep to one label.

    With `boxes`, a structured grid is kept one for as long as possible.
    """
    levels = [finest]
    if finest.fixed is not None:
        labels = overlay(labels, finest.fixed + 1)
    if finest.kinds is not None:
        labels = overlay(labels, finest.kinds)
    while (level := levels[-1]).graph.n > size:
        cancel.check()
        boxed = coarsen_in_order(level.graph, labels, limit) if boxes else None
        (coarse, clusters), boxes = boxed or coarsen(level.graph, labels, limit, rng), bool(boxed)
        if coarse.n > 0.85 * level.graph.n:
            break
        labels = coarse_values(labels, clusters, coarse.n)
        fixed, kinds = (
            None if values is None else coarse_values(values, clusters, coarse.n)
            for values in (level.fixed, level.kinds)
        )
        extra = level.extra and level.extra.merged(clusters, coarse.n)
        levels.append(Level(coarse, fixed, clusters, kinds, extra))
    return levels


def overlay(a: Array, b: Array) -> Array:
    """Labels that are equal where both `a` and `b` are."""
    both = a.astype(np.int64) * (int(b.max(initial=0)) + 1) + b
    if both.max(initial=0) >= 2**31:
        both = np.unique(both, return_inverse=True)[1]
    return both.astype(np.int32)
