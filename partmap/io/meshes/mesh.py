"""A mesh as every reader gives it: cells in the file's order, each by its corners."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from partmap.checks import MAX_VERTICES, Array
from partmap.errors import InputError
from partmap.graph import Ties
from partmap.io.ledger import Ledger

# Shapes have VTK's numbers, and its order of corners.
POINT, LINE, TRIANGLE, POLYGON, QUAD = 1, 3, 5, 7, 9
TETRA, HEXAHEDRON, WEDGE, PYRAMID, POLYHEDRON = 10, 12, 13, 14, 42


class Shape(NamedTuple):
    one: str
    many: str
    dimension: int
    corners: int  # 0 if it varies
    faces: str = ""


SHAPES = {
    POINT: Shape("point", "points", 0, 1),
    LINE: Shape("line", "lines", 1, 2, "0 1"),
    TRIANGLE: Shape("triangle", "triangles", 2, 3, "01 12 20"),
    POLYGON: Shape("polygon", "polygons", 2, 0),
    QUAD: Shape("quadrilateral", "quadrilaterals", 2, 4, "01 12 23 30"),
    TETRA: Shape("tetrahedron", "tetrahedra", 3, 4, "021 013 123 203"),
    HEXAHEDRON: Shape("hexahedron", "hexahedra", 3, 8, "0321 4567 0154 1265 2376 3047"),
    WEDGE: Shape("prism", "prisms", 3, 6, "021 345 0143 1254 2035"),
    PYRAMID: Shape("pyramid", "pyramids", 3, 5, "0321 014 124 234 304"),
    POLYHEDRON: Shape("polyhedron", "polyhedra", 3, 0),
}
DIMENSIONS, CORNERS = np.zeros(POLYHEDRON + 1, np.int8), np.zeros(POLYHEDRON + 1, np.int64)
DIMENSIONS[list(SHAPES)] = [shape.dimension for shape in SHAPES.values()]
CORNERS[list(SHAPES)] = [shape.corners for shape in SHAPES.values()]
BY_NODES = {
    2: {3: TRIANGLE, 6: TRIANGLE, 7: TRIANGLE, 4: QUAD, 8: QUAD, 9: QUAD},
    3: {4: TETRA, 10: TETRA, 5: PYRAMID, 13: PYRAMID, 6: WEDGE, 15: WEDGE, 18: WEDGE}
    | dict.fromkeys((8, 20, 27), HEXAHEDRON),
}
"""The usual shape of each dimension with so many nodes."""
# Fields that label the cells, under names that no file uses: their own numbers, and their groups.
LABELS = NUMBERS, BLOCKS, MATERIALS, KINDS = "\0numbers", "\0blocks", "\0materials", "\0kinds"
NO_PAIRS = np.zeros((0, 2), np.int64)
Fields = dict[str, Callable[[], Array]]
"""What loads each field of the cells, by its name. A cell without a value has NaN."""


@dataclass
class CellData:
    """What a graph's file offers for its vertices, beside the graph."""

    fields: Fields = field(default_factory=dict)
    names: dict[str, dict[str, int]] = field(default_factory=dict)  # as in `Mesh`
    ledger: Ledger = field(default_factory=Ledger)


