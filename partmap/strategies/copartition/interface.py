"""The graph on which an interface is partitioned."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from partmap.checks import Array
from partmap.graph import Graph
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import contract, induced

_DEPTH = 3  # layers beneath the interface, enough to walk round an edge of a tetrahedral mesh


def interface_graph(graph: Csr, is_coupled: Array) -> tuple[Array, Csr]:
    """The coupled vertices and their restriction, joined through the volume if it is in pieces.

    Tetrahedra on a wall share no faces, so their restriction cannot tell which are neighbours.
    Each then takes the cells nearest beneath it, and is joined to those whose cells it touches.
    """
    coupled, restriction = induced(graph, is_coupled)
    if restriction.n == 0 or connected_components(_matrix(restriction), directed=False)[0] == 1:
        return coupled, restriction
    nearest = dijkstra(
        _matrix(graph), indices=coupled, limit=_DEPTH, min_only=True, return_predecessors=True
    )[2]
    reached, layers = induced(graph, nearest >= 0)
    owners = np.searchsorted(coupled, nearest[reached]).astype(np.int32)
    joined = contract(layers, owners, len(coupled))
    return coupled, joined._replace(vertex_weights=restriction.vertex_weights)


def _matrix(graph: Csr) -> csr_array:
    return Graph((graph.xadj, graph.adjncy, np.ones(len(graph.adjncy)))).to_scipy()
