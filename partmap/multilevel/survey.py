"""Measure the traits of a graph."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.walks import growth
from partmap.tuning import presets


def is_network(graph: Csr) -> bool:
    """Whether the graph has hubs or short paths everywhere, unlike a mesh."""
    degrees = np.diff(graph.xadj)
    if graph.n < presets.TRAIT_VERTICES or not len(graph.adjncy):
        return False
    if int(degrees @ degrees) * graph.n > (1 + presets.SKEWED**2) * len(graph.adjncy) ** 2:
        return True
    starts = graph.adjncy[len(graph.adjncy) * np.arange(1, 4) // 4].tolist()
    ball = min(presets.BALL, graph.n // 10)
    return sorted(growth(graph, v, ball) for v in starts)[1] > presets.EXPANDING


def is_lattice(graph: Csr) -> bool:
    """Whether most vertices have the largest degree, or nearly so, as in a grid."""
    return len(graph.adjncy) >= presets.LATTICE * graph.n * np.diff(graph.xadj).max(initial=0)


def edge_lengths(graph: Csr) -> Array:
    """How far apart the numbers of neighbours are, for a sample of edges."""
    count, rng = len(graph.adjncy), np.random.default_rng(0)
    arcs = np.sort(rng.integers(count or 1, size=presets.EDGE_SAMPLES if count else 0))
    return abs(np.searchsorted(graph.xadj, arcs, side="right") - 1 - graph.adjncy[arcs])