@dataclass(frozen=True)
class Lists:
    """Lists of numbers, end to end."""

    offsets: Array
    items: Array

    @classmethod
    def of(cls, sizes: Any, items: Any) -> Lists:
        offsets = np.append(0, np.cumsum(sizes, dtype=np.int64))
        if offsets[-1] != len(items) or np.min(sizes, initial=0) < 0:
            raise InputError("the lengths of its lists of nodes do not add up")
        return cls(offsets, np.asarray(items))

    @classmethod
    def rows(cls, table: Array) -> Lists:
        return cls(np.arange(len(table) + 1) * table.shape[1], table.ravel())

    @classmethod
    def cut(cls, values: Array, starts: Array, sizes: Array) -> Lists:
        offsets = np.append(0, np.cumsum(sizes, dtype=np.int64))
        at = np.repeat(starts - offsets[:-1], sizes)
        at += np.arange(len(at))
        return cls(offsets, values[at])

    @classmethod
    def join(cls, parts: Sequence[Lists]) -> Lists:
        if len(parts) == 1:
            return parts[0]
        sizes = joined([part.sizes for part in parts])
        return cls.of(sizes, joined([part.items for part in parts]))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> Array:
        return np.diff(self.offsets)

    @property
    def owners(self) -> Array:
        """The list that each item is in."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def following(self) -> Array:
        """The item after each, going round its list. No list may be empty."""
        after = np.roll(self.items, -1)
        after[self.offsets[1:] - 1] = self.items[self.offsets[:-1]]
        return after

    def take(self, chosen: Array) -> Lists:
        starts = self.offsets[:-1][chosen]
        return Lists.cut(self.items, starts, self.offsets[1:][chosen] - starts)

    def holding(self, items: Array) -> Lists:
        return Lists(self.offsets, items)

    def matrix(self, width: int) -> Any:
        """A sparse row for each list, with a one for each item."""
        from scipy.sparse import csr_array

        ones = np.ones(len(self.items), np.int32)
        return csr_array((ones, self.items, self.offsets), (len(self), width))

    def centres(self, points: Array) -> Array:
        return self.matrix(len(points)) @ points / np.maximum(self.sizes, 1)[:, None]


@dataclass
class Mesh:
    points: Array
    shapes: Array
    cells: Lists
    # The faces of the general polyhedra, and the cell of each.
    faces: Lists = field(default_factory=lambda: Lists.join([]))
    face_cells: Array = field(default_factory=lambda: joined([]))
    # The pairs of neighbours, in formats that list them.
    neighbours: Array | None = None
    # For each periodic map, pairs of a node and its image.
    periodic: list[Array] = field(default_factory=list)
    # What nodes in one place mean: "apart", "doubtful" (join and warn) or "same" (join).
    coincident: str = "apart"
    # Whether cells of lower dimension are shells and beams, rather than marks on a boundary.
    structural: bool = False
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    fields: Fields = field(default_factory=dict)
    # How many nodes each cell has, where that may be more than its corners.
    node_counts: Array | None = None
    # The cells' centres, in a mesh that gives its nodes no single place.
    centres: Array | None = None
    ties: Ties | None = None
    # What loads the faces of each named boundary, in formats that have such.
    boundaries: dict[str, Callable[[], Lists]] = field(default_factory=dict)
    # For a label, the number of each of its groups that has a name.
    names: dict[str, dict[str, int]] = field(default_factory=dict)
    ledger: Ledger = field(default_factory=Ledger)

    def labelled(self, numbers: Array | None, blocks: Array | None = None) -> Mesh:
        """With the file's own number and block of each cell, where it has such."""
        for label, values in (NUMBERS, numbers), (BLOCKS, blocks):
            if values is not None:
                self.fields[label] = values.copy
        return self

    @property
    def nodes(self) -> Array:
        return self.cells.sizes if self.node_counts is None else self.node_counts

    def values(self, name: str) -> Array:
        """A field, with a row for each cell."""
        values, count = np.asarray(self.fields[name]()), len(self.shapes)
        if values.dtype.kind not in "biuf" or values.shape[:1] != (count,):
            raise InputError(f"the field {name!r} does not hold numbers for its {count} cells")
        return values.reshape(count, values.size // max(count, 1))

    def take(self, keep: Array) -> Mesh:
        """The mesh of the cells for which `keep` is true."""
        if keep.all():
            return self
        faces, numbers = keep[self.face_cells], np.cumsum(keep) - 1
        return replace(
            self,
            shapes=self.shapes[keep],
            cells=self.cells.take(keep),
            faces=self.faces.take(faces),
            face_cells=numbers[self.face_cells[faces]],
            fields={name: partial(self._kept, name, keep) for name in self.fields},
            node_counts=self.nodes[keep],
            centres=None if self.centres is None else self.centres[keep],
        )

    def _kept(self, name: str, keep: Array) -> Array:
        return self.values(name)[keep]

    def checked(self) -> Mesh:
        if len(self.shapes) != len(self.cells) or len(self.points) > MAX_VERTICES:
            raise InputError("its counts of cells disagree, or it has too many nodes")
        for lists in self.cells, self.faces:
            if lists.items.size and not 0 <= lists.items.min() <= lists.items.max() < len(
                self.points
            ):
                raise InputError("a cell has a node that the mesh does not list")
            if lists.sizes.min(initial=1) < 1:
                raise InputError("a cell or a face has no nodes")
        if not all((abs(x) < 1e50).all() for x in (self.points, self.centres) if x is not None):
            raise InputError("a node's coordinates are not finite numbers below 1e50")
        return self


def set_label(name: str) -> str:
    """The field that is 1 for the cells of a set, in a format whose sets may overlap."""
    return f"{BLOCKS} {name.upper()}"


def is_label(name: str) -> bool:
    return name.startswith("\0")


def joined(arrays: Sequence[Array]) -> Array:
    return np.concatenate(arrays) if len(arrays) else np.zeros(0, np.int64)


def in_space(points: Array) -> Array:
    with np.errstate(invalid="ignore"):  # a damaged file may hold signalling NaNs
        points = np.asarray(points, np.float64)[:, :3]
    return np.pad(points, [(0, 0), (0, 3 - points.shape[1])])


def from_blocks(points: Array, blocks: Sequence[tuple[int, Array]]) -> Mesh:
    """A mesh from tables of cells of one shape each, whose corners come first."""
    for shape, table in blocks:
        if table.shape[1] < CORNERS[shape]:
            raise InputError(f"a {SHAPES[shape].one} has only {table.shape[1]} nodes")
    shapes = joined([np.full(len(table), shape, np.uint8) for shape, table in blocks])
    tables = [table[:, : CORNERS[shape] or None].astype(np.int64) for shape, table in blocks]
    counts = joined([np.full(len(table), table.shape[1], np.int32) for _, table in blocks])
    cells = Lists.join([Lists.rows(table) for table in tables])
    return Mesh(in_space(points), shapes, cells, node_counts=counts)


def nodes_of_faces(faces: Lists, cells: Array, count: int) -> Lists:
    """The distinct nodes of each of `count` cells, given the cell of each face."""
    from scipy.sparse import csr_array

    entries = np.repeat(cells, faces.sizes), faces.items
    shape = count, int(faces.items.max(initial=0)) + 1
    matrix = csr_array((np.ones(len(faces.items), np.bool_), entries), shape)
    return Lists(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))


