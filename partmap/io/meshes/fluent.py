"""Fluent's mesh and case files, as text or binary. They list faces, with the cells beside each."""

from __future__ import annotations

import re
from functools import partial

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.io.meshes import mesh as m
from partmap.io.meshes import periodic
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.meshes.streams import Stream, number_rows, records, whole, within
from partmap.io.text.source import Source

_SECTION = re.compile(
    rb'\(0\s+"[^"]*"|^[ \t]*\(([23]0)?(\d\d)\s*\(([0-9a-fA-F\s]+)\)\s*(\(?)', re.M
)
_ZONE = re.compile(rb"\((?:39|45) *\((\d{1,18}) +[\w-]+ +([!-'*-~]+)")
_BINARY = b"End of Binary Section"
_NODES, _CELLS, _FACES, _SHADOWS = 10, 12, 13, 18
_DOUBTS = {
    58: "it was refined with hanging nodes, and its parent cells are vertices too",
    61: "cells across its non-conforming interfaces may not be joined",
}


def read(source: Source) -> Mesh:
    text = source.raw if _BINARY in source.raw else source.text
    declared = re.search(rb"\(2\s+([23])\s*\)", text)
    dimension, at, doubts = int(declared[1]) if declared else 3, 0, []
    totals, zone_faces = dict[int, int](), dict[int, Lists]()
    nodes, faces, shadows = dict[int, Array](), dict[int, Lists](), [m.NO_PAIRS]
    while found := _SECTION.search(text, at):
        at, kind = found.end(), int(found[2] or 0)
        header = [int(word, 16) for word in (found[3] or b"").split()]
        if kind in (_NODES, _CELLS, _FACES) and len(header) >= 3:
            totals[kind] = max(totals.get(kind, 0), header[2])
        if not found[4]:
            continue
        start, at = at, text.find(_BINARY if found[1] else b")", at)
        if at < 0:
            raise InputError(f"the mesh is cut short: a section {kind} is not closed")
        doubts += [_DOUBTS[kind]] if kind in _DOUBTS else []
        if kind not in (_NODES, _FACES, _SHADOWS) or not text[start:at].strip():
            continue
        data: bytes | Array = text[start:at].rstrip().removesuffix(b")")
        if not found[1]:
            base = 10 if kind == _NODES else 16
            data = number_rows(text[start:at], within(source, text, start), base).items
        stream = Stream(data, f"a section {kind}")
        if kind == _NODES:
            field = "f4" if found[1] == b"20" else "f8", header[4] if header[4:] else dimension
            nodes[header[1]] = m.in_space(stream.table(header[2] - header[1] + 1, field)[0])
        elif kind == _FACES:
            faces[header[1]] = _faces(stream, header[2] - header[1] + 1, header[4])
            zone_faces[header[0]] = faces[header[1]]
        else:
            shadows += stream.table(header[1] - header[0] + 1, ("i4", 2))
    for kind, zones, word in (_NODES, nodes, "nodes"), (_FACES, faces, "faces"):
        firsts = np.cumsum([1] + [len(zones[first]) for first in sorted(zones)]).tolist()
        if not zones or firsts != [*sorted(zones), totals[kind] + 1]:
            raise InputError(f"it does not list all of its {word}")
    points = np.concatenate([nodes[first] for first in sorted(nodes)])
    listed = Lists.join([faces[first] for first in sorted(faces)])
    mesh = _assemble(points, listed, np.concatenate(shadows) - 1, totals.get(_CELLS, 0))
    names = {name.decode(): int(zone) for zone, name in _ZONE.findall(text)}
    mesh.boundaries = {
        name: partial(_nodes_of, zone_faces[zone])
        for name, zone in names.items()
        if zone in zone_faces
    }
    mesh.doubts = doubts + ([] if shadows[1:] else periodic.doubts(names))
    return mesh


def _faces(stream: Stream, count: int, kind: int) -> Lists:
    """Each face's nodes, and then its two cells."""
    if kind in (2, 3, 4):
        return Lists.rows(stream.table(count, ("i4", kind + 2))[0])
    data = stream.data
    return records(
        whole(data) if isinstance(data, np.ndarray) else stream.array("i4", len(data) // 4),
        count,
        2,
    )


def _nodes_of(listed: Lists) -> Lists:
    return Lists.cut(listed.items - 1, listed.offsets[:-1], listed.sizes - 2)


def _assemble(points: Array, listed: Lists, shadows: Array, count: int) -> Mesh:
    values = listed.items - 1
    sides = values[listed.offsets[1:, None] - [2, 1]]
    if sides.max() < 0:
        raise InputError("it is a surface mesh, whose faces have no cells beside them")
    mesh = m.from_faces(points, _nodes_of(listed), sides, count or int(sides.max()) + 1)
    if len(shadows):
        if shadows.min() < 0 or shadows.max() >= len(sides):
            raise InputError("a periodic face is not one of its faces")
        pairs = np.concatenate([sides, sides.max(axis=1)[shadows]])
        mesh.neighbours = pairs[(pairs >= 0).all(axis=1)]
        mesh.notes.append(f"{len(shadows)} periodic faces joined")
    return mesh
