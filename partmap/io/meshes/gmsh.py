"""Gmsh's formats 2.2, 4.0 and 4.1, as text or binary.

Gmsh's own wheel needs X11 and OpenGL libraries to load, which compute nodes lack.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.io.meshes import mesh as m
from partmap.io.meshes import periodic
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.meshes.streams import Stream, columns, number_rows, whole, within
from partmap.io.text.source import Source
from partmap.kernels.graphs.node_sets import first_equal

# Gmsh's number for each type of element, and its count of nodes.
_TYPES = {
    m.LINE: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    m.TRIANGLE: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21, 42: 28, 43: 36, 44: 45,
        45: 55, 46: 66, 52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    m.QUAD: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20, 47: 49, 48: 64,
        49: 81, 50: 100, 51: 121, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40},
    m.TETRA: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 71: 84, 72: 120, 73: 165,
        74: 220, 75: 286, 79: 34, 80: 40, 81: 46, 82: 52, 83: 58, 137: 16},
    m.HEXAHEDRON: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 95: 343, 96: 512, 97: 729,
        98: 1000, 99: 32, 100: 44, 101: 56, 102: 68, 103: 80, 104: 92, 105: 104},
    m.WEDGE: {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 107: 196, 108: 288, 109: 405,
        110: 550, 111: 24, 112: 33, 113: 42, 114: 51, 115: 60, 116: 69, 117: 78},
    m.PYRAMID: {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 121: 140, 122: 204, 123: 285,
        124: 385, 125: 21, 126: 29, 127: 37, 128: 45, 129: 53, 130: 61, 131: 69},
    m.POINT: {15: 1},
}  # fmt: skip
TYPES = {code: (shape, n) for shape, counts in _TYPES.items() for code, n in counts.items()}
_HEADER = re.compile(rb"\$MeshFormat\s+(\d)(\.\d)?\s+([01])\s+([48])[ \t\r]*\n")
_NAME = re.compile(rb'(\d)[ \t]+(\d{1,18})[ \t]+"([^"\n]*)"')
_FIELD = re.compile(rb'\s*\d+\s*"([^"\n]*)"(?:\s*"[^"\n]*")*[ \t\r]*\n')
_USED = "MeshFormat", "Nodes", "ParametricNodes", "Elements", "Periodic", "ElementData"
_HARMLESS = re.compile(
    r"PhysicalNames|(Partitioned)?Entities|GhostElements|Parametrizations|(Element)?NodeData"
    r"|InterpolationScheme|Comments?"
)
Spans = dict[str, list[tuple[int, int]]]
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")


def read(source: Source) -> Mesh:
    return _File(source).mesh()


class _File:
    def __init__(self, source: Source) -> None:
        header = _HEADER.search(source.raw[:100_000])
        self.binary = bool(header and header[3] == b"1")
        self.source, self.text = source, source.raw if self.binary else source.text + b"\n"
        header = _HEADER.search(self.text)
        if not header or header[1] not in b"24":
            raise InputError("its $MeshFormat is not one of Gmsh's versions 2 and 4")
        self.version = 2 if header[1] == b"2" else 4.1 if header[2] == b".1" else 4
        self.size, self.start = f"i{header[4].decode()}", header.start()
        self.order = ">" if self.text[header.end() :][:4] == b"\0\0\0\1" else "<"
        # Of each element: its number, and its group in format 2 or its entity in format 4.
        self.numbers: list[Array] = []
        self.owners: list[Array] = []

    def mesh(self) -> Mesh:
        nodes, parts, maps, doubts = [], [], [], []
        spans: dict[str, list[tuple[int, int]]] = {}
        for name, start, stop in self._sections():
            spans.setdefault(name, []).append((start, stop))
            if name in ("Nodes", "ParametricNodes"):
                nodes += list(self._nodes(start, stop))
            elif name == "Elements":
                parts.append(self._elements(start, stop))
            elif name == "Periodic" and self.binary and self.version == 4:
                doubts.append("periodic faces were not joined; save it in format 4.1")
            elif name == "Periodic":
                maps += self._periodic(start, stop)
        if not nodes or not parts:
            raise InputError("it has no $Nodes or no $Elements")
        ids, points = map(np.concatenate, zip(*nodes, strict=True))
        mesh = m.numbered(m.end_to_end(points, parts), ids)
        known = [pairs[np.isin(pairs, ids).all(axis=1)] for pairs in maps]
        mesh.periodic, mesh.doubts = [m.positions(ids, pairs) for pairs in known], doubts
        mesh.boundaries = self._boundaries(mesh, spans)
        mesh.labelled(m.joined(self.numbers)).ledger.enter("section", spans, _USED, _HARMLESS.match)
        mesh.fields[m.BLOCKS] = partial(self._groups, m.DIMENSIONS[mesh.shapes], spans)
        top = m.DIMENSIONS[mesh.shapes].max(initial=0)
        mesh.names[m.BLOCKS] = {name: tag for tag, name in self._names(top, spans).items()}
        if names := list(filter(periodic.is_periodic, mesh.boundaries)):
            nodes_of = {name: np.unique(mesh.boundaries[name]().items) for name in names}
            periodic.join(mesh.checked(), nodes_of)
        for start, stop in spans.get("ElementData", []):
            if name_found := _FIELD.match(self.text, start, stop):
                load = partial(self._field, name_found.end(), stop)
                mesh.fields[name_found[1].decode(errors="replace")] = load  # the last step stays
        return _without_copies(mesh) if self.version == 2 else mesh

    def _names(self, dimension: int, spans: Spans) -> dict[int, str]:
        """Of the physical groups of one dimension, by their numbers."""
        sections = spans.get("PhysicalNames", [])
        rows = (row for span in sections for row in _NAME.findall(self.text, *span))
        return {int(t): name.decode(errors="replace") for d, t, name in rows if int(d) == dimension}

    def _groups(self, dimensions: Array, spans: Spans) -> Array:
        """Each element's first physical group, or its entity where the mesh has no groups."""
        owners = m.joined(self.owners)
        if self.version == 2:
            return owners
        entities = [e for span in spans.get("Entities", []) for e in self._entities(*span)]
        for span in spans.get("PartitionedEntities", []):
            entities += self._entities(*span, are_parts=True)
        table = np.array([(4 * tag + d, own[0]) for d, tag, own in entities if own]).reshape(-1, 2)
        groups = m.by_number(4 * owners + dimensions, table[:, 0], table[:, 1:])
        return groups if len(table) else owners

    def _boundaries(self, mesh: Mesh, spans: Spans) -> dict[str, Callable[[], Lists]]:
        """The physical groups of faces that have names."""
        dimensions = m.DIMENSIONS[mesh.shapes]
        wanted, owners = dimensions.max(initial=0) - 1, m.joined(self.owners)
        names = self._names(wanted, spans)

        def faces(group: int) -> Lists:
            own = [group]
            if self.version != 2:
                entities = (e for span in spans.get("Entities", []) for e in self._entities(*span))
                own = [tag for dim, tag, groups in entities if dim == wanted and group in groups]
            return mesh.cells.take((dimensions == wanted) & np.isin(owners, own))

        return {name: partial(faces, group) for group, name in names.items()}

    def _entities(
        self, start: int, stop: int, are_parts: bool = False
    ) -> Iterator[tuple[int, int, list[int]]]:
        """The dimension, number and groups of each entity of format 4."""
        stream = self._stream(start, stop, "$Entities")
        if are_parts:  # the number of partitions, and the ghost entities
            stream.array("i4", 2 * stream.integers(self.size, 2)[1])
        for dimension, count in enumerate(stream.integers(self.size, 4)):
            for _ in range(count):
                (tag,) = stream.integers("i4", 1)
                if are_parts:  # its parent, and its partitions
                    stream.array("i4", 2)
                    stream.array("i4", stream.integers(self.size, 1)[0])
                stream.array("f8", 6 if dimension or self.version == 4 else 3)
                groups = stream.integers("i4", stream.integers(self.size, 1)[0])
                if dimension:
                    stream.array("i4", stream.integers(self.size, 1)[0])
                yield dimension, tag, list(map(abs, groups))

    def _field(self, start: int, stop: int) -> Array:
        """After its name, $ElementData has real and whole tags, and then a row for each element."""
        for _ in range(2):
            tags = []
            end = self.text.index(b"\n", start, stop) + 1
            for _ in range(int(self.text[start:end])):
                start, end = end, self.text.index(b"\n", end, stop) + 1
                tags.append(self.text[start:end])
            start = end
        width, count = map(int, tags[1:3])
        numbers, values = self._stream(start, stop, "$ElementData").table(
            count, ("i4", 1), ("f8", width)
        )
        return m.by_number(m.joined(self.numbers), numbers.ravel(), values)

    def _sections(self) -> Iterator[tuple[str, int, int]]:
        at = self.start
        while found := _SECTION.search(self.text, at):
            name, stop = found[1].decode(), self.text.find(b"$End" + found[1], found.end())
            if stop < 0:
                raise InputError(f"the mesh is cut short: ${name} is not closed")
            yield name, found.end(), stop
            at = stop + 1

    def _rows(self, start: int, stop: int) -> Lists:
        text = self.text[start:stop].replace(b"Affine", b"-16   ")
        return number_rows(text, within(self.source, self.text, start))

    def _stream(self, start: int, stop: int, what: str) -> Stream:
        data = self.text[start:stop] if self.binary else self._rows(start, stop).items
        return Stream(data, what, self.order)

    def _counted(self, start: int, stop: int, what: str) -> Lists:
        """The lines of a section of format 2, after the one that counts them."""
        rows = self._rows(start, stop)
        if not len(rows) or rows.items[0] != len(rows) - 1:
            raise InputError(f"{what} does not hold as many lines as it declares")
        return Lists(rows.offsets[1:] - rows.offsets[1], rows.items[rows.offsets[1] :])

    def _counted_bytes(self, start: int, stop: int, what: str) -> tuple[int, Stream]:
        end = self.text.index(b"\n", start)
        return int(self.text[start:end]), self._stream(end + 1, stop, what)

    def _nodes(self, start: int, stop: int) -> Iterator[tuple[Array, Array]]:
        if self.version == 2 and not self.binary:
            table = columns(self._counted(start, stop, "$Nodes"), 4, "node")
            yield whole(table[:, 0]), table[:, 1:]
            return
        if self.version == 2:
            count, stream = self._counted_bytes(start, stop, "$Nodes")
            ids, points = stream.table(count, ("i4", 1), ("f8", 3))
            yield ids.ravel(), points
            return
        stream = self._stream(start, stop, "$Nodes")
        for dimension, _, parametric, count in self._blocks(stream):
            coordinates = "f8", 3 + dimension * bool(parametric)
            if self.version == 4:
                ids, points = stream.table(count, ("i4", 1), coordinates)
            else:
                ids, (points,) = stream.array(self.size, count), stream.table(count, coordinates)
            yield ids.ravel(), points[:, :3]

    def _blocks(self, stream: Stream) -> Iterator[tuple[int, int, int, int]]:
        """The dimension, entity, type and length of each block of format 4."""
        for _ in range(stream.integers(self.size, 2 if self.version == 4 else 4)[0]):
            *entity, kind = stream.integers("i4", 3)
            yield (
                entity[self.version == 4],
                entity[self.version != 4],
                kind,
                stream.integers(self.size, 1)[0],
            )
        stream.finish()

    def _elements(self, start: int, stop: int) -> Mesh:
        if self.version == 2 and not self.binary:
            rows = self._counted(start, stop, "$Elements")
            table = whole(columns(rows, 4, "element"))
            self._keep(table[:, 0], table[:, 3] * (table[:, 2] > 0))
            return _listed_elements(rows)
        blocks = []
        if self.version == 2:
            for shape, tags, table in _packed_elements(
                *self._counted_bytes(start, stop, "$Elements")
            ):
                self._keep(table[:, 0], table[:, 1] * (tags > 0))
                blocks.append((shape, table[:, 1 + tags :]))
        else:
            stream = self._stream(start, stop, "$Elements")
            for _, entity, code, count in self._blocks(stream):
                shape, nodes = _type(code)
                (table,) = stream.table(
                    count, ("i4" if self.version == 4 else self.size, nodes + 1)
                )
                self._keep(table[:, 0], np.broadcast_to(entity, count))
                blocks.append((shape, table[:, 1:]))
        return m.from_blocks(np.zeros((0, 3)), blocks)

    def _keep(self, numbers: Array, owners: Array) -> None:
        self.numbers.append(numbers.copy())
        self.owners.append(owners)

    def _periodic(self, start: int, stop: int) -> list[Array]:
        """Pairs of nodes for each transformation: a face's rim may be listed apart from it."""
        old = self.version < 4.1
        what, maps = "$Periodic", dict[object, list[Array]]()
        stream = (
            Stream(self._rows(start, stop).items, what) if old else self._stream(start, stop, what)
        )
        for link in range(stream.integers(self.size, 1)[0]):
            stream.integers("i4", 3)
            (count,), affine = stream.integers(self.size, 1), []
            if count < 0 or not old:
                affine = [f"{x + 0:.6g}" for x in stream.array("f8", abs(count)).tolist()]
                (count,) = stream.integers(self.size, 1)
            maps.setdefault(tuple(affine) or link, []).extend(stream.table(count, (self.size, 2)))
        return [np.concatenate(links) for links in maps.values()]


