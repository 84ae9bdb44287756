"""Meshes, as the dual graph of their top-dimensional cells."""

from __future__ import annotations

import contextlib
import io
import os
import re
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import MAX_PES, MAX_VERTICES, Array, block_array
from partmap.errors import InputError, import_extra
from partmap.graph import Graph
from partmap.graph.arcs import tails_of
from partmap.io.text.output import check_outputs, replacing
from partmap.io.text.rows import Rows, count_preamble
from partmap.io.text.source import PathLike, Source

SUFFIXES = (
    ".msh", ".vtk", ".vtu", ".xdmf", ".xmf", ".e", ".exo", ".ex2", ".inp", ".med", ".cgns",
    ".meshb", ".obj", ".off", ".ply", ".stl", ".su2", ".ugrid", ".bdf", ".nas", ".fem", ".mdpa",
    ".h5m", ".vol", ".ele", ".avs", ".f3grid",
)  # fmt: skip
_SIGNS = {
    b"$MeshFormat": ".msh",
    b"# vtk DataFile": ".vtk",
    b"<VTKFile": ".vtu",
    b"MeshVersionFormatted": ".mesh",
}
# A cell of higher order lists its corners first.
_CORNERS = {
    "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6, "hexahedron": 8
}  # fmt: skip
_CHUNK = 1 << 17


def read(source: Source) -> Graph:
    mesh, blocks = _load(source)
    corners = [block.data[:, : _CORNERS.get(re.sub(r"\d+$", "", block.type))] for block in blocks]
    nodes = np.concatenate([cells.ravel() for cells in corners])
    if nodes.min() < 0 or nodes.max() >= len(mesh.points):
        raise source.error("a cell has a node that the mesh does not list")
    sizes = np.concatenate([np.full(len(cells), cells.shape[1]) for cells in corners])
    centres = np.concatenate([mesh.points[cells].mean(axis=1) for cells in corners])
    with source.blamed():
        return dual(sizes, nodes, blocks[0].dim).replace(coordinates=centres)


def read_metis_mesh(source: Source) -> Graph:
    rows = Rows(source, count_preamble(source))
    if rows.offsets[1] > 2:
        raise rows.error(0, "a METIS mesh starts with its number of elements, and of weights")
    n = rows.integer(0, "the number of elements", MAX_VERTICES)
    loads = rows.integer(1, "the number of weights", MAX_VERTICES) if rows.offsets[1] > 1 else 0
    if n != len(rows) - 1 or n == 0:
        raise rows.error(0, f"the header claims {n} elements, and the file has {len(rows) - 1}")
    sizes = rows.widths[1:] - loads
    for row in np.flatnonzero(sizes < 2)[:1]:
        raise rows.error(row + 1, f"an element needs {loads} weights and at least two nodes")
    leading = (rows.offsets[1:-1, None] + np.arange(loads)).ravel()
    fields = np.delete(np.arange(rows.offsets[1], rows.offsets[-1]), leading - rows.offsets[1])
    nodes = np.unique(rows.integers(fields, "the node", 1, 2**62), return_inverse=True)[1]
    # Four nodes may be a quadrilateral or a tetrahedron, but only solids ever share three.
    graph = dual(sizes, nodes, min(3, sizes.min() - 1))
    if sizes.min() == 4 and not graph.num_edges:
        graph = dual(sizes, nodes, 2)
    weights = rows.weights(leading, "the weight").reshape(n, loads) if loads else None
    return graph.replace(vertex_weights=weights)


def dual(sizes: Array, nodes: Array, common: int) -> Graph:
    """Join cells with at least `common` corners in common: those that share a face."""
    from scipy.sparse import csr_array

    owners = tails_of(np.append(0, np.cumsum(sizes)))
    cells = csr_array((np.ones(len(nodes), np.bool_), (owners, nodes))).astype(np.int16)
    around, pairs = cells.T.tocsr(), []
    for first in range(0, len(sizes), _CHUNK):
        shared = (cells[first : first + _CHUNK] @ around).tocoo()
        keep = (shared.data >= common) & (shared.row + first < shared.col)
        pairs.append(np.column_stack([shared.row[keep] + first, shared.col[keep]]))
    return Graph.from_edges(np.concatenate(pairs), num_vertices=len(sizes))


def write_vtk(path: PathLike, mesh: PathLike, assignment: ArrayLike) -> None:
    """Write a mesh with each cell's block in the field ``block``, for ParaView.

    Parameters
    ----------
    path : path
        Ends in ``.vtu`` or ``.vtk``.
    mesh : path
        The file that the graph was read from.
    assignment : array_like
        The block of each top-dimensional cell.
    """
    check_outputs([path], [mesh])
    if not os.fspath(path).lower().endswith((".vtu", ".vtk")):
        raise InputError(f"{path} must end in .vtu or .vtk")
    loaded, cells = _load(Source(mesh))
    stops = np.cumsum([len(block.data) for block in cells])
    blocks = block_array(assignment, "assignment", int(stops[-1]), MAX_PES)
    points = np.pad(loaded.points, [(0, 0), (0, 3 - loaded.points.shape[1])])
    meshio = import_extra("meshio", "mesh")
    with replacing(path) as scratch, _silenced():
        meshio.Mesh(points, cells, cell_data={"block": np.split(blocks, stops[:-1])}).write(scratch)


def sign_of(source: Source) -> str | None:
    """The suffix that a mesh file's content asks for."""
    start = (source.text if source.marked_encoding else source.raw)[:2000]
    return next((suffix for sign, suffix in _SIGNS.items() if sign in start), None)


def _load(source: Source) -> tuple[Any, list[Any]]:
    meshio = import_extra("meshio", "mesh")
    with _plain_path(source) as path, _silenced() as said:
        try:
            mesh = meshio.read(path, "gmsh" if sign_of(source) == ".msh" else None)
        except (Exception, SystemExit) as error:
            cause = said.getvalue() if isinstance(error, SystemExit) else str(error)
            cause = " ".join(cause.split()).replace(path, source.name)
            raise source.error(f"meshio cannot read it: {cause or 'it is damaged'}") from None
    if "not closed" in said.getvalue():
        raise source.error(f"the mesh is cut short: {' '.join(said.getvalue().split())}")
    blocks = [block for block in mesh.cells if len(block.data)]
    top = max((block.dim for block in blocks), default=0)
    if top == 0 or any(block.type.startswith("polyhedron") for block in blocks):
        raise source.error("the mesh has no cells, or has general polyhedra")
    return mesh, [block for block in blocks if block.dim == top]


@contextlib.contextmanager
def _plain_path(source: Source) -> Iterator[str]:
    """A file that meshio can open. Some formats refer to files beside them, and stay in place."""
    sign = sign_of(source)
    if source.is_plain_file and not sign and not source.marked_encoding:
        yield source.path
        return
    content = source.raw
    if source.marked_encoding or b"\0" not in content:
        content = source.text.rstrip() + b"\n"
        if sign == ".msh":
            content = content[content.find(b"$MeshFormat") :].replace(b"\t", b" ")
            content = re.sub(rb" *\n[ \n]*", b"\n", content)
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, f"mesh{sign or source.suffix}")
        with open(path, "wb") as file:
            file.write(content)
        yield path


@contextlib.contextmanager
def _silenced() -> Iterator[io.StringIO]:
    said = io.StringIO()
    with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
        yield said
