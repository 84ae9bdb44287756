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
_MOST_SPECTRAL = 200  # components; with more, each is too small on the page to show a shape
_LEAST_SPECTRAL = 8  # vertices; fewer are clearer on a ring
_SPACING = 1.4  # a component's square with its margin, against the square alone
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
    """Each component in a square of its own: a large one by two eigenvectors, others as rings."""
    from scipy.sparse.csgraph import connected_components

    if graph.num_vertices == 0:
        return np.zeros((0, 2))
    csr = to_csr(graph)._replace(edge_weights=np.ones(len(graph.adjncy)))
    labels = connected_components(_matrix(csr), directed=False)[1]
    sizes = np.bincount(labels)
    points = _rings(labels, sizes)
    for label in np.argsort(-sizes, kind="stable")[:_MOST_SPECTRAL]:
        if sizes[label] >= _LEAST_SPECTRAL:
            vertices, component = induced(csr, labels == label)
            points[vertices] = _connected(component)
    sides = np.sqrt(sizes)
    return _corners(sides * _SPACING)[labels] + points * sides[labels, None]


def _rings(labels: Array, sizes: Array) -> Array:
    """Each component's vertices on a circle in the unit square."""
    places = np.argsort(labels, kind="stable").argsort()
    angles = 2 * np.pi * places / sizes[labels]
    return np.column_stack([np.cos(angles), np.sin(angles)]) / 2 + 0.5


def _corners(sides: Array) -> Array:
    """The lower left corners of squares that fill rows from the top, the largest first."""
    order = np.argsort(-sides, kind="stable")
    starts = np.cumsum(sides[order]) - sides[order]
    width = np.linalg.norm(sides)
    firsts, rows = np.unique(starts // width, return_index=True, return_inverse=True)[1:]
    corners = np.empty((len(sides), 2))
    corners[order, 0] = starts - starts[firsts][rows]
    corners[order, 1] = -np.cumsum(sides[order][firsts])[rows]
    return corners


def _connected(graph: Csr) -> Array:
    from scipy.sparse.linalg import eigsh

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