def _type(code: int) -> tuple[int, int]:
    if code not in TYPES:
        raise InputError(f"Gmsh's element type {code} is not one that partmap knows")
    return TYPES[code]


def _listed_elements(rows: Lists) -> Mesh:
    rows = rows.holding(whole(rows.items))
    _, codes, tags = columns(rows, 3, "element").T
    distinct, which = np.unique(codes, return_inverse=True)
    shapes, nodes = np.array([_type(c) for c in distinct.tolist()], int).reshape(-1, 2)[which].T
    if (bad := (tags < 0) | (rows.sizes != 3 + tags + nodes)).any():
        raise InputError(f"element {bad.argmax() + 1} has the wrong number of nodes for its type")
    cells = Lists.cut(rows.items, rows.offsets[:-1] + 3 + tags, m.CORNERS[shapes])
    return Mesh(np.zeros((0, 3)), shapes, cells, node_counts=nodes)


def _packed_elements(left: int, stream: Stream) -> Iterator[tuple[int, int, Array]]:
    words = stream.array("i4", len(stream.data) // 4)
    while left > 0:
        header = Stream(words, "$Elements").array("i4", 3)
        code, count, tags = header.tolist()
        shape, nodes = _type(code)
        width = 1 + tags + nodes
        step = 3 + count * width
        if count < 1 or tags < 0 or step > len(words):
            raise InputError("$Elements is damaged or cut short")
        # Gmsh gives each element a header of its own, so take a run of equal headers at once.
        runs = words[: min(len(words) // step, 4096) * step].reshape(-1, step)
        runs = runs[: np.append((runs[:, :3] == header).all(axis=1), False).argmin()]
        yield shape, tags, runs[:, 3:].reshape(-1, width)
        words, left = words[runs.size :], left - count * len(runs)


def _without_copies(mesh: Mesh) -> Mesh:
    """Format 2 writes an element once for each physical group that it is in."""
    first, _ = first_equal(mesh.cells.offsets, mesh.cells.items)
    keep = (first == np.arange(len(first))) | (mesh.shapes[first] != mesh.shapes)
    if not keep.all():
        mesh.notes.append(f"{(~keep).sum()} copies in further groups left out")
    return mesh.take(keep)