def from_faces(points: Array, faces: Lists, sides: Array, count: int) -> Mesh:
    """A mesh from faces and the two cells beside each, of which one may be -1."""
    if not 0 < count <= 2 * len(faces) or sides.min() < -1 or sides.max() >= count:
        raise InputError(f"its faces do not belong to its {count} cells")
    if faces.items.min() < 0 or faces.items.max() >= len(points):
        raise InputError("a face has a node that the mesh does not list")
    face, side = np.nonzero(sides >= 0)
    faces, cells, points = faces.take(face), sides[face, side], in_space(points)
    mesh = Mesh(points, np.full(count, POLYHEDRON), nodes_of_faces(faces, cells, count)).checked()
    mesh.neighbours = sides[(sides >= 0).all(axis=1)]
    if faces.sizes.max() > 2:
        mesh.faces, mesh.face_cells = faces, cells
        return mesh
    owners, nodes = mesh.cells.owners, mesh.cells.items
    x, y, _ = (points[nodes] - mesh.cells.centres(points)[owners]).T
    mesh.cells = mesh.cells.holding(nodes[np.lexsort((np.arctan2(y, x), owners))])
    mesh.shapes = polygon_shapes(mesh.cells.sizes)
    return mesh


def polygon_shapes(sizes: Array) -> Array:
    return np.select([sizes == 3, sizes == 4], [TRIANGLE, QUAD], POLYGON)


