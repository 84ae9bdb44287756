"""Faces that touch without sharing their nodes: unmerged points and hanging nodes."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.spatial import KDTree

from partmap.checks import Array
from partmap.io.meshes.faces import Faces
from partmap.io.meshes.mesh import Lists
from partmap.io.meshes.vectors import dot, length, unit
from partmap.kernels.graphs.node_sets import first_equal

# As fractions of the length of an edge.
_SAME_PLACE, _SAME_PLANE = 1e-6, 1e-3
_NEAREST = 9


def merged_nodes(points: Array, faces: Lists) -> Array | None:
    """For each node, one that stands for all in its place. None if no two of `faces` coincide."""
    used = np.flatnonzero(np.bincount(faces.items))
    edges = length(points[faces.items] - points[faces.following])
    reach = _SAME_PLACE * np.quantile(edges[edges > 0], 0.01) if edges.any() else 0.0
    # A tree is slow on equal points, so those go first.
    order = used[np.lexsort(points[used].T)]
    is_new = np.append(True, np.diff(points[order], axis=0).any(axis=1))
    places, spots = order[is_new], points[order[is_new]]
    close = KDTree(spots).query(spots, [2, 3, 4, 5], distance_upper_bound=reach)[1]
    rows, ranks = np.nonzero(close < len(spots))
    if is_new.all() and not len(rows):
        return None
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(rows)), (rows, close[rows, ranks])), (len(spots),) * 2)
    groups = connected_components(links, directed=False)[1]
    merged = np.arange(len(points))
    merged[order] = places[np.unique(groups, return_index=True)[1]][groups][np.cumsum(is_new) - 1]
    return merged


def hanging(points: Array, faces: Faces, centres: Array) -> Array:
    """The pairs of faces of which the first has its middle inside the second."""
    nodes = faces.nodes
    middles = nodes.centres(points)
    spokes = length(points[nodes.items] - middles[nodes.owners])
    radii = np.maximum.reduceat(spokes, nodes.offsets[:-1])
    gaps, near = KDTree(middles).query(middles, list(range(1, _NEAREST + 1)))
    own, rank = np.nonzero(near < len(middles))
    gaps, near = gaps[own, rank], near[own, rank]
    small, large = np.append(own, near), np.append(near, own)
    keep = (np.append(gaps, gaps) < radii[large]) & (faces.cells[small] != faces.cells[large])
    small, large = small[keep], large[keep]
    found = []
    for test, kind in (_on_edges, nodes.sizes == 2), (_on_polygons, nodes.sizes > 2):
        a, b = (side[kind[small] & kind[large]] for side in (small, large))
        if len(a):
            found.append(test(points, nodes, middles, radii, centres[faces.cells], a, b))
    pairs = np.concatenate([np.zeros((0, 2), np.int64), *found])
    first, _ = first_equal(np.arange(len(pairs) + 1) * 2, pairs.ravel())
    return pairs[first == np.arange(len(pairs))]


def _on_edges(
    points: Array, nodes: Lists, middles: Array, radii: Array, centres: Array, a: Array, b: Array
) -> Array:
    along = unit(points[nodes.items[nodes.offsets[:-1]]] - middles)
    offset = middles[a] - middles[b]
    keep = length(np.cross(offset, along[b])) < _SAME_PLANE * np.minimum(radii[a], radii[b])
    keep &= (abs(dot(along[a], along[b])) > 0.999) & (length(offset) < 0.999 * radii[b])
    # The two sides of a thin strip are close too, but have their cells between them.
    inward = [np.cross(centres[side] - middles[a], along[b]) for side in (a, b)]
    keep &= dot(unit(inward[0]), unit(inward[1])) < 0.5
    return np.column_stack([a[keep], b[keep]])


def _on_polygons(
    points: Array, nodes: Lists, middles: Array, radii: Array, centres: Array, a: Array, b: Array
) -> Array:
    around = middles[nodes.owners]
    fans = np.cross(points[nodes.items] - around, points[nodes.following] - around)
    normals = unit(np.add.reduceat(fans, nodes.offsets[:-1]))
    normals *= np.sign(dot(middles - centres, normals))[:, None]
    facing = dot(normals[a], normals[b]) < -0.99
    a, b = a[facing], b[facing]
    heights = [dot(spot - middles[b], normals[b]) for spot in (middles[a], centres[a])]
    keep = (abs(heights[0]) < _SAME_PLANE * np.minimum(radii[a], radii[b])) & (heights[1] > 0)
    a, b = a[keep], b[keep]
    rims = nodes.take(b)
    tails, heads = (points[ends] - middles[a][rims.owners] for ends in (rims.items, rims.following))
    turns = dot(np.cross(unit(tails), unit(heads)), normals[b][rims.owners])
    # Seen from inside, the rim turns one way. A collapsed edge does not turn.
    turning = [(sign * turns > 1e-6) | (rims.items == rims.following) for sign in (1, -1)]
    left, right = (np.bincount(rims.owners, way, len(b)) == rims.sizes for way in turning)
    return np.column_stack([a[left | right], b[left | right]])
