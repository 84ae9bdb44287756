"""Rewritings that make an instance easier. Strategies never know of them.

Each gives a new instance, and for each vertex of the old one its vertex there; or None.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.graph.arcs import tails_of
from partmap.kernels.graphs.borders import components_of
from partmap.kernels.graphs.coarsen import coarse_values
from partmap.kernels.graphs.subgraphs import contract, reordered
from partmap.kernels.graphs.walks import in_rows, link
from partmap.search.instance import Instance
from partmap.search.traits import edge_lengths

Reduction = Callable[[Instance], tuple[Instance, Array | None] | None]
_ORDERS = 8  # in which sets of fixed vertices try to find their paths
_FITS_CACHE = 10_000  # vertices
_SCATTERED = 0.1  # a quarter of the edges span this share of all vertex numbers


@dataclass(frozen=True)
class Reduced:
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


def weigh_by_volume(instance: Instance) -> tuple[Instance, None] | None:
    """Spread each vertex's size over its edges, so that a small cut means a small volume."""
    if instance.sizes is None:
        return None
    graph = instance.graph
    shares = instance.sizes / np.sqrt(np.diff(graph.xadj).clip(1))
    weights = shares[tails_of(graph.xadj)] + shares[graph.adjncy]
    return replace(instance, graph=graph._replace(edge_weights=weights)), None


def link_groups(instance: Instance) -> tuple[Instance, None] | None:
    """For connected blocks, a group takes in the paths between its members."""
    if not instance.connected or instance.groups is None:
        return None
    groups, fixed, k = instance.groups.copy(), instance.fixed, instance.balance.k
    if fixed is not None:  # what is fixed to one block is one group
        groups = np.where(fixed >= 0, fixed, np.where(groups >= 0, groups + k, -1)).astype(np.int32)
    components = components_of(instance.graph)
    link(instance.graph, groups, components, np.arange(groups.max() + 1), cross=True)
    if fixed is not None:
        homes = np.full(groups.max() + 2, -1, np.int32)
        homes[groups[fixed >= 0]] = fixed[fixed >= 0]
        for v in np.flatnonzero((fixed >= 0) & (homes[groups] != fixed))[:1]:
            raise _walled_in(v)
        fixed = homes[groups]
    return replace(instance, groups=groups, fixed=fixed), None


def link_fixed(instance: Instance) -> tuple[Instance, None] | None:
    """For connected blocks, the paths between a block's fixed vertices are fixed too."""
    if not instance.connected or instance.fixed is None or instance.groups is not None:
        return None
    components, turns = (
        components_of(instance.graph),
        np.unique(instance.fixed[instance.fixed >= 0]),
    )
    for _ in range(_ORDERS):
        fixed = instance.fixed.copy()
        if (
            stuck := link(instance.graph, fixed, components, turns.astype(np.int64), cross=False)
        ) < 0:
            return replace(instance, fixed=fixed), None
        turns = np.append(fixed[stuck], turns[turns != fixed[stuck]])
    raise _walled_in(stuck)


def contract_groups(instance: Instance) -> tuple[Instance, Array] | None:
    if instance.groups is None:
        return None
    groups, n = instance.groups, instance.graph.n
    firsts = np.full(groups.max() + 2, n)
    np.minimum.at(firsts, groups, np.arange(n))
    leaders = np.where(groups >= 0, firsts[groups], np.arange(n))
    clusters = (np.cumsum(leaders == np.arange(n), dtype=np.int32) - 1)[leaders]
    graph = contract(instance.graph, clusters, int(clusters.max()) + 1)
    return replace(_carried(instance, clusters, graph.n), graph=graph, sizes=None), clusters


def renumber(instance: Instance) -> tuple[Instance, Array] | None:
    """Number a mesh breadth first if its neighbours are far apart, in memory and for matching."""
    graph = instance.graph
    if graph.n < _FITS_CACHE or not len(graph.adjncy) or instance.is_network:
        return None
    if (edge_lengths(graph) > _SCATTERED * graph.n).mean() < 0.25:
        return None
    # From a corner, the walk's fronts sweep across the mesh, and do not surround their start.
    degrees = np.diff(graph.xadj)
    corner = np.where(degrees > 0, degrees, graph.n).argmin()
    graph, images = reordered(graph, in_rows(graph, int(corner)))
    return replace(_carried(instance, images, graph.n), graph=graph), images


FOR_RULES: list[Reduction] = [weigh_by_volume, link_groups, link_fixed, contract_groups]
FOR_SPEED: list[Reduction] = [renumber]


def _carried(instance: Instance, images: Array, count: int) -> Instance:
    fixed, start, sizes = (
        None if values is None else coarse_values(values, images, count)
        for values in (instance.fixed, instance.start, instance.sizes)
    )
    extra = instance.extra and instance.extra.merged(images, count)
    return replace(instance, fixed=fixed, start=start, sizes=sizes, extra=extra, groups=None)


def _walled_in(v: int) -> InputError:
    return InputError(
        "blocks cannot be connected: vertices fixed to other blocks, or the paths between "
        f"them, part the fixed vertex {v} from the rest of its block or group"
    )
