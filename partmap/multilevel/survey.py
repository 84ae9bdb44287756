"""Measure the traits of a graph."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.walks import growth
from partmap.tuning import presets


def is_network(graph: Csr) -> bool:
    """Whether the graph has hubs or short paths everywhere, unlike a mesh."""
    if graph.n < presets.TRAIT_VERTICES or not len(graph.adjncy):
        return False
    if has_hubs(graph):
        return True
    starts = graph.adjncy[len(graph.adjncy) * np.arange(1, 4) // 4].tolist()
    ball = min(presets.BALL, graph.n // 10)
    return sorted(growth(graph, v, ball) for v in starts)[1] > presets.EXPANDING


def has_hubs(graph: Csr) -> bool:
    degrees = np.diff(graph.xadj)
    return int(degrees @ degrees) * graph.n > (1 + presets.SKEWED**2) * len(graph.adjncy) ** 2


def is_lattice(graph: Csr) -> bool:
    """Whether most vertices have the largest degree, or nearly so, as in a grid."""
    return len(graph.adjncy) >= presets.LATTICE * graph.n * np.diff(graph.xadj).max(initial=0)


def is_grid(graph: Csr) -> bool:
    """Whether it is a lattice in which nearly every edge lies on a square, unlike simplices."""
    if not is_lattice(graph):
        return False
    xadj, adjncy, _, _ = graph
    arcs = np.linspace(0, len(adjncy) - 1, presets.SQUARE_SAMPLES).astype(np.int64)
    squares = 0
    for tail, head in zip(np.searchsorted(xadj, arcs, "right") - 1, adjncy[arcs], strict=True):
        here, there = (set(adjncy[xadj[v] : xadj[v + 1]].tolist()) for v in (tail, head))
        beyond = (adjncy[xadj[v] : xadj[v + 1]].tolist() for v in here - {head})
        squares += any(there.intersection(row) - {tail} for row in beyond)
    return squares >= presets.ON_SQUARES * len(arcs)


def is_scattered(graph: Csr) -> bool:
    """Whether the numbers of neighbours are often far apart."""
    is_long = edge_lengths(graph) > presets.LONG_EDGE * graph.n
    return bool(len(is_long) and is_long.mean() >= presets.SCATTERED)


def edge_lengths(graph: Csr) -> Array:
    """How far apart the numbers of neighbours are, for a sample of edges."""
    count, rng = len(graph.adjncy), np.random.default_rng(0)
    arcs = np.sort(rng.integers(count or 1, size=presets.EDGE_SAMPLES if count else 0))
    return abs(np.searchsorted(graph.xadj, arcs, side="right") - 1 - graph.adjncy[arcs])
