"""Where two meshes meet: the pairs of cells whose faces on the boundary overlap."""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from partmap.checks import Array, real_number
from partmap.errors import InputError
from partmap.io.meshes import faces as f
from partmap.io.meshes import mesh as m
from partmap.io.meshes import readers
from partmap.io.meshes.dual import load_any
from partmap.io.meshes.facets import Facets, facets_of, nearest_gap, overlapping
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.meshes.neighbours import vertex_cells
from partmap.io.text.source import PathLike
from partmap.kernels.graphs.node_sets import first_equal

_STRETCH = 1 << 13  # cells
Names = str | Sequence[str] | None


def interedges_from_meshes(
    a: PathLike,
    b: PathLike,
    *,
    boundaries: tuple[Names, Names] = (None, None),
    gap: float | None = None,
) -> Array:
    """Join the cells of two meshes whose faces on the boundary face each other and overlap.

    Cells may have any shapes and sizes, and the wall may be askew or curved. Cells that touch only
    along an edge are not joined. A shell beside a mesh of volumes is a wall on both of its sides.

    Parameters
    ----------
    a, b : path
        Mesh files or OpenFOAM cases, in the same coordinates.
    boundaries : pair, optional
        For each mesh None, or the names of the boundaries that make the wall; ``*`` matches any
        text. Gmsh, SU2, Fluent and OpenFOAM have such names.
    gap : float, optional
        The greatest distance between the two walls. By default, a fifth of the width of the wider
        of two faces, which allows for the flat faces of a curved wall.

    Returns
    -------
    ndarray, shape (m, 2)
        Vertices of the graphs that `read_graph` makes of the meshes.

    Raises
    ------
    InputError
        If no faces overlap.
    """
    if isinstance(boundaries, str) or len(boundaries) != 2:
        raise InputError("boundaries must be a pair, with None or names for each mesh")
    walls = Wall(a, boundaries[0]), Wall(b, boundaries[1])
    pairs = coupled_cells(walls, gap)[0, 1]
    if not len(pairs):
        raise uncoupled(*walls)
    return pairs


class Wall:
    """The faces by which a mesh may meet another."""

    def __init__(self, path: PathLike, names: Names = None) -> None:
        self.name = os.fspath(path)
        mesh = load_any(self.name)
        with readers.blamed(self.name):
            mesh = vertex_cells(mesh)
            if mesh.centres is not None:
                raise InputError("its nodes have no single place, so its walls cannot be found")
            dimensions = m.DIMENSIONS[mesh.shapes]
            self.dimension, self.num_cells = int(dimensions.max()), len(dimensions)
            if self.dimension < 2:
                raise InputError("its cells are lines, which have no wall")
            rim = _rim_of(mesh)
            rim = rim.take(np.flatnonzero(dimensions[rim.cells] == self.dimension))
            shells = np.flatnonzero(dimensions == 2)
            if names is not None:
                rim = _named(mesh, rim, [names] if isinstance(names, str) else names)
                shells = shells[:0]
            centres = mesh.cells.take(rim.cells).centres(mesh.points)
            self._rim = facets_of(mesh.points, rim, centres)
            self._points, self._shells = mesh.points, f.Faces(mesh.cells.take(shells), shells)

    def facing(self, other: Wall) -> Facets:
        """Two meshes of surfaces meet at their edges, but beside volumes a surface is a shell."""
        if self.dimension == other.dimension == 2:
            return self._rim
        shells = facets_of(self._points, self._shells, None)
        sides = [shells, shells._replace(normals=-shells.normals)]
        if self.dimension == 3:
            sides.append(self._rim)
        return Facets(*map(np.concatenate, zip(*sides, strict=True)))


class _Contacts(NamedTuple):
    here: Array  # cells
    there: Array
    gaps: Array


def coupled_cells(walls: Sequence[Wall], gap: float | None) -> dict[tuple[int, int], Array]:
    """The interedges of each pair of meshes. None reach through a thin mesh that lies between."""
    gap, found = None if gap is None else real_number(gap, "gap"), {}
    couples = list(itertools.combinations(range(len(walls)), 2))
    for i, j in couples:
        first, second = walls[i].facing(walls[j]), walls[j].facing(walls[i])
        pairs, gaps = overlapping(first, second, gap)
        found[i, j] = own = _Contacts(first.cells[pairs[:, 0]], second.cells[pairs[:, 1]], gaps)
        found[j, i] = _Contacts(own.there, own.here, gaps)

    def nearest(i: int, other: int) -> Array:
        """For each cell of a mesh, its gap to the other."""
        gaps = np.full(walls[i].num_cells, np.inf)
        np.minimum.at(gaps, found[i, other].here, found[i, other].gaps)
        return gaps

    edges = {}
    for i, j in couples:
        here, there, gaps = found[i, j]
        is_clear = np.ones(len(gaps), np.bool_)
        for third in set(range(len(walls))) - {i, j}:
            is_clear &= nearest(i, third)[here] + nearest(j, third)[there] >= gaps
        keys = np.unique(here[is_clear].astype(np.int64) << 32 | there[is_clear])
        edges[i, j] = np.column_stack(np.divmod(keys, 2**32))
    return edges


def uncoupled(a: Wall, b: Wall) -> InputError:
    return InputError(
        f"nothing couples {a.name} and {b.name}: no faces on their boundaries face each other and "
        f"overlap. Their nearest corners are {nearest_gap(a.facing(b), b.facing(a)):.3g} apart. "
        "Check their units and places, or allow a wider gap with --gap or gap="
    )


def _rim_of(mesh: Mesh) -> f.Faces:
    """Most faces meet their twin within a stretch of cells, whose table stays in the cache."""
    if len(mesh.faces):
        return f.match(f.faces_of(mesh)).unmatched
    nodes, cells = [], []
    for first in range(0, len(mesh.shapes), _STRETCH):
        own = np.arange(first, min(first + _STRETCH, len(mesh.shapes)))
        left = f.match(
            f.faces_of(Mesh(mesh.points, mesh.shapes[own], mesh.cells.take(own)))
        ).unmatched
        nodes.append(left.nodes)
        cells.append(own[left.cells])
    return f.match(f.Faces(Lists.join(nodes), m.joined(cells))).unmatched


def _named(mesh: Mesh, rim: f.Faces, names: Sequence[str]) -> f.Faces:
    parts = []
    for name in names:
        found = [name] if name in mesh.boundaries else []
        if not (found := found or [own for own in mesh.boundaries if fnmatchcase(own, name)]):
            known = ", ".join(list(mesh.boundaries)[:40])
            others = "only Gmsh, SU2, Fluent and OpenFOAM files can name one for partmap"
            raise InputError(
                f"it has no boundary {name!r}; {f'it has {known}' if known else others}"
            )
        parts += [mesh.boundaries[own]() for own in found]
    both = Lists.join([rim.nodes, *parts])
    first = first_equal(both.offsets, both.items)[0][len(rim.cells) :]
    if not len(chosen := np.unique(first[first < len(rim.cells)])):
        raise InputError(f"no face of {', '.join(names)} lies on its boundary")
    return rim.take(chosen)
