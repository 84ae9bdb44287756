"""Rewritings that make an instance easier. Strategies never know of them.

Each gives a new instance, and for each vertex of the old one its vertex there; or None.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels.graphs.subgraphs import reordered
from partmap.kernels.graphs.walks import in_rows
from partmap.multilevel.instance import Instance
from partmap.multilevel.survey import edge_lengths, is_network
from partmap.tuning import presets

Reduction = Callable[[Instance], tuple[Instance, Array | None] | None]


class Reduced(NamedTuple):
    instance: Instance
    images: Array | None  # the vertex there of each of the original; None if they are the same

    def expand(self, values: Array) -> Array:
        return values if self.images is None else values[self.images]


def reduce(instance: Instance, reductions: Iterable[Reduction]) -> Reduced:
    images = None
    for reduction in reductions:
        instance, step = reduction(instance) or (instance, None)
        if step is not None:
            images = step if images is None else step[images]
    return Reduced(instance, images)


def find_traits(instance: Instance) -> tuple[Instance, None]:
    return replace(instance, is_network=is_network(instance.graph)), None


def renumber(instance: Instance) -> tuple[Instance, Array] | None:
    """Number a mesh breadth first if its neighbours are far apart, in memory and for matching."""
    graph, (span, share) = instance.graph, presets.SCATTERED
    if graph.n < presets.FITS_CACHE or not len(graph.adjncy) or instance.is_network:
        return None
    if (edge_lengths(graph) > span * graph.n).mean() < share:
        return None
    # From a corner, the walk's fronts sweep across the mesh, and do not surround their start.
    degrees = np.diff(graph.xadj)
    corner = np.where(degrees > 0, degrees, graph.n).argmin()
    graph, images = reordered(graph, in_rows(graph, int(corner)))
    return instance.carried_to(graph, images), images
