"""Which cells share a face, or enough nodes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.graph import Graph
from partmap.io.meshes import mesh as m
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.kernels.graphs.node_sets import first_equal

_CHUNK = 1 << 17
_CROWD = 20_000


class Faces(NamedTuple):
    nodes: Lists
    cells: Array

    def take(self, chosen: Array) -> Faces:
        return Faces(self.nodes.take(chosen), self.cells[chosen])


class Matches(NamedTuple):
    pairs: Array  # of cells
    unmatched: Faces
    crowded: bool  # whether more than two cells share a face


def faces_of(mesh: Mesh) -> Faces:
    nodes, cells = ([mesh.faces], [mesh.face_cells]) if len(mesh.faces) else ([], [])
    items = mesh.cells.items.astype(np.int32)
    for shape in np.flatnonzero(np.bincount(mesh.shapes)).tolist():
        chosen, faces = np.flatnonzero(mesh.shapes == shape), m.SHAPES[shape].faces.split()
        own = mesh.cells.holding(items)
        own = own if len(chosen) == len(own) else own.take(chosen)
        if shape == m.POLYGON:
            nodes.append(Lists.rows(np.column_stack([own.items, own.following])))
            cells.append(chosen[own.owners])
        for width in {len(face) for face in faces}:
            corners = [int(corner) for face in faces if len(face) == width for corner in face]
            table = own.items.reshape(len(chosen), -1).take(corners, axis=1)
            nodes.append(Lists.rows(table.reshape(-1, width)))
            cells.append(np.repeat(chosen, len(corners) // width))
    return Faces(Lists.join(nodes), m.joined(cells))


def match(faces: Faces) -> Matches:
    first, sizes = first_equal(faces.nodes.offsets, faces.nodes.items)
    # A collapsed cell has faces that shrank to an edge or a point.
    real = sizes >= np.minimum(faces.nodes.sizes, 3)
    later = np.flatnonzero((first != np.arange(len(first))) & real)
    leaders = first[later]
    pairs = np.column_stack([faces.cells[leaders], faces.cells[later]])
    real[later] = real[leaders] = False
    crowd = np.flatnonzero(np.bincount(leaders)[leaders] > 1)
    if len(crowd):
        crowd = crowd[np.argsort(pairs[crowd, 1], kind="stable")]
        lists = Lists.of(np.bincount(pairs[crowd, 1]), leaders[crowd])
        pairs = np.concatenate([pairs, sharing(lists, np.ones(len(lists), np.int64))])
    return Matches(pairs, faces.take(np.flatnonzero(real)), len(crowd) > 0)


def across(faces: Faces, node_pairs: Array, nodes: int) -> Array:
    """The pairs of cells whose faces a map of nodes carries onto each other."""
    image = np.full(nodes, -1)
    image[node_pairs[:, 0]] = node_pairs[:, 1]
    moved = Faces(faces.nodes.holding(image[faces.nodes.items]), faces.cells)
    outside = np.bincount(moved.nodes.owners, moved.nodes.items < 0, len(faces.cells))
    moved = moved.take(outside == 0)
    both = Lists.join([faces.nodes, moved.nodes])
    first = first_equal(both.offsets, both.items)[0][len(faces.cells) :]
    found = first < len(faces.cells)
    return np.column_stack([faces.cells[first[found]], moved.cells[found]])


def incidence(cells: Lists, nodes: int) -> Any:
    """A row for each cell, with a one for each distinct node."""
    matrix = cells.matrix(nodes).copy()
    matrix.sum_duplicates()
    matrix.data[:] = 1
    return matrix


def sharing(cells: Lists, needed: Array) -> Array:
    """The pairs of cells with as many nodes in common as one of the two needs."""
    matrix = incidence(cells, int(cells.items.max(initial=0)) + 1)
    around, pairs = matrix.T.tocsr(), [m.NO_PAIRS]
    if (most := np.diff(around.indptr).max()) > _CROWD:
        raise InputError(f"{most} cells meet in one place, which would join them all in pairs")
    for first in range(0, len(cells), _CHUNK):
        shared = (matrix[first : first + _CHUNK] @ around).tocoo()
        rows = shared.row + first
        keep = (shared.data >= needed[rows]) & (rows != shared.col)
        pairs.append(np.column_stack([rows[keep], shared.col[keep]]))
    return np.concatenate(pairs)


def metis_pairs(cells: Lists, ncommon: int) -> Array:
    """As in METIS, sharing all nodes of a cell but one is always enough."""
    return sharing(cells, np.minimum(min(ncommon, 2**31), cells.sizes - 1))


def overlaps(few: Lists, many: Lists, nodes: int) -> tuple[Array, Array, Array]:
    """The pairs of one of `few` and one of `many` that share nodes, and how many they share."""
    used = np.zeros(nodes, np.bool_)
    used[few.items] = True
    near = np.flatnonzero(many.matrix(nodes) @ used)
    shared = (incidence(few, nodes) @ incidence(many.take(near), nodes).T).tocoo()
    return shared.row, near[shared.col], shared.data


def graph_of(pairs: Array, count: int) -> Graph:
    """Cells that meet more than once are still joined by one edge of weight 1."""
    graph = Graph.from_edges(pairs, num_vertices=count)
    return Graph((graph.xadj, graph.adjncy, None))
