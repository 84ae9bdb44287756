"""Points in the plane for a graph's vertices."""

from __future__ import annotations

from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.graph import Graph
from partmap.graph.csr import Csr, to_csr
from partmap.kernels.graphs.subgraphs import induced
from partmap.multilevel.coarsening import heavy_edge_levels

_COARSEST, _SMOOTHING = 2000, 20
_VIEW = np.array([[0.8, -0.6, 0], [0.3, 0.4, 0.87], [-0.52, -0.7, 0.5]])  # across, up, nearer


def layout(graph: Graph) -> tuple[Array, Array]:
    """Each vertex's point, and how near it is to the viewer."""
    points, flat = graph.coordinates, np.zeros(graph.num_vertices)
    if points is None or graph.num_vertices == 0:
        return _spectral(graph), flat
    points = points[:, np.ptp(points, axis=0) > 0][:, :3]
    if points.shape[1] < 3:
        return np.pad(points, [(0, 0), (0, 2 - points.shape[1])]), flat
    seen = points @ _VIEW.T
    return seen[:, :2], seen[:, 2]


def _spectral(graph: Graph) -> Array:
    """The largest component by two eigenvectors, and the others in rows beneath it."""
    from scipy.sparse.csgraph import connected_components

    csr = to_csr(graph)._replace(edge_weights=np.ones(len(graph.adjncy)))
    labels = connected_components(_matrix(csr), directed=False)[1]
    points, main = np.zeros((csr.n, 2)), labels == np.bincount(labels, minlength=1).argmax()
    vertices, component = induced(csr, main)
    points[vertices] = _connected(component)
    rest = np.flatnonzero(~main)[np.argsort(labels[~main], kind="stable")]
    width = max(20, int(4 * len(rest) ** 0.5))
    rows, columns = np.divmod(np.arange(len(rest)), width)
    points[rest] = np.column_stack([columns / width, -0.05 - rows / width])
    return points


def _connected(graph: Csr) -> Array:
    from scipy.sparse.linalg import eigsh

    if graph.n < 5:
        angles = np.arange(graph.n) * 2 * np.pi / max(1, graph.n)
        return np.column_stack([np.cos(angles), np.sin(angles)]) / 2 + 0.5
    rng = np.random.default_rng(0)
    levels = heavy_edge_levels(graph, _COARSEST, rng)
    matrix = _matrix(levels[-1].graph)
    scale = matrix.sum(axis=1)[:, None] ** -0.5
    start = rng.random(len(scale))
    vectors = eigsh((matrix * scale * scale.T).tocsr(), 3, which="LA", v0=start, tol=1e-5)[1]
    points = vectors[:, 1::-1] * scale
    while len(levels) > 1:
        points, matrix = points[levels.pop().clusters], _matrix(levels[-1].graph)
        for _ in range(_SMOOTHING):
            points = (points + matrix @ points / matrix.sum(axis=1)[:, None]) / 2
    # Eigenvectors crowd most vertices together, so ranks take the place of much of their values.
    ranks = points.argsort(axis=0).argsort(axis=0) / graph.n
    return 0.7 * ranks + 0.3 * (points - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-300)


def _matrix(graph: Csr) -> Any:
    from scipy.sparse import csr_array

    return csr_array((graph.edge_weights, graph.adjncy, graph.xadj), shape=(graph.n, graph.n))
