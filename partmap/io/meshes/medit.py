"""The text format of Medit, MMG and FreeFEM."""

from __future__ import annotations

import re

import numpy as np

from partmap.errors import InputError
from partmap.io.meshes import mesh as m
from partmap.io.meshes.streams import Stream, number_rows, whole, within
from partmap.io.text.source import Source

_KEYWORD = re.compile(rb"[A-Za-z]{3}\w*")
_CELLS = re.compile(r"(edge|triangle|quadrilateral|tetrahedr|hexahedr|prism|pyramid)[sa]([pq]\d)?")
_HARMLESS = re.compile(
    r"(?i)MeshVersion|Dimension|End|Corners|Ridges|Required|Normal|Tangent|Geometry|Identifier"
    r"|SubDomain|\w+OnGeometric|AngleOf|Parallel|BoundingBox|\w+Ordering|Sol|Time|Iterations"
)
_SHAPES = {
    "edge": m.LINE, "triangle": m.TRIANGLE, "quadrilateral": m.QUAD, "tetrahedr": m.TETRA,
    "hexahedr": m.HEXAHEDRON, "prism": m.WEDGE, "pyramid": m.PYRAMID,
}  # fmt: skip


def read(source: Source) -> m.Mesh:
    text = re.sub(rb'#.*|"[^"\n]*"', b"", source.text)
    keywords = list(_KEYWORD.finditer(text))
    stops = [keyword.start() for keyword in keywords[1:]] + [len(text)]
    points, blocks, references, others = np.zeros((0, 3)), [], [], []
    for keyword, stop in zip(keywords, stops, strict=False):
        name = keyword[0].decode().lower().replace("pentahedra", "prisms")
        cells, blame = _CELLS.fullmatch(name), within(source, text, keyword.end())
        if name != "vertices" and not cells:
            others.append(keyword[0].decode())
            continue
        rows = number_rows(text[keyword.end() : stop], blame)
        (count,) = Stream(rows.items, name).integers("i4", 1)
        if count == 0 and len(rows.items) == 1:
            continue
        # Gmsh writes cells of higher order under the plain keywords, so the width is not fixed.
        width, rest = divmod(len(rows.items) - 1, max(count, 1))
        lines = rows.offsets[rows.offsets > 0] - 1
        if count < 1 or rest or width < 3 or (lines % width).any():
            raise blame(f"{keyword[0].decode()} does not hold the {count} that it declares", 0)
        table = rows.items[1:].reshape(count, width)[:, :-1]
        if cells:
            blocks.append((_SHAPES[cells[1]], whole(table) - 1))
            references.append(rows.items[width::width])
        else:
            points = table
    if not len(points):
        raise InputError("it has no Vertices")
    mesh = m.from_blocks(points, blocks)
    mesh.ledger.enter("section", others, (), _HARMLESS.match)
    return mesh.labelled(None, m.joined(references))
