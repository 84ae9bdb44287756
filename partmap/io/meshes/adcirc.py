"""The grids of ADCIRC (fort.14) and SCHISM (hgrid.gr3), which have one layout."""

from __future__ import annotations

import re

import numpy as np

from partmap.errors import InputError
from partmap.io.meshes import mesh as m
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.meshes.streams import columns, number_rows, whole, within
from partmap.io.text.source import Source

# Under a title: the numbers of elements and of nodes, and perhaps a remark.
_COUNTS = re.compile(
    rb"\n[ \t]*(\d{1,18})[ \t,]+(\d{1,18})(?![\d.]|[ \t,]+\d).*\n(?=\s*\d+[ \t,]+\S+[ \t,]+\S)"
)


def read(source: Source) -> Mesh:
    text = source.text + b"\n"
    if not (header := _COUNTS.search(text)):
        raise InputError(
            "an ADCIRC or SCHISM grid has a title, then its numbers of elements and nodes"
        )
    cells, nodes = int(header[1]), int(header[2])
    body = re.sub(rb"[!=].*", b"", text[header.end() :]).translate(bytes.maketrans(b"Dd", b"ee"))
    data = np.frombuffer(body, np.uint8)
    ends = np.flatnonzero(data == ord("\n"))
    ends = (
        ends[np.logical_or.reduceat(data > ord(" "), np.append(0, ends[:-1] + 1))]
        if len(ends)
        else ends
    )
    if not 0 < nodes < nodes + cells <= len(ends):
        raise InputError(
            f"this ADCIRC or SCHISM grid claims {nodes} nodes and {cells} elements, but "
            f"{len(ends)} lines follow"
        )
    # The lists of boundaries below the elements carry words.
    first = text.count(b"\n", 0, header.end())
    rows = number_rows(body[: ends[nodes + cells - 1]], within(source, b"\n" * first + body, first))
    if len(rows) != nodes + cells:
        raise InputError("a line of this ADCIRC or SCHISM grid has no numbers")
    table = columns(rows.take(np.arange(nodes)), 3, "node")
    listed = rows.take(np.arange(nodes, nodes + cells))
    sizes = whole(columns(listed, 2, "element")[:, 1])
    if (bad := ~np.isin(sizes, (3, 4)) | (listed.sizes < sizes + 2)).any():
        raise InputError(
            f"element {bad.argmax() + 1} of this ADCIRC or SCHISM grid needs 3 or 4 nodes"
        )
    corners = Lists.cut(listed.items, listed.offsets[:-1] + 2, sizes)
    mesh = Mesh(
        m.in_space(table[:, 1:]), m.polygon_shapes(sizes), corners.holding(whole(corners.items))
    )
    if re.search(
        rb"(?m)^[ \t]*\d+[ \t,]+(4|5|24|25|64)\b(?![ \t,]*[\d.])", body[ends[nodes + cells - 1] :]
    ):
        mesh.doubts.append("the cells on the two sides of its weirs were not joined")
    if re.search(rb"(?m)^[ \t]*\d+[ \t,]+94\b(?![ \t,]*[\d.])", body[ends[nodes + cells - 1] :]):
        mesh.doubts.append("its periodic boundaries, of type 94, were not joined")
    return m.numbered(mesh, whole(table[:, 0])).labelled(whole(listed.items[listed.offsets[:-1]]))
