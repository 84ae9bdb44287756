"""A mesh and a field of blocks, in VTK's XML or legacy format."""

from __future__ import annotations

import base64
from collections.abc import Iterator

import numpy as np

from partmap.checks import Array
from partmap.io.meshes.mesh import POLYHEDRON, Lists, Mesh

_TYPES = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}


def xml(mesh: Mesh, blocks: Array) -> Iterator[bytes]:
    yield (
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
        f'<Piece NumberOfPoints="{len(mesh.points)}" NumberOfCells="{len(blocks)}">\n<Points>\n'
    ).encode()
    yield _data("Points", "Float64", mesh.points, ' NumberOfComponents="3"')
    yield b"</Points>\n<Cells>\n"
    yield _data("connectivity", "Int64", mesh.cells.items)
    yield _data("offsets", "Int64", mesh.cells.offsets[1:])
    yield _data("types", "UInt8", mesh.shapes)
    if len(mesh.faces):
        streams = _face_streams(mesh)
        yield _data("faces", "Int64", streams.items)
        yield _data("faceoffsets", "Int64", np.where(streams.sizes, streams.offsets[1:], -1))
    yield b'</Cells>\n<CellData Scalars="block">\n' + _data("block", "Int32", blocks)
    yield b"</CellData>\n</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def legacy(mesh: Mesh, blocks: Array) -> Iterator[bytes]:
    n, cells = len(blocks), mesh.cells
    if len(mesh.faces):
        chosen = np.arange(n) + n * (mesh.shapes == POLYHEDRON)
        cells = Lists.join([cells, _face_streams(mesh)]).take(chosen)
    counted = _counted(cells).items
    yield b"# vtk DataFile Version 4.2\npartmap\nBINARY\nDATASET UNSTRUCTURED_GRID\n"
    for title, values, kind in (
        (f"POINTS {len(mesh.points)} double", mesh.points, ">f8"),
        (f"CELLS {n} {len(counted)}", counted, ">i4"),
        (f"CELL_TYPES {n}", mesh.shapes, ">i4"),
        (f"CELL_DATA {n}\nFIELD FieldData 1\nblock 1 {n} int", blocks, ">i4"),
    ):
        yield f"{title}\n".encode() + values.astype(kind).tobytes() + b"\n"


def _data(name: str, kind: str, values: Array, more: str = "") -> bytes:
    raw = values.astype(_TYPES[kind]).tobytes()
    tag = f'<DataArray Name="{name}" type="{kind}"{more} format="binary">'
    return tag.encode() + base64.b64encode(len(raw).to_bytes(8, "little") + raw) + b"</DataArray>\n"


def _counted(lists: Lists) -> Lists:
    return Lists.of(lists.sizes + 1, np.insert(lists.items, lists.offsets[:-1], lists.sizes))


def _face_streams(mesh: Mesh) -> Lists:
    """For each polyhedron its number of faces, and then each face's size and nodes."""
    faces = _counted(mesh.faces.take(np.argsort(mesh.face_cells, kind="stable")))
    counts = np.bincount(mesh.face_cells, minlength=len(mesh.shapes))
    starts, has = faces.offsets[np.append(0, np.cumsum(counts))], counts > 0
    return Lists.of(np.diff(starts) + has, np.insert(faces.items, starts[:-1][has], counts[has]))
