"""Choose the cells of a mesh that become vertices, and join them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.io.meshes import contacts
from partmap.io.meshes import faces as f
from partmap.io.meshes import mesh as m
from partmap.io.meshes.mesh import Mesh
from partmap.kernels.graphs.node_sets import first_equal


def vertex_cells(mesh: Mesh) -> Mesh:
    """The cells of the highest dimension, and any shells and beams that bear load."""
    dimensions = m.DIMENSIONS[mesh.shapes]
    if (top := dimensions.max(initial=0)) == 0:
        raise InputError("the mesh has no cells")
    keep = dimensions >= (1 if mesh.structural else top)
    kept, lower = mesh.take(keep), mesh.take(~keep)
    if not len(lower.shapes):
        return kept
    rows, _, shared = f.overlaps(lower.cells, kept.cells, len(mesh.points))
    attached = np.zeros(len(lower.shapes), np.bool_)
    attached[rows[shared >= lower.cells.sizes[rows]]] = True
    attached |= lower.shapes == m.POINT
    notes = []
    for chosen, adjective in (attached, "boundary "), (~attached, "free-standing "):
        if chosen.any():
            notes.append(f"{m.census(lower.shapes[chosen], adjective)} left out")
    if not attached.all():
        kept.doubts.append(
            f"{m.census(lower.shapes[~attached])} of lower dimension lie on no cell, as shells or "
            "beams would, and were left out"
        )
    return replace(kept, notes=notes + kept.notes)


def neighbour_pairs(mesh: Mesh, centres: Array, ncommon: int | None) -> Array:
    """The pairs of cells to join. What was done, and what is in doubt, is added to the mesh."""
    if mesh.neighbours is not None:
        pairs, cells = [mesh.neighbours], mesh.cells
        if ncommon is None:
            return mesh.neighbours
        # Only the periodic pairs are kept: those that share no node.
        matrix = f.incidence(cells, len(mesh.points))
        shared = matrix[pairs[0][:, 0]].multiply(matrix[pairs[0][:, 1]]).sum(axis=1)
        return np.concatenate([pairs[0][np.ravel(shared) == 0], f.metis_pairs(cells, ncommon)])
    inner, rim, crowded = f.match(f.faces_of(mesh))
    if crowded:
        _note_copies(mesh)
    periodic = _periodic(mesh, rim)
    touching, rim, cells = _coincident(mesh, rim)
    if ncommon is not None:
        return np.concatenate([periodic, f.metis_pairs(cells, ncommon)])
    return np.concatenate([inner, periodic, touching, _hanging(mesh, rim, centres), _mixed(mesh)])


def _note_copies(mesh: Mesh) -> None:
    first, _ = first_equal(mesh.cells.offsets, mesh.cells.items)
    if copies := (first != np.arange(len(first))).sum():
        mesh.doubts.append(f"{copies} cells are duplicates of others; each is still a vertex")


def _periodic(mesh: Mesh, rim: f.Faces) -> Array:
    maps = [f.across(rim, nodes, len(mesh.points)) for nodes in mesh.periodic]
    pairs = np.concatenate([m.NO_PAIRS, *maps])
    if len(pairs):
        mesh.notes.append(f"{len(pairs)} periodic faces joined")
    elif maps:
        mesh.doubts.append("it is periodic, but its pairs of nodes cover no face to join")
    return pairs


def _coincident(mesh: Mesh, rim: f.Faces) -> tuple[Array, f.Faces, m.Lists]:
    """Pairs across faces that coincide, the faces that remain, and the cells' merged nodes."""
    merged = contacts.merged_nodes(mesh.points, rim.nodes) if len(rim.cells) else None
    if merged is None:
        return m.NO_PAIRS, rim, mesh.cells
    pairs, rest, _ = f.match(f.Faces(rim.nodes.holding(merged[rim.nodes.items]), rim.cells))
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    found = f"{len(pairs)} pairs of faces coincide but have duplicate nodes"
    if mesh.coincident == "apart":
        if len(pairs):
            mesh.doubts.append(
                f"{found}, so they were not joined; merge the nodes if they should be"
            )
        return m.NO_PAIRS, rest, mesh.cells
    if len(pairs):
        mesh.notes.append(f"{len(pairs)} coincident faces joined")
        if mesh.coincident == "doubtful":
            mesh.doubts.append(f"{found}; the nodes were merged, which also closes any crack")
    return pairs, rest, mesh.cells.holding(merged[mesh.cells.items])


def _hanging(mesh: Mesh, rim: f.Faces, centres: Array) -> Array:
    if mesh.structural:  # a shell's edge may rest anywhere on a solid
        dimensions = m.DIMENSIONS[mesh.shapes]
        rim = rim.take(dimensions[rim.cells] == dimensions.max())
    if not len(rim.cells) or not len(found := contacts.hanging(mesh.points, rim, centres)):
        return m.NO_PAIRS
    cause = f"it is not conforming: {len(found)} pairs of faces overlap, as at hanging nodes"
    outcome = "their cells were joined"
    if mesh.coincident == "apart":
        matrix = f.incidence(rim.nodes, len(mesh.points))
        found = found[np.ravel(matrix[found[:, 0]].multiply(matrix[found[:, 1]]).sum(axis=1)) > 0]
        outcome = f"only the {len(found)} that share a node were joined"
    mesh.doubts.append(f"{cause}; {outcome}")
    return rim.cells[found]


def _mixed(mesh: Mesh) -> Array:
    """A shell joins the solids that hold one of its edges, and a beam the cells at its ends."""
    dimensions, pairs = m.DIMENSIONS[mesh.shapes], [m.NO_PAIRS]
    for dimension in range(dimensions.min(), dimensions.max()):
        low, high = np.flatnonzero(dimensions == dimension), np.flatnonzero(dimensions > dimension)
        a, b, shared = f.overlaps(mesh.cells.take(low), mesh.cells.take(high), len(mesh.points))
        pairs.append(np.column_stack([low[a], high[b]])[shared >= dimension])
    return np.concatenate(pairs)
