"""SU2's own format."""

from __future__ import annotations

import re
from functools import partial

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.io.meshes import mesh as m
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.meshes.periodic import is_periodic
from partmap.io.meshes.streams import columns, number_rows, whole, within
from partmap.io.text.source import Source

_SHAPES = [m.LINE, m.TRIANGLE, m.QUAD, m.TETRA, m.HEXAHEDRON, m.WEDGE, m.PYRAMID]
_HARMLESS = re.compile(r"NMARK|MARKER_|IZONE|N?PERIODIC|FFD_|AO[AS]_OFFSET|SEND_TO|BSPLINE")


def read(source: Source) -> Mesh:
    text = re.sub(rb"%.*", b"", source.text) + b"\n"
    signs = list(re.finditer(rb"=[ \t]*(\d{0,18}).*", text))
    starts = [text.rfind(b"\n", 0, sign.start()) + 1 for sign in signs] + [len(text)]
    zones, dimension, counts = list[dict[str, Lists]](), 0, dict[str, int]()
    tag, tagged = "", dict[str, list[tuple[int, int, int]]]()
    for sign, start, stop in zip(signs, starts, starts[1:], strict=False):
        key, count = text[start : sign.start()].strip().decode().upper(), int(sign[1] or 0)
        counts[key] = counts.get(key, 0) + count
        dimension = count if key == "NDIME" else dimension
        if key == "MARKER_TAG":
            tag = sign[0][1:].strip().decode(errors="replace")
        if key == "MARKER_ELEMS":
            first = sum(len(zone.get("NPOIN", ())) for zone in zones[:-1])
            tagged.setdefault(tag, []).append((sign.end(), stop, first))
        if key in ("NELEM", "NPOIN"):
            blame = within(source, text, sign.end())
            rows = number_rows(text[sign.end() : stop], blame)
            if len(rows) != count:
                raise blame(f"{key} is {count}, but {len(rows)} lines follow", 0)
            if not zones or key in zones[-1]:
                zones.append({})
            zones[-1][key] = rows
    if dimension not in (2, 3) or not zones or any(len(zone) < 2 for zone in zones):
        raise InputError("each zone of an SU2 mesh needs NDIME of 2 or 3, NELEM and NPOIN")
    if counts.get("NZONE", len(zones)) != len(zones):
        raise InputError(f"NZONE is {counts['NZONE']}, but the file has {len(zones)}")
    mesh = m.side_by_side([_zone(zone, dimension) for zone in zones], "zones")
    mesh.boundaries = {tag: partial(_marker, source, text, own) for tag, own in tagged.items()}
    if counts.get("MARKER_ELEMS"):
        mesh.notes.append(f"{counts['MARKER_ELEMS']} marker elements left out")
    markers = (tag.decode() for tag in re.findall(rb"(?i)MARKER_TAG(.*)", text))
    if counts.get("NPERIODIC", 0) > len(zones) or any(map(is_periodic, markers)):
        mesh.doubts.append("periodic markers were not joined: only SU2's configuration pairs them")
    mesh.ledger.enter("keyword", counts, ("NDIME", "NELEM", "NPOIN", "NZONE"), _HARMLESS.match)
    return mesh


def _marker(source: Source, text: bytes, spans: list[tuple[int, int, int]]) -> Lists:
    """Each span has its start and its end in the text, and the first node of its zone."""
    parts = []
    for start, stop, first in spans:
        faces = _elements(number_rows(text[start:stop], within(source, text, start)))[1]
        parts.append(faces.holding(faces.items + first))
    return Lists.join(parts)


def _zone(zone: dict[str, Lists], dimension: int) -> Mesh:
    rows = zone["NELEM"]
    mesh = Mesh(m.in_space(columns(zone["NPOIN"], dimension, "point")), *_elements(rows))
    has_numbers = (rows.sizes == m.CORNERS[mesh.shapes] + 2).all()  # each may follow the nodes
    return mesh.labelled(whole(rows.items[rows.offsets[1:] - 1]) if has_numbers else None)


def _elements(rows: Lists) -> tuple[Array, Lists]:
    values, starts = whole(rows.items), rows.offsets[:-1]
    shapes = values[starts]
    if (bad := ~np.isin(shapes, _SHAPES)).any():
        raise InputError(f"element {bad.argmax()} has the unknown type {shapes[bad][0]}")
    if (bad := rows.sizes <= m.CORNERS[shapes]).any():
        raise InputError(f"element {bad.argmax()} has too few nodes for its type")
    return shapes, Lists.cut(values, starts + 1, m.CORNERS[shapes])
