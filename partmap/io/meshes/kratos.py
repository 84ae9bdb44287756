"""The model parts of Kratos Multiphysics (.mdpa)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.io.meshes import mesh as m
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.meshes.streams import columns, number_rows, whole, within
from partmap.io.text.source import Source

_MARK = re.compile(rb"^[ \t]*(Begin|End)[ \t]+(\w+)[ \t]*(\S*).*", re.M)
_CELLS = "Elements", "Geometries", "Conditions"  # the first that a file has are its cells
_HARMLESS = re.compile(r"ModelPartData|Properties|Table|(Nodal|Conditional)Data|SubModelPart|Mesh")
_LINES = re.compile(r"Line(?!ar)|Beam|Truss|Cable")
_SURFACES = re.compile(r"Shell|Membrane|Surface|Triangle|Quadrilateral")


class _Block(NamedTuple):
    kind: str
    name: str
    start: int
    stop: int


def read(source: Source) -> Mesh:
    text = re.sub(rb"//.*", b"", source.text)
    blocks = list(_blocks(source, text))

    def rows(block: _Block) -> Lists:
        return number_rows(text[block.start : block.stop], within(source, text, block.start))

    nodes = columns(Lists.join([rows(b) for b in blocks if b.kind == "Nodes"]), 4, "node")
    filled = [b for b in blocks if b.kind in _CELLS and text[b.start : b.stop].strip()]
    kind = min((block.kind for block in filled), key=_CELLS.index, default=None)
    is_flat = not len(nodes) or not np.ptp(nodes[:, 3])
    parts = [_cells(block, rows(block), is_flat) for block in filled if block.kind == kind]
    mesh = m.numbered(m.end_to_end(nodes[:, 1:], parts), whole(nodes[:, 0]))
    mesh.structural = True  # its boundaries are conditions, so every element bears load
    conditions = sum(len(rows(block)) for block in filled if block.kind == "Conditions")
    if conditions and kind != "Conditions":
        mesh.notes.append(f"{conditions} conditions left out")
    for block in (block for block in blocks if block.kind == "ElementalData" and parts):
        mesh.fields[block.name] = partial(_field, mesh, partial(rows, block))
    used = "Nodes", "ElementalData", *_CELLS
    mesh.ledger.enter("block", (block.kind for block in blocks), used, _HARMLESS.fullmatch)
    return mesh


def _blocks(source: Source, text: bytes) -> Iterator[_Block]:
    """The outermost ones."""
    opened: list[re.Match[bytes]] = []
    for mark in _MARK.finditer(text):
        if mark[1] == b"Begin":
            opened.append(mark)
        elif not opened or opened[-1][2] != mark[2]:
            raise within(source, text)(f"End {mark[2].decode()} has no Begin", mark.start())
        elif (first := opened.pop()) and not opened:
            yield _Block(first[2].decode(), first[3].decode(), first.end(), mark.start())
    for mark in opened:
        cause = f"the mesh is cut short: {mark[2].decode()} has no End"
        raise within(source, text)(cause, mark.start())


def _cells(block: _Block, rows: Lists, is_flat: bool) -> Mesh:
    """Each row has a number, a property unless it is a geometry, and the nodes."""
    if not len(rows) or np.ptp(rows.sizes):
        raise InputError(f"the rows of its {block.kind} {block.name} differ in length")
    table, first = whole(rows.items).reshape(len(rows), -1), 1 + (block.kind != "Geometries")
    count = table.shape[1] - first
    named = re.search(r"([23])D", block.name)
    is_solid = named[1] == "3" if named else not is_flat
    is_solid &= count > 3 and block.kind != "Conditions" and not _SURFACES.search(block.name)
    if count in (1, 2) or _LINES.search(block.name):
        shape = m.LINE if count > 1 else m.POINT
    elif not (shape := m.BY_NODES[2 + is_solid].get(count, 0)):
        raise InputError(f"{block.name} has {count} nodes, which fits no cell that partmap knows")
    mesh = m.from_blocks(np.zeros((0, 3)), [(shape, table[:, first:])])
    return mesh.labelled(table[:, 0], table[:, 1] if first == 2 else None)


def _field(mesh: Mesh, rows: partial[Lists]) -> Array:
    table = columns(rows(), 2, "value")
    return m.by_number(mesh.fields[m.NUMBERS](), whole(table[:, 0]), table[:, 1:])
