"""Faces as flat, convex pieces of four corners, and which pieces of two walls overlap."""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.geometry import near_boxes
from partmap.io.meshes.faces import Faces
from partmap.io.meshes.vectors import dot, length, unit

GAP = 0.2  # of the wider face; a flat face that spans 90 degrees of a curve lies this far from it
FACING = 0.6  # the least cosine between opposite normals; faces around a corner must not count
ROUNDING = 2e-7  # of a coordinate, which a file may hold in single precision
LEAST_SLIVER, MOST_SLIVER = 1e-6, 1e-3  # of the narrower face, for an overlap that is only rounding
_CHUNK = 1 << 15  # pairs, whose arrays then stay in the cache


class Facets(NamedTuple):
    corners: Array  # shape (n, 4, 3); a triangle has its last corner twice
    normals: Array  # of length 1, away from the cell
    widths: Array  # of the face that it is part of
    cells: Array

    def take(self, chosen: Array) -> Facets:
        return Facets(*(column[chosen] for column in self))


def facets_of(points: Array, faces: Faces, centres: Array | None) -> Facets:
    """Without the centre of each face's cell, a normal may point either way."""
    parts = [Facets(np.zeros((0, 4, 3)), np.zeros((0, 3)), np.zeros(0), np.zeros(0, np.int64))]
    for size in np.unique(faces.nodes.sizes).tolist():
        own = faces.take(chosen := np.flatnonzero(faces.nodes.sizes == size))
        corners = points[own.nodes.items].reshape(-1, size, 3)
        outward = None if centres is None else corners.mean(axis=1) - centres[chosen]
        if size == 2 and outward is not None:
            corners = _ribbons(corners, outward)
        spokes = corners - corners.mean(axis=1, keepdims=True)
        normals = np.cross(spokes, np.roll(spokes, -1, axis=1)).sum(axis=1)
        areas = length(normals) / 2
        normals = unit(normals)
        if outward is not None:
            normals *= np.sign(dot(normals, outward))[:, None]
        pieces, count = _pieces(corners)
        # A long, thin face is as wide as its short side, but curves away along its long one.
        widths = np.maximum(np.sqrt(areas), length(spokes).max(axis=1))
        columns = (np.repeat(own, count, axis=0) for own in (normals, widths, own.cells))
        parts.append(Facets(pieces, *columns))
    return Facets(*map(np.concatenate, zip(*parts, strict=True)))


def _ribbons(ends: Array, outward: Array) -> Array:
    """The edges of a mesh of surfaces, drawn out into squares that stand upright on it."""
    along = ends[:, 1] - ends[:, 0]
    up = unit(np.cross(along, outward)) * length(along)[:, None] / 2
    return np.stack([ends[:, 0] - up, ends[:, 1] - up, ends[:, 1] + up, ends[:, 0] + up], axis=1)


def _pieces(corners: Array) -> tuple[Array, int]:
    """Also how many each face has. A polygon of five corners or more is a fan of triangles."""
    if (size := corners.shape[1]) <= 4:
        return corners[:, np.arange(4).clip(max=size - 1)], 1
    middles = np.broadcast_to(corners.mean(axis=1, keepdims=True), corners.shape)
    fans = np.stack([corners, np.roll(corners, -1, axis=1), middles, middles], axis=2)
    return fans.reshape(-1, 4, 3), size


def overlapping(a: Facets, b: Facets, gap: float | None) -> tuple[Array, Array]:
    """The pairs of facets that overlap across the `gap` at most, and how far apart they are."""
    reaches = (GAP * own.widths if gap is None else np.full(len(own.cells), gap) for own in (a, b))
    pairs, gaps = _contacts(a, b, *reaches)
    # Flat faces on a curve cut into each other. But the far sides of two flat meshes, such as an
    # atmosphere on an ocean, are near too, and lie behind each other by more than either is thick.
    is_beyond = gaps < 0
    for side, facets in enumerate((a, b)):
        own, depths = pairs[is_beyond, side], -gaps[is_beyond]
        is_beyond[is_beyond] = _thickness(facets, own, depths) < depths
    return pairs[~is_beyond], gaps[~is_beyond].clip(0)


