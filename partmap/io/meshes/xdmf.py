"""XDMF. meshio follows no references and takes one bare grid, which solvers seldom write."""

from __future__ import annotations

import math
import os
import re
from functools import partial
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError, import_extra
from partmap.io.meshes import mesh as m
from partmap.io.meshes.claims import check_datasets
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.meshes.streams import whole
from partmap.io.text.source import Source

_SHAPES = {
    "polyvertex": m.POINT, "polyline": m.LINE, "edge": m.LINE, "polygon": m.POLYGON,
    "triangle": m.TRIANGLE, "tri": m.TRIANGLE, "quadrilateral": m.QUAD, "quad": m.QUAD,
    "tetrahedron": m.TETRA, "tet": m.TETRA, "pyramid": m.PYRAMID, "wedge": m.WEDGE,
    "hexahedron": m.HEXAHEDRON, "hex": m.HEXAHEDRON,
}  # fmt: skip
# By a type's number in a mixed topology: its shape and nodes, or 0 if their count follows.
_MIXED = {
    1: (m.POINT, 0), 2: (m.LINE, 0), 3: (m.POLYGON, 0), 4: (m.TRIANGLE, 3), 5: (m.QUAD, 4),
    6: (m.TETRA, 4), 7: (m.PYRAMID, 5), 8: (m.WEDGE, 6), 9: (m.HEXAHEDRON, 8), 34: (m.LINE, 3),
    35: (m.QUAD, 9), 36: (m.TRIANGLE, 6), 37: (m.QUAD, 8), 38: (m.TETRA, 10), 39: (m.PYRAMID, 13),
    40: (m.WEDGE, 15), 41: (m.WEDGE, 18), 48: (m.HEXAHEDRON, 20), 49: (m.HEXAHEDRON, 24),
    50: (m.HEXAHEDRON, 27),
}  # fmt: skip
_BY_PARAVIEW = "open it in ParaView, and save it as .vtu"
_DEEPEST = 20  # references, one to the next


def read(source: Source) -> Mesh:
    if re.search(rb"""(?i)Format\s*=\s*["'](HDF|H5)""", source.text):
        from partmap.io.meshes import isolated

        folder = os.path.dirname(os.path.abspath(source.path))
        return isolated.read(source, "meshes.xdmf:read_path", ".xdmf", folder)
    return _File(source.text, os.path.dirname(source.path)).mesh()


def read_path(path: str, kind: str, folder: str) -> Mesh:
    return _File(Source(path).text, folder).mesh()


