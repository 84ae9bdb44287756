"""Cheap properties of a graph, by which the presets choose their tools."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.walks import growth

_SKEWED = 0.8  # the standard deviation of the degrees, over their mean
_EXPANDING = 3.0  # the growth of a ball by one hop; a mesh's is below 2
_SAMPLES = 1000


def is_network(graph: Csr) -> bool:
    """Whether the graph has hubs or short paths everywhere, unlike a mesh."""
    degrees = np.diff(graph.xadj)
    if graph.n < 500 or not len(graph.adjncy):
        return False
    if int(degrees @ degrees) * graph.n > (1 + _SKEWED**2) * len(graph.adjncy) ** 2:
        return True
    starts = graph.adjncy[len(graph.adjncy) * np.arange(1, 4) // 4].tolist()
    return sorted(growth(graph, v, min(2000, graph.n // 10)) for v in starts)[1] > _EXPANDING


def is_lattice(graph: Csr) -> bool:
    """Whether most vertices have the largest degree, or nearly so, as in a grid."""
    return len(graph.adjncy) >= 0.6 * graph.n * np.diff(graph.xadj).max(initial=0)


def edge_lengths(graph: Csr) -> Array:
    """How far apart the numbers of neighbours are, for a sample of edges."""
    count = len(graph.adjncy)
    arcs = np.sort(np.random.default_rng(0).integers(count or 1, size=_SAMPLES if count else 0))
    tails = np.searchsorted(graph.xadj, arcs, side="right") - 1
    return abs(tails - graph.adjncy[arcs])
