"""The formats that VTK reads for us: its own, CGNS, and surfaces."""

from __future__ import annotations

import mmap
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError, import_extra
from partmap.io.meshes import mesh as m
from partmap.io.meshes import periodic
from partmap.io.meshes.mesh import Lists, Mesh

_READERS = {
    ".vtk": "vtkIOLegacy.vtkDataSetReader",
    ".vtkhdf": "vtkIOHDF.vtkHDFReader",
    ".cgns": "vtkIOCGNSReader.vtkCGNSReader",
    ".stl": "vtkIOGeometry.vtkSTLReader",
    ".obj": "vtkIOGeometry.vtkOBJReader",
    ".ply": "vtkIOPLY.vtkPLYReader",
}
_NAMED_PERIODIC = re.compile(rb"(?:[Pp]eriodic|PERIODIC|[Cc]yclic)[\w-]{0,24}")
_REALS = 10, 11  # VTK's numbers for float and double
_PIXEL, _VOXEL, _POLYLINE, _QUADRATIC_POLYGON = 8, 11, 4, 36
# VTK's types of cell by shape. All of higher order list their corners first.
_TYPES = {
    m.POINT: (1, 2),
    m.LINE: (3, _POLYLINE, 21, 35, 68, 75),
    m.TRIANGLE: (5, 22, 34, 69, 76),
    m.POLYGON: (7, _QUADRATIC_POLYGON),
    m.QUAD: (9, _PIXEL, 23, 28, 30, 70, 77),
    m.TETRA: (10, 24, 71, 78),
    m.HEXAHEDRON: (12, _VOXEL, 25, 29, 33, 72, 79),
    m.WEDGE: (13, 26, 31, 32, 73, 80),
    m.PYRAMID: (14, 27, 37, 74, 81),
    m.POLYHEDRON: (42, 15, 16),
}
_SHAPES = np.zeros(256, np.uint8)
for _shape, _types in _TYPES.items():
    _SHAPES[list(_types)] = _shape


def read(path: str, kind: str) -> Mesh:
    said = _make("vtkCommonCore.vtkStringOutputWindow")
    said.SetInstance(said)
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        reader = _make(_READERS.get(kind) or _xml_reader(data[:4000]))
        is_periodic = kind == ".cgns" and data.find(b"Periodic_t") >= 0
        # A node of a CGNS file has its name in plain bytes, in either of the two containers.
        words = _NAMED_PERIODIC.findall(data) if kind == ".cgns" else []
        names = [word.decode() for word in words]
        has_pieces = kind == ".vtu" and data.find(b"<Piece ") != data.rfind(b"<Piece ")
    reader.SetFileName(path)
    if kind == ".cgns":
        reader.UpdateInformation()
        reader.EnableAllBases()
        reader.EnableAllCellArrays()
    elif kind == ".vtk":
        reader.ReadAllScalarsOn()
        reader.ReadAllVectorsOn()
        reader.ReadAllFieldsOn()
    reader.Update()
    if complaint := re.search(r"ERROR.*\n(?:.*?\): )?(.*)|(Error reading.*)", said.GetOutput()):
        raise InputError(f"VTK cannot read it: {complaint[1] or complaint[2]}")
    parts = [_mesh(piece) for piece in _pieces(reader.GetOutputDataObject(0))]
    mesh = m.side_by_side(parts, "zones" if kind == ".cgns" else "pieces")
    is_split = has_pieces or len(parts) > 1 or kind in (".stl", ".obj", ".ply")
    mesh.coincident = "same" if is_split else "doubtful"
    if is_periodic:
        mesh.doubts.append("its periodic connections were not joined")
    else:
        mesh.doubts += periodic.doubts(names)
    return mesh


def _make(name: str) -> Any:
    module, _, kind = name.partition(".")
    return getattr(import_extra(f"vtkmodules.{module}", "mesh"), kind)()


def _xml_reader(start: bytes) -> str:
    kinds = rb"P?(?:(?:Uns|S)tructuredGrid|PolyData|RectilinearGrid|ImageData)|MultiBlockData"
    if not (found := re.search(rb"""<VTKFile[^>]*\stype\s*=\s*["'](?:vtk)?(%s)""" % kinds, start)):
        raise InputError("it is not a VTK file of a mesh")
    return f"vtkIOXML.vtkXML{found[1].decode()}Reader"


