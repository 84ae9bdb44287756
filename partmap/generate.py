"""Graphs to try things on."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from partmap.checks import MAX_EDGES, MAX_VERTICES, Array, real_number, whole_number
from partmap.errors import InputError
from partmap.graph import Graph

__all__ = ["delaunay", "geometric", "grid", "kronecker"]

_QUADRANTS = 0.57, 0.19, 0.19  # Graph500's A, B and C


def grid(shape: Sequence[int]) -> Graph:
    """Return a grid with its vertices in row-major order, at whole coordinates.

    Parameters
    ----------
    shape : sequence of int
        The vertices along each side, such as ``(100, 100)`` or ``(8, 8, 8)``.
    """
    if not np.iterable(shape) or not len(shape):
        raise InputError(f"the shape of a grid is a list of sides such as (8, 8), not {shape!r}")
    sides = [whole_number(side, "each side of the grid", 1) for side in shape]
    n = whole_number(math.prod(sides), "the number of vertices", 1, MAX_VERTICES)
    points = np.indices(sides, np.int32).reshape(len(sides), n).T
    strides = np.cumprod([1, *sides[:0:-1]], dtype=np.int32)[::-1]
    # Steps down by falling stride and then up by rising stride list neighbours in order.
    present = np.hstack([points > 0, (points < np.array(sides) - 1)[:, ::-1]])
    heads = np.arange(n, dtype=np.int32)[:, None] + np.concatenate([-strides, strides[::-1]])
    xadj = np.append(0, np.cumsum(present.sum(axis=1)))
    return Graph((xadj, heads[present], None), coordinates=points.astype(np.float64))


def geometric(n: int, *, degree: float = 10.0, dimensions: int = 2, seed: int = 0) -> Graph:
    """Return random points in the unit cube, joined where they are close.

    Parameters
    ----------
    n : int
        The number of vertices.
    degree : float
        The expected degree away from the cube's faces.
    dimensions : int
    seed : int
    """
    from scipy.spatial import KDTree

    points = _points(n, dimensions, seed)
    ball = math.pi ** (dimensions / 2) / math.gamma(dimensions / 2 + 1)
    radius = (real_number(degree, "degree") / (n * ball)) ** (1 / dimensions)
    pairs = KDTree(points).query_pairs(radius, output_type="ndarray")
    return Graph.from_edges(pairs, num_vertices=n).replace(coordinates=points)


def delaunay(n: int, *, dimensions: int = 2, seed: int = 0) -> Graph:
    """Return the Delaunay triangulation of random points in the unit cube.

    Parameters
    ----------
    n : int
        The number of vertices.
    dimensions : int
    seed : int
    """
    from scipy.spatial import Delaunay

    points = _points(n, whole_number(dimensions, "dimensions", 2, 3), seed)
    cells = Delaunay(points).simplices if n > dimensions else np.arange(n)[None]
    sides = list(itertools.combinations(range(cells.shape[1]), 2))
    return _simple(cells[:, np.array(sides, int)].reshape(-1, 2), n).replace(coordinates=points)


def kronecker(scale: int, *, edge_factor: int = 16, seed: int = 0) -> Graph:
    """Return a Graph500 Kronecker graph, randomly relabelled, without loops or repeated edges.

    Parameters
    ----------
    scale : int
        There are ``2**scale`` vertices.
    edge_factor : int
        The edges drawn for each vertex.
    seed : int
    """
    n = 2 ** whole_number(scale, "scale", 1, 30)
    m = n * whole_number(edge_factor, "edge_factor", 1, MAX_EDGES // n)
    rng = np.random.default_rng(whole_number(seed, "seed"))
    a, ab, abc = np.cumsum(_QUADRANTS, dtype=np.float32)
    ends = np.zeros((2, m), np.int32)
    for _ in range(scale):
        draw = rng.random(m, np.float32)
        ends <<= 1
        ends[0] |= draw >= ab
        ends[1] |= (draw >= a) ^ (draw >= ab) ^ (draw >= abc)
    return _simple(rng.permutation(n).astype(np.int32)[ends].T, n)


def _points(n: int, dimensions: int, seed: int) -> Array:
    shape = whole_number(n, "n", 1, MAX_VERTICES), whole_number(dimensions, "dimensions", 1, 10)
    return np.random.default_rng(whole_number(seed, "seed")).random(shape)


def _simple(pairs: Array, n: int) -> Graph:
    counted = Graph.from_edges(pairs, num_vertices=n)
    return Graph((counted._xadj, counted._adjncy, None))
