"""Lay regions out: compact, equal in work, and cutting across the borders of the blocks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.borders import mark_border
from partmap.kernels.graphs.subgraphs import group
from partmap.kernels.graphs.walks import breadth_first
from partmap.multilevel.coarsening import coarsen
from partmap.multilevel.levels import Level
from partmap.multilevel.regions import Regions, ThreadRegions, undivided
from partmap.multilevel.survey import is_network
from partmap.tuning import coarsening_plans, grain, work_model


class Layout:
    """The regions of one way up. They are laid out once, and coarse levels merge them."""

    def __init__(
        self, levels: list[Level], count_for: Callable[[Level], int], rng: np.random.Generator
    ) -> None:
        self._count_for, self._rng = count_for, rng
        finest = levels[0]
        # In a network, the ghosts of each region would be most of the graph.
        has_regions = finest.graph.size >= grain.REGIONS_FROM and not is_network(finest.graph)
        self._count = count_for(finest) if has_regions and not finest.halo else 1
        self._labels: Array | None = None
        self._least = coarsening_plans.for_layout(self._count).size  # vertices to lay them out on

    def arrive(self, level: Level, blocks: Array) -> None:
        is_due = self._count > 1 and (level.n > self._least or self._count_for(level) > 1)
        if is_due and self._labels is None:
            self._labels = lay_out(level.graph, blocks, self._count, self._rng)

    def regions(self, level: Level) -> Regions:
        count = min(self._count, self._count_for(level))
        if self._labels is None or count == 1:
            return undivided(level)
        return ThreadRegions(level, self._labels // (self._count // count))

    def leave(self, level: Level) -> None:
        if self._labels is not None:
            self._labels = level.projected(self._labels)


def lay_out(graph: Csr, blocks: Array, count: int, rng: np.random.Generator) -> Array:
    """A region for each vertex. `count` is a power of two, and ``labels // 2`` merges neighbours.

    The clusters here ignore the blocks, so a seam seldom runs along a border, where both sides
    would move without seeing each other.
    """
    work = work_model.vertex_work(np.diff(graph.xadj), mark_border(graph, blocks))
    levels = coarsen(
        Level(graph._replace(vertex_weights=work)), coarsening_plans.for_layout(count), rng
    )
    labels = np.zeros(levels[-1].n, np.int32)
    for depth in range(count.bit_length() - 1):
        labels = _halved(levels[-1].graph, labels, 1 << depth)
    for level in levels[:0:-1]:
        labels = level.projected(labels)
    return labels


def _halved(graph: Csr, labels: Array, count: int) -> Array:
    """Grow half of each of `count` parts from one of its far ends."""
    ends = np.full(count, -1)
    order = breadth_first(graph, labels)
    ends[labels[order]] = order  # the last that a walk meets
    order = breadth_first(graph, labels, ends[ends >= 0])
    starts, places = group(labels[order], count)
    order = order[places]
    work = np.append(0, np.cumsum(graph.vertex_weights[order]))
    middles = (work[starts[:-1]] + work[starts[1:]]) / 2
    halves = 2 * labels
    halves[order] += (work[:-1] + work[1:]) / 2 > middles[labels[order]]
    return halves