def _pieces(data: Any) -> Iterator[Any]:
    if data is not None and data.IsA("vtkCompositeDataSet"):
        walk = data.NewIterator()
        walk.InitTraversal()
        while not walk.IsDoneWithTraversal():
            yield from _pieces(walk.GetCurrentDataObject())
            walk.GoToNextItem()
    elif data is not None and data.GetNumberOfCells():
        if not data.IsA("vtkUnstructuredGrid"):
            convert = _make("vtkFiltersCore.vtkAppendFilter")
            convert.AddInputData(data)
            convert.Update()
            data = convert.GetOutput()
        yield data


def _array(array: Any) -> Array:
    try:
        return np.asarray(memoryview(array))
    except (TypeError, BufferError):  # VTK computes some arrays, and stores nothing
        stored = _make(
            "vtkCommonCore.vtkDoubleArray"
            if array.GetDataType() in _REALS
            else "vtkCommonCore.vtkTypeInt64Array"
        )
        stored.DeepCopy(array)
        return np.array(memoryview(stored))


def _lists(cells: Any) -> Lists:
    offsets, items = _array(cells.GetOffsetsArray()), _array(cells.GetConnectivityArray())
    return Lists.of(np.diff(offsets), items.astype(np.int64, copy=False))


def _mesh(grid: Any) -> Mesh:
    is_old = hasattr(grid, "GetCellTypesArray")
    types = _array(grid.GetCellTypesArray() if is_old else grid.GetCellTypes())
    shapes, listed = _SHAPES[types], _lists(grid.GetCells())
    if not shapes.all():
        raise InputError(
            f"VTK's cell type {types[shapes == 0][0]} is not supported; triangulate it"
        )
    mesh = Mesh(m.in_space(_array(grid.GetPoints().GetData())), shapes, _corners(types, listed))
    data, mesh.node_counts = grid.GetCellData(), listed.sizes
    arrays = (a for a in map(data.GetArray, range(data.GetNumberOfArrays())) if a is not None)
    mesh.fields = {array.GetName(): partial(_array, array) for array in arrays if array.GetName()}
    if (numbers := data.GetGlobalIds()) is not None:
        mesh.labelled(_array(numbers))
    faces, cells = [], []
    if (types == m.POLYHEDRON).any():
        places = _lists(grid.GetPolyhedronFaceLocations())
        faces.append(_lists(grid.GetPolyhedronFaces()).take(places.items))
        cells.append(places.owners)
    for code, n in (15, 5), (16, 6):  # prisms on a pentagon and on a hexagon
        chosen = np.flatnonzero(types == code)
        table = listed.take(chosen).items.reshape(-1, 2 * n)
        walls = [[i, (i + 1) % n, (i + 1) % n + n, i + n] for i in range(n)]
        faces += [Lists.rows(table.reshape(-1, n)), Lists.rows(table[:, walls].reshape(-1, 4))]
        cells += [np.repeat(chosen, 2), np.repeat(chosen, n)]
    mesh.faces, mesh.face_cells = Lists.join(faces), m.joined(cells)
    if (ghosts := grid.GetCellGhostArray()) is not None and (copies := _array(ghosts) & 1).any():
        mesh.notes.append(f"{np.count_nonzero(copies)} ghost cells left out")
        return mesh.take(copies == 0)
    return mesh


def _corners(types: Array, listed: Lists) -> Lists:
    counts, sizes = m.CORNERS[_SHAPES[types]], listed.sizes
    counts = np.where(counts, counts, sizes >> (types == _QUADRATIC_POLYGON))
    if (bad := sizes < counts).any():
        raise InputError(f"cell {bad.argmax()} has too few nodes for its type")
    cells = (
        listed if (counts == sizes).all() else Lists.cut(listed.items, listed.offsets[:-1], counts)
    )
    starts, items = cells.offsets[:-1], cells.items
    for code, swapped in (_PIXEL, 2), (_VOXEL, 2), (_VOXEL, 6):
        at = starts[types == code] + swapped
        items[at], items[at + 1] = items[at + 1], items[at]
    items[starts[types == _POLYLINE] + 1] = listed.items[listed.offsets[1:][types == _POLYLINE] - 1]
    return cells