def _thickness(facets: Facets, chosen: Array, depths: Array) -> Array:
    """Of the mesh behind each chosen facet, or infinity if that is more than its depth."""
    distinct, which = np.unique(chosen, return_inverse=True)
    np.maximum.at(reach := np.zeros(len(distinct)), which, depths)
    pairs, gaps = _contacts(facets.take(distinct), facets, reach, np.zeros(len(facets.cells)))
    np.minimum.at(found := np.full(len(distinct), np.inf), pairs[gaps < 0, 0], -gaps[gaps < 0])
    return found[which]


def _contacts(a: Facets, b: Facets, reach_a: Array, reach_b: Array) -> tuple[Array, Array]:
    """The opposite facets that overlap within the reach of either, and the gaps between them.

    A gap is negative if each lies behind the other.
    """
    found, gaps = [np.zeros((0, 2), np.int64)], [np.zeros(0)]
    is_empty = not (len(a.cells) and len(b.cells))
    pairs = found[0] if is_empty else near_boxes(_boxes(a, reach_a), _boxes(b, reach_b), 0)
    for first in range(0, len(pairs), _CHUNK):
        some = pairs[first : first + _CHUNK]
        i, j = some[dot(a.normals[some[:, 0]], b.normals[some[:, 1]]) < -FACING].T
        between = _gaps(a.take(i), b.take(j))
        is_near = abs(between) <= np.maximum(reach_a[i], reach_b[j])
        found.append(np.column_stack([i, j])[is_near])
        gaps.append(between[is_near])
    return np.concatenate(found), np.concatenate(gaps)


def nearest_gap(a: Facets, b: Facets) -> float:
    from scipy.spatial import KDTree

    if not (len(a.cells) and len(b.cells)):
        return np.inf
    here, there = (np.unique(own.corners.reshape(-1, 3), axis=0) for own in (a, b))
    return float(KDTree(here).query(there[:: -(-len(there) // 20_000)])[0].min())


def _boxes(facets: Facets, reach: Array) -> Array:
    """Around each facet, and the space before and behind it in which a partner may lie."""
    margin = reach[:, None] * abs(facets.normals) + MOST_SLIVER * facets.widths[:, None]
    return np.stack([facets.corners.min(axis=1) - margin, facets.corners.max(axis=1) + margin], 1)


def _gaps(a: Facets, b: Facets) -> Array:
    """Along their mean normal; infinite if, seen that way, an edge of either parts the two."""
    normals, origins = unit(a.normals - b.normals), a.corners[:, :1]
    corners = np.concatenate([a.corners - origins, b.corners - origins], axis=1)
    edges = corners[:, [1, 2, 3, 0, 5, 6, 7, 4]] - corners
    axes = np.concatenate([normals[:, None], unit(np.cross(normals[:, None], edges))], axis=1)
    # For each axis and facet, the stretch that the facet's shadow covers.
    shadows = (axes @ corners.transpose(0, 2, 1)).reshape(-1, 9, 2, 4)
    lows, highs = (reduce(pick, np.moveaxis(shadows, 3, 0)) for pick in (np.minimum, np.maximum))
    shared = np.minimum(highs[..., 0], highs[..., 1]) - np.maximum(lows[..., 0], lows[..., 1])
    apart, rounding = (-shared[:, 0]).clip(0), ROUNDING * abs(origins).max(axis=(1, 2))
    narrower = np.minimum(*np.moveaxis((highs - lows)[:, 1:], 2, 0))
    sliver = np.clip(rounding[:, None], LEAST_SLIVER * narrower, MOST_SLIVER * narrower)
    # Across a gap, faces that are tilted against each other see a little of their neighbours.
    sliver += (apart * length(a.normals + b.normals) / 2)[:, None].clip(max=narrower / 4)
    is_parted = (shared[:, 1:] <= sliver) & axes[:, 1:].any(axis=2)
    gaps = (apart - rounding).clip(0) * np.sign(lows[:, 0, 1] - lows[:, 0, 0])
    return np.where(is_parted.any(axis=1), np.inf, gaps)
