"""From a mesh to the dual graph of its cells, and from a partition back to the mesh."""

from __future__ import annotations

import os
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import MAX_PES, Array, block_array, read_only
from partmap.errors import InputError, warn
from partmap.graph import Graph
from partmap.io.graphs.archived import unpacked
from partmap.io.meshes import openfoam, paraview, readers
from partmap.io.meshes.faces import graph_of
from partmap.io.meshes.mesh import KINDS, NUMBERS, CellData, Mesh, census
from partmap.io.meshes.neighbours import neighbour_pairs, vertex_cells
from partmap.io.text.output import check_outputs, write_chunks
from partmap.io.text.source import PathLike, Source


def dual_graph(mesh: Mesh, name: str, ncommon: int | None) -> tuple[Graph, CellData]:
    """The graph, and the fields of the cells that are its vertices."""
    with readers.blamed(name):
        mesh = vertex_cells(mesh)
        centres = mesh.cells.centres(mesh.points) if mesh.centres is None else mesh.centres
        graph = graph_of(neighbour_pairs(mesh, centres, ncommon), len(centres))
    if not graph.num_edges and graph.num_vertices > 1 and ncommon is None:
        mesh.doubts.append("its cells share no faces, so the graph has no edges")
    for doubt in dict.fromkeys(mesh.doubts):
        warn(f"{name}: {doubt}")
    rule = [f"neighbours share {ncommon} or more corners"] if ncommon else []
    graph = graph.replace(coordinates=centres)
    graph.reading = ", ".join([census(mesh.shapes), *mesh.notes, *rule])
    graph._ties = mesh.ties

    def values(field: str) -> Array:
        with readers.blamed(name):
            return mesh.values(field)

    if NUMBERS in mesh.fields and not np.isnan(numbers := values(NUMBERS).ravel()).any():
        graph.cell_numbers = read_only(numbers.astype(np.int64))
    fields = {"nodes": lambda: mesh.nodes, KINDS: lambda: mesh.shapes}
    fields |= {key: partial(values, key) for key in mesh.fields}
    return graph, CellData(fields, mesh.names, mesh.ledger)


def load_any(path: str) -> Mesh:
    """From a file, an archive or an OpenFOAM case."""
    return (
        readers.load_case(path) if openfoam.is_case(path) else readers.load(unpacked(Source(path)))
    )


def write_vtk(path: PathLike, mesh: PathLike, assignment: ArrayLike) -> None:
    """Write a mesh with each cell's block in the field ``block``, for ParaView.

    Cell i of the new file is vertex i of the graph, drawn through its corners.

    Parameters
    ----------
    path : path
        Ends in ``.vtu`` or ``.vtk``.
    mesh : path
        The file or OpenFOAM case that the graph was read from.
    assignment : array_like
        The block of each vertex of the graph.
    """
    check_outputs([path], [mesh])
    write = {".vtu": paraview.xml, ".vtk": paraview.legacy}.get(os.fspath(path).lower()[-4:])
    if write is None:
        raise InputError(f"{path} must end in .vtu or .vtk")
    name = os.fspath(mesh)
    loaded = load_any(name)
    with readers.blamed(name):
        loaded = vertex_cells(loaded)
        if loaded.centres is not None:
            raise InputError("its nodes have no single place, so its cells cannot be drawn")
    blocks = block_array(assignment, "assignment", len(loaded.shapes), MAX_PES)
    write_chunks(path, write(loaded, blocks))