def side_by_side(parts: Sequence[Mesh], word: str) -> Mesh:
    """One mesh from parts that each number their own nodes."""
    if len(parts) == 1:
        return parts[0]
    parts = [part.checked() for part in parts]
    nodes = np.cumsum([0] + [len(part.points) for part in parts])
    mesh = end_to_end(
        np.concatenate([np.zeros((0, 3))] + [part.points for part in parts]),
        [
            replace(p, cells=_shifted(p.cells, first), faces=_shifted(p.faces, first))
            for p, first in zip(parts, nodes, strict=False)
        ],
    )
    mesh.notes.append(f"{sum(len(part.shapes) > 0 for part in parts)} {word}")
    return mesh


def end_to_end(points: Array, parts: Sequence[Mesh]) -> Mesh:
    """One mesh from parts that share their nodes."""
    firsts = np.cumsum([0] + [len(part.shapes) for part in parts])
    return Mesh(
        in_space(points),
        joined([part.shapes for part in parts]),
        Lists.join([part.cells for part in parts]),
        Lists.join([part.faces for part in parts]),
        joined([part.face_cells + first for part, first in zip(parts, firsts, strict=False)]),
        notes=[note for part in parts for note in part.notes],
        doubts=[doubt for part in parts for doubt in part.doubts],
        fields={name: partial(_across, parts, name) for part in parts for name in part.fields},
        node_counts=joined([part.nodes for part in parts]),
    )


def _across(parts: Sequence[Mesh], name: str) -> Array:
    known = {i: part.values(name) for i, part in enumerate(parts) if name in part.fields}
    width = max(values.shape[1] for values in known.values())
    return np.concatenate(
        [known.get(i, np.full((len(part.shapes), width), np.nan)) for i, part in enumerate(parts)]
    )


def positions(ids: Array, wanted: Array) -> Array:
    """Where each wanted node is among the file's node numbers. The last definition counts."""
    if not wanted.size:
        return wanted
    if len(ids) and ids[-1] - ids[0] == len(ids) - 1 and (np.diff(ids) == 1).all():
        found, missing = wanted - ids[0], (wanted < ids[0]) | (wanted > ids[-1])
    elif len(ids):
        order = np.argsort(ids, kind="stable")
        found = order[np.searchsorted(ids[order], wanted, side="right") - 1]
        missing = ids[found] != wanted
    else:
        raise InputError("the mesh lists no nodes")
    if missing.any():
        raise InputError(f"a cell has the node {wanted[missing][0]}, which the mesh does not list")
    return found


def by_number(wanted: Array, numbers: Array, values: Array) -> Array:
    """The row of `values` for each of the `wanted` numbers, or NaN."""
    if not len(numbers):
        return np.full((len(wanted), values.shape[1]), np.nan)
    order = np.argsort(numbers)
    rows = order[np.searchsorted(numbers[order], wanted).clip(max=len(numbers) - 1)]
    return np.where((numbers[rows] == wanted)[:, None], values[rows], np.nan)


def numbered(mesh: Mesh, ids: Array) -> Mesh:
    """Turn the file's own node numbers into positions."""
    return replace(mesh, cells=mesh.cells.holding(positions(ids, mesh.cells.items)))


def census(shapes: Array, adjective: str = "") -> str:
    """Such as "24 tetrahedra and 1 prism"."""
    counts = np.bincount(shapes)
    parts = [
        f"{counts[code]} {adjective}{SHAPES[code].one if counts[code] == 1 else SHAPES[code].many}"
        for code in np.flatnonzero(counts)[::-1].tolist()
    ]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _shifted(lists: Lists, by: int) -> Lists:
    return lists.holding(lists.items + by)
