"""Rewritings that make an instance easier. Strategies never know of them.

Each gives a new instance, and for each vertex of the old one its vertex there; or None.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from partmap.balance import Balance
from partmap.checks import Array
from partmap.kernels.graphs.subgraphs import contract, reordered
from partmap.kernels.graphs.twins import twin_clusters
from partmap.kernels.graphs.walks import in_rows
from partmap.machine import Tree
from partmap.multilevel.heavy_edges import tied_clusters
from partmap.multilevel.instance import Instance
from partmap.multilevel.lattice import recognize
from partmap.multilevel.survey import has_hubs, is_grid, is_network, is_scattered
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


def find_traits(instance: Instance) -> tuple[Instance, None] | None:
    if not is_network(instance.graph):
        return None
    return replace(instance, is_network=True, has_hubs=has_hubs(instance.graph)), None


def find_lattice(instance: Instance) -> tuple[Instance, Array | None] | None:
    """With one rank a core, weights no longer matter, and a lattice is numbered row by row."""
    if not instance.is_rank_order or not isinstance(instance.machine, Tree):
        return None
    balance = Balance(np.ones(instance.graph.n, np.int64), np.ones(instance.balance.k), 0)
    instance = replace(
        instance,
        graph=instance.graph._replace(vertex_weights=balance.loads),
        balance=balance,
        floor=None,
    )
    if not (found := recognize(instance.graph)):
        return instance, None
    graph, images = reordered(instance.graph, np.argsort(found[1]).astype(np.int32))
    return replace(
        instance.carried_to(graph, images), lattice=found[0], is_network=False, has_hubs=False
    ), images


def merge_ties(instance: Instance) -> tuple[Instance, Array] | None:
    """Even moderated, edges that must not be cut would heat the annealing of all others."""
    if instance.fixed is not None or instance.extra or instance.start is not None:
        return None
    clusters = tied_clusters(instance.graph, _cluster_limit(instance))
    if clusters is None or clusters.max() + 1 == instance.graph.n:
        return None
    return _merged(instance, clusters)


def merge_twins(instance: Instance) -> tuple[Instance, Array] | None:
    has_rules = instance.fixed is not None or instance.extra or instance.connected
    if not instance.is_network or has_rules or instance.start is not None:
        return None
    if (limit := _cluster_limit(instance)) < 2:
        return None
    clusters = twin_clusters(instance.graph, limit)
    is_worth = clusters.max() + 1 <= presets.TWINS_WORTH * instance.graph.n
    return _merged(instance, clusters) if is_worth else None


def _cluster_limit(instance: Instance) -> int:
    """No cluster outweighs a block's slack, so whatever could be balanced still can."""
    balance, total = instance.balance, int(instance.graph.vertex_weights.sum())
    slack = (balance.capacity - np.ceil(balance.shares * total)).min()
    return int(min(slack, presets.TWIN_SHARE * balance.capacity.min()))


def _merged(instance: Instance, clusters: Array) -> tuple[Instance, Array]:
    graph = contract(instance.graph, clusters, int(clusters.max()) + 1)
    return replace(instance.carried_to(graph, clusters), sizes=None), clusters


def renumber(instance: Instance) -> tuple[Instance, Array] | None:
    """Number a mesh breadth first if its neighbours are far apart, in memory and for matching."""
    graph = instance.graph
    if graph.n < presets.FITS_CACHE or instance.is_network or instance.lattice:
        return None
    if not is_scattered(graph) or (graph.size > presets.RENUMBERED_SIZE and not is_grid(graph)):
        return None
    # From a corner, the walk's fronts sweep across the mesh, and do not surround their start.
    degrees = np.diff(graph.xadj)
    corner = np.where(degrees > 0, degrees, graph.n).argmin()
    graph, images = reordered(graph, in_rows(graph, int(corner)))
    return instance.carried_to(graph, images), images
