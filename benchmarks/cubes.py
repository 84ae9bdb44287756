"""Meshes of the unit cube, and the interedges between the faces of two of them."""

from typing import NamedTuple

import meshio
import numpy as np
from scipy.spatial import Delaunay

import partmap as pm

_SAMPLES = 1400  # along each side of the face; a multiple of every grid's side


class Cube(NamedTuple):
    graph: pm.Graph
    face: np.ndarray  # the cell under each sample point of the coupled face


def _samples():
    return (np.indices((_SAMPLES, _SAMPLES)).reshape(2, -1).T + 0.5) / _SAMPLES


def hexahedra(side):
    cells = (_samples() * side).astype(np.int64)
    return Cube(pm.generate.grid([side] * 3), cells[:, 0] * side + cells[:, 1])


def _delaunay(side, seed):
    """The mesh of a jittered lattice of side³ points, and which of its cells are not flat."""
    lattice = np.indices([side] * 3).reshape(3, -1).T
    jitter = np.random.default_rng(seed).uniform(-0.35, 0.35, lattice.shape)
    points = (lattice + jitter * (lattice % (side - 1) > 0)) / (side - 1)
    mesh = Delaunay(points)
    corners = points[mesh.simplices]
    return mesh, np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) > 1e-14


def tetrahedra(side, seed=0):
    """The Delaunay mesh of a jittered lattice of side³ points, which stay on the cube's faces."""
    mesh, solid = _delaunay(side, seed)
    points = mesh.points
    cells, numbers = mesh.simplices[solid], np.append(np.where(solid, solid.cumsum() - 1, -1), -1)
    pairs = np.column_stack(
        [np.arange(len(cells)).repeat(4), numbers[mesh.neighbors[solid]].ravel()]
    )
    graph = pm.Graph.from_edges(pairs[pairs[:, 0] < pairs[:, 1]], num_vertices=len(cells))
    # The face's points come first, and their own triangulation is the mesh's trace on it.
    face, cells = Delaunay(points[: side * side, 1:]), np.sort(cells)
    owners = {tuple(cells[i, :3]): i for i in np.flatnonzero(cells[:, 2] < side * side)}
    under = np.array([owners[tuple(triangle)] for triangle in np.sort(face.simplices)])
    return Cube(graph, under[face.find_simplex(_samples())])


def interedges(a, b):
    """Cells whose faces overlap, as far as the sample points can tell."""
    pairs = np.unique(a.face.astype(np.int64) << 32 | b.face)
    return np.column_stack([pairs >> 32, pairs & 0xFFFFFFFF])


def write_pair(folder, cells):
    """Two cubes of about so many cells each: tetrahedra that are graded, and hexahedra."""
    mesh, solid = _delaunay(round((cells / 6.5) ** (1 / 3)) + 1, 0)
    side = round(cells ** (1 / 3))
    ids = np.arange((side + 1) ** 3).reshape([side + 1] * 3)
    steps = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    boxes = np.column_stack([ids[x:, y:, z:][:side, :side, :side].ravel() for x, y, z in steps])
    lattice = np.indices(ids.shape).reshape(3, -1).T / side - [1, 0, 0]
    meshes = {
        folder / "a.msh": (
            mesh.points * (0.3 + 0.7 * mesh.points),
            [("tetra", mesh.simplices[solid])],
        ),
        folder / "b.msh": (lattice, [("hexahedron", boxes)]),
    }
    for path, parts in meshes.items():
        meshio.write(path, meshio.Mesh(*parts), "gmsh")
    return list(meshes)
