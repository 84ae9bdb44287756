"""Find the interedges between two meshes from where their cells are."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import Array, number_array, real_number, whole_number
from partmap.errors import InputError
from partmap.graph import Graph


def interedges_from_boxes(a: ArrayLike, b: ArrayLike, *, tolerance: float | None = None) -> Array:
    """Join cells that overlap or, if no two do, cells whose faces overlap.

    Parameters
    ----------
    a, b : array_like, shape (n, 2, dimensions)
        The lowest and the highest corner of each cell.
    tolerance : float, optional
        Gaps and overlaps up to this are rounding. By default 10^-9 of the meshes' extent.

    Returns
    -------
    ndarray, shape (m, 2)
    """
    first, second = _finite(a, "a", 3), _finite(b, "b", 3)
    for boxes in first, second:
        if boxes.shape[1:] != (2, first.shape[2]) or (boxes[:, 0] > boxes[:, 1]).any():
            raise InputError("boxes must have shape (n, 2, dimensions), lowest corner first")
    if not len(first) or not len(second):
        return np.zeros((0, 2), np.int64)
    extent = max(np.ptp(boxes, axis=(0, 1)).max() for boxes in (first, second))
    slack = 1e-9 * extent if tolerance is None else real_number(tolerance, "tolerance")
    pairs = near_boxes(first, second, slack)
    left, right = first[pairs[:, 0]], second[pairs[:, 1]]
    overlaps = np.minimum(left[:, 1], right[:, 1]) - np.maximum(left[:, 0], right[:, 0])
    axes = np.where((overlaps >= -slack).all(axis=1), (overlaps > slack).sum(axis=1), -1)
    return np.unique(pairs[axes == axes.max(initial=first.shape[2] - 1)], axis=0)


def interedges_from_points(a: Any, b: Any, tolerance: float, *, neighbours: int = 1) -> Array:
    """Join each cell of either mesh to the nearest ones of the other, if they are near enough.

    Parameters
    ----------
    a, b : array_like, shape (n, dimensions), or Graph with coordinates
        The cells' centres.
    tolerance : float
        The greatest distance between coupled centres.
    neighbours : int
        How many partners each cell looks for.

    Returns
    -------
    ndarray, shape (m, 2)
    """
    from scipy.spatial import KDTree

    points = [_centres(a, "a"), _centres(b, "b")]
    if points[0].shape[1] != points[1].shape[1]:
        raise InputError(f"a has {points[0].shape[1]} dimensions, and b {points[1].shape[1]}")
    reach = real_number(tolerance, "tolerance") * (1 + 1e-9) + 1e-150
    ranks, found = np.arange(whole_number(neighbours, "neighbours", 1, 1000)) + 1, []
    for step in 1, -1:
        here, there = points[::step]
        apart, nearest = KDTree(there).query(here, ranks, distance_upper_bound=reach)
        near = np.isfinite(apart)
        found.append(np.column_stack([np.nonzero(near)[0], nearest[near]])[:, ::step])
    return np.unique(np.concatenate(found), axis=0)


def near_boxes(first: Array, second: Array, slack: float) -> Array:
    """All pairs of boxes that are within `slack` of each other, and some further apart."""
    groups = itertools.product(_by_size(first, second, slack), _by_size(second, first, slack))
    found = [_near(first, i, second, j, slack) for i, j in groups]
    return np.concatenate([np.zeros((0, 2), np.int64), *found])


def _centres(source: Any, name: str) -> Array:
    if isinstance(source, Graph) and source.coordinates is None:
        raise InputError(f"the graph {name} has no coordinates; read it from a mesh file")
    return _finite(source.coordinates if isinstance(source, Graph) else source, name, 2)


def _finite(values: Any, name: str, dimensions: int) -> Array:
    array = number_array(values, name).astype(np.float64)
    if array.ndim != dimensions or not np.isfinite(array).all():
        raise InputError(f"{name} must be finite numbers, in an array of {dimensions} dimensions")
    return array


def _by_size(boxes: Array, others: Array, slack: float) -> list[Array]:
    """The boxes that reach the other mesh, in groups of like size, so that searches stay narrow."""
    lowest, highest = others[:, 0].min(axis=0) - slack, others[:, 1].max(axis=0) + slack
    near = np.flatnonzero(((boxes[:, 1] >= lowest) & (boxes[:, 0] <= highest)).all(axis=1))
    sizes = np.frexp((boxes[near, 1] - boxes[near, 0]).max(axis=1))[1]
    return [near[sizes == size] for size in np.unique(sizes)]


def _near(first: Array, i: Array, second: Array, j: Array, slack: float) -> Array:
    from scipy.spatial import KDTree

    reach = sum(np.ptp(boxes, axis=1).max(axis=0) / 2 for boxes in (first[i], second[j])) + slack
    left, right = (
        KDTree(b.mean(axis=1) / np.where(reach > 0, reach, 1)) for b in (first[i], second[j])
    )
    close = left.sparse_distance_matrix(right, 1 + 1e-6, p=np.inf, output_type="ndarray")
    return np.column_stack([i[close["i"]], j[close["j"]]])