class _File:
    def __init__(self, text: bytes, folder: str) -> None:
        try:
            # The text is UTF-8 by now, whatever it declares.
            self.root = ElementTree.fromstring(re.sub(rb"\A\s*<\?xml[^>]*>", b"", text))
        except ElementTree.ParseError as error:
            raise InputError(f"this XDMF file is not valid XML: {error}") from None
        self.folder = folder

    def mesh(self) -> Mesh:
        trees = [_leaves(grid) for grid in self.root.findall("Domain/Grid")]
        whole_ones = [tree for tree in trees if tree and all(map(self._is_whole, tree))]
        if not whole_ones:
            if any(e.tag.endswith("include") and e.get("href") for e in self.root.iter()):
                raise InputError(
                    f"this XDMF file includes others; name one of them, or {_BY_PARAVIEW}"
                )
            raise InputError("it has no grid with a topology and a geometry")
        own = whole_ones[0]
        places = {self._address(grid) for grid in own}
        if len(places) == 1:
            mesh = m.end_to_end(self._points(own[0]), [self._cells(grid) for grid in own])
        else:
            parts = [m.end_to_end(self._points(grid), [self._cells(grid)]) for grid in own]
            mesh = m.side_by_side(parts, "grids")
        mesh.coincident = "doubtful" if len(places) == 1 else "same"
        others = [grid for tree in trees if tree is not own for grid in tree]
        apart = [g for g in others if self._is_whole(g) and self._address(g) not in places]
        if apart:
            mesh.doubts.append(
                f"it has {len(apart) + 1} grids, and all but the first were left out"
            )
        for grid in (grid for grid in others if grid not in apart):
            for name, attribute in _attributes(grid).items():
                mesh.fields.setdefault(name, partial(self._added_field, mesh, grid, attribute))
        return mesh

    def _is_whole(self, grid: Element) -> bool:
        return grid.find("Topology") is not None and grid.find("Geometry") is not None

    def _part(self, grid: Element, tag: str) -> Element:
        return self._followed(grid.findall(tag)[0])

    def _address(self, grid: Element) -> tuple[str, ...]:
        """Equal for grids that have the same points."""
        items = self._part(grid, "Geometry").findall("DataItem")
        parts = (part for item in items for part in self._followed(item).iter())
        return tuple(f"{part.get('Seek', '0')} {(part.text or '').strip()}" for part in parts)

    def _followed(self, element: Element) -> Element:
        for _ in range(_DEEPEST):
            if not (path := element.get("Reference")):
                return element
            path = (element.text or "").strip() if path == "XML" else path
            try:
                found = self.root.find("." + path.removeprefix("/Xdmf"))
            except (SyntaxError, KeyError, TypeError):
                found = None
            if found is None:
                raise InputError(f"its reference to {path[:100]} leads nowhere")
            element = found
        raise InputError("its references form a loop")

    def _data(self, parent: Element) -> list[Array]:
        if not (items := parent.findall("DataItem")):
            raise InputError(f"its {parent.tag} has no DataItem")
        return [self._array(self._followed(item)) for item in items]

    def _array(self, item: Element, nested: bool = False) -> Array:
        kind, text = _word(item, "ItemType", "Type") or "uniform", (item.text or "").strip()
        if kind == "hyperslab" and not nested:
            slab, data = (self._array(self._followed(e), True) for e in item.findall("DataItem"))
            values, shape = (
                data[_slab(whole(slab))],
                list(map(int, item.get("Dimensions", "").split())),
            )
            return values.reshape(shape) if shape and math.prod(shape) == values.size else values
        if kind != "uniform":
            raise InputError(f"XDMF's data of type {kind} is not read; {_BY_PARAVIEW}")
        shape, form = list(map(int, item.get("Dimensions", "").split())), _word(item, "Format")
        if form in ("hdf", "hdf5", "h5"):
            address, _, part = text.partition("|")
            name, _, key = address.rpartition(":")
            with import_extra("h5py", "mesh").File(self._beside(name), "r") as file:
                if key not in file:
                    raise InputError(f"its data file {name} has no {key}")
                check_datasets([file[key]], os.path.getsize(self._beside(name)))
                rows = np.array([row.split() for row in part.split(":")[:3]], np.int64)
                values = np.asarray(file[key][_slab(rows) if part else ()])
            return values.reshape(shape) if shape and math.prod(shape) == values.size else values
        values = (
            self._binary(item, math.prod(shape))
            if form == "binary"
            else np.array(text.split(), float)
        )
        if shape and math.prod(shape) != values.size:
            raise InputError(
                f"a DataItem declares {math.prod(shape)} numbers, and has {values.size}"
            )
        return values.reshape(shape or -1)

    def _binary(self, item: Element, count: int) -> Array:
        kind = _word(item, "NumberType", "DataType") or "float"
        size = 1 if "char" in kind else int(item.get("Precision", 4))
        letter = "f" if kind == "float" else "u" if kind[0] == "u" else "i"
        if size not in (1, 2, 4, 8) or (letter, size) == ("f", 1):
            raise InputError(f"numbers of {size} bytes are not read")
        data = Source(self._beside((item.text or "").strip())).raw[int(item.get("Seek", 0)) :]
        order = ">" if _word(item, "Endian") == "big" else "<"
        return np.frombuffer(data, f"{order}{letter}{size}", min(count, len(data) // size))

    def _beside(self, name: str) -> str:
        if not os.path.isfile(path := os.path.join(self.folder, name)):
            raise InputError(f"its data file {name[:200]} is not beside it")
        return path

    def _points(self, grid: Element) -> Array:
        geometry = self._part(grid, "Geometry")
        kind, data = _word(geometry, "GeometryType", "Type") or "xyz", self._data(geometry)
        if kind in ("x_y_z", "x_y"):
            return np.column_stack([axis.ravel() for axis in data])
        if kind not in ("x", "xy", "xyz"):
            raise InputError(f"XDMF's structured grids ({kind}) are not read; {_BY_PARAVIEW}")
        return data[0] if data[0].shape[1:] in ((2,), (3,)) else data[0].reshape(-1, len(kind))

    def _cells(self, grid: Element) -> Mesh:
        topology = self._part(grid, "Topology")
        kind = _word(topology, "TopologyType", "Type")
        name, _, nodes = kind.partition("_")
        if name != "mixed" and name not in _SHAPES:
            raise InputError(f"XDMF's topology {kind!r} is not read; {_BY_PARAVIEW}")
        values = whole(self._data(topology)[0])
        if name == "mixed":
            mesh = _mixed(values.ravel())
        else:
            shape = _SHAPES[name]
            width = int(nodes or topology.get("NodesPerElement", "0")) or m.CORNERS[shape]
            table = (
                values if values.ndim == 2 and values.shape[1] > 1 else values.reshape(-1, width)
            )
            mesh = m.from_blocks(np.zeros((0, 3)), [(shape, table)])
            if name == "polyline":
                mesh.cells = Lists.rows(table[:, [0, -1]])
        mesh.cells = mesh.cells.holding(mesh.cells.items - int(topology.get("BaseOffset", 0)))
        count = len(mesh.shapes)
        mesh.fields = {
            name: partial(self._field, e, count) for name, e in _attributes(grid).items()
        }
        return mesh

    def _field(self, attribute: Element, cells: int) -> Array:
        if attribute.get("ItemType") == "FiniteElementFunction":
            raise InputError("that field is a checkpoint of a function; write it as cell values")
        values = self._data(attribute)[0]
        return (
            values[0]
            if len(values) == 1 and (values.ndim > 2 or values.size == cells > 1)
            else values
        )

    def _added_field(self, mesh: Mesh, grid: Element, attribute: Element) -> Array:
        """DOLFINx adds a grid for each function, and one that lists its own cells for tags."""
        values = self._field(attribute, len(mesh.shapes))
        if grid.find("Topology") is None:
            return values
        places = {frozenset(cell): i for i, cell in enumerate(_each(self._cells(grid).cells))}
        at = np.array([places.get(frozenset(cell), -1) for cell in _each(mesh.cells)])
        return np.where(at < 0, np.nan, values.reshape(len(values))[at])


def _word(element: Element, *names: str) -> str:
    return next((element.attrib[name] for name in names if name in element.attrib), "").lower()


def _slab(rows: Array) -> tuple[slice, ...]:
    """From the starts, the steps and the counts."""
    return tuple(slice(a, a + step * n, step) for a, step, n in rows.reshape(3, -1).T.tolist())


def _each(lists: Lists) -> list[list[int]]:
    return [part.tolist() for part in np.split(lists.items, lists.offsets[1:-1])]


def _attributes(grid: Element) -> dict[str, Element]:
    return {e.get("Name", ""): e for e in grid.findall("Attribute") if _word(e, "Center") == "cell"}


def _leaves(grid: Element, depth: int = 0) -> list[Element]:
    """The grids that make up a mesh: all the pieces of its first time step."""
    inner = grid.findall("Grid")[: 1 if _word(grid, "CollectionType") == "temporal" else None]
    if not inner or depth > _DEEPEST:
        return [grid]
    return [leaf for child in inner for leaf in _leaves(child, depth + 1)]


def _mixed(values: Array) -> Mesh:
    shapes, nodes = np.zeros((2, max(_MIXED) + 2), np.int64)
    shapes[list(_MIXED)], nodes[list(_MIXED)] = np.transpose(list(_MIXED.values()))
    codes, end = values.clip(0, len(nodes) - 1), len(values)
    is_counted = nodes[codes] == 0
    counts = np.where(is_counted, np.append(values[1:], 0).clip(0, end), nodes[codes])
    firsts = np.arange(end) + 1 + is_counted
    # Were a cell to start here, the next would start there. Doubling the jumps finds all starts.
    jumps, starts = np.append((firsts + counts).clip(max=end), end), np.zeros(1, np.int64)
    while starts[-1] < end:
        starts, jumps = np.append(starts, jumps[starts]), jumps[jumps]
    starts = starts[starts < end]
    kinds, counts, firsts = shapes[codes[starts]], counts[starts], firsts[starts]
    if not kinds.all():
        raise InputError(
            f"XDMF's cell type {values[starts][kinds == 0][0]} is not read; {_BY_PARAVIEW}"
        )
    if (firsts + counts > end).any() or (counts < m.CORNERS[kinds]).any():
        raise InputError("its mixed topology is cut short")
    cells = Lists.cut(values, firsts, np.where(m.CORNERS[kinds], m.CORNERS[kinds], counts))
    return Mesh(np.zeros((0, 3)), kinds, cells, node_counts=counts)
