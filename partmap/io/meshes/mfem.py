"""MFEM's own format, with straight or curved cells."""

from __future__ import annotations

import re

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.io.meshes import faces as f
from partmap.io.meshes import mesh as m
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.meshes.streams import Stream, columns, number_rows, whole, within
from partmap.io.text.source import Source

# By MFEM's number for each geometry. Its order of corners is VTK's, up to orientation.
_SHAPES = np.array([m.POINT, m.LINE, m.TRIANGLE, m.QUAD, m.TETRA, m.HEXAHEDRON, m.WEDGE, m.PYRAMID])
_KEYWORD = re.compile(rb"^[ \t]*([A-Za-z]\w+):?[ \t]*([A-Za-z]\S*)?", re.M)
_KNOWN = re.compile(
    r"MFEM|mfem_|dimension|elements|boundary|vertices|nodes|FiniteElement|VDim|Ordering"
    r"|(bdr_)?attribute_sets|communication_groups|number_of_groups|(total_)?shared_"
)
_UNLISTED = {b"NC": "non-conforming", b"NURBS": "NURBS", b"INLINE": "inline"}


def read(source: Source) -> Mesh:
    if (kind := re.search(rb"MFEM (\w+) (\w+ )?mesh", source.text[:4000])) and kind[1] in _UNLISTED:
        raise InputError(
            f"it is an MFEM {_UNLISTED[kind[1]]} mesh, whose cells MFEM makes and numbers as it "
            "loads it; load it there, and save it with Mesh::PrintVTU"
        )
    file = _File(source)
    listed = file.rows("elements")
    if not len(listed) or listed.items[0] != len(listed) - 1 or len(listed) < 2:
        raise InputError("this MFEM mesh does not list as many elements as it declares")
    listed = listed.take(np.arange(1, len(listed)))
    listed = listed.holding(whole(listed.items))
    attributes, geometries = columns(listed, 2, "element").T
    shapes = _SHAPES[geometries.clip(0, len(_SHAPES) - 1)]
    is_known = (geometries >= 0) & (geometries < len(_SHAPES))
    if (bad := ~is_known | (listed.sizes != 2 + m.CORNERS[shapes])).any():
        raise InputError(f"element {bad.argmax()} of this MFEM mesh has no geometry with its nodes")
    cells = Lists.cut(listed.items, listed.offsets[:-1] + 2, m.CORNERS[shapes])
    mesh = _placed(file, Mesh(np.zeros((0, 3)), shapes, cells))
    mesh.fields = {"attribute": lambda: attributes}
    if "communication_groups" in file.spans:
        mesh.doubts.append("it is one rank's piece of a parallel mesh, and was read alone")
    mesh.ledger.enter("section", file.spans, (), _KNOWN.match)
    return mesh.labelled(None, attributes)


class _File:
    """Keywords, each with the numbers that follow it."""

    def __init__(self, source: Source) -> None:
        self.source, self.text = source, re.sub(rb"#.*", b"", source.text)
        keywords = list(_KEYWORD.finditer(self.text))
        stops = [keyword.start() for keyword in keywords[1:]] + [len(self.text)]
        self.spans = {
            k[1].decode(): (k.end(), stop) for k, stop in zip(keywords, stops, strict=False)
        }
        self.words = {k[1].decode(): (k[2] or b"").decode() for k in keywords}

    def rows(self, name: str) -> Lists:
        if name not in self.spans:
            raise InputError(f"this MFEM mesh has no section {name!r}")
        start, stop = self.spans[name]
        return number_rows(self.text[start:stop], within(self.source, self.text, start))

    def stream(self, name: str) -> Stream:
        return Stream(self.rows(name).items, f"MFEM's section {name!r}")


def _placed(file: _File, mesh: Mesh) -> Mesh:
    stream = file.stream("vertices")
    (count,) = stream.integers("i8", 1)
    if "nodes" not in file.spans:
        (points,) = stream.table(count, ("f8", stream.integers("i8", 1)[0]))
        stream.finish()
        mesh.points = m.in_space(points)
        return mesh
    (width,), values = file.stream("VDim").integers("i8", 1), file.rows("Ordering").items
    if not 0 < width <= 3 or len(values) % width != 1 % width or not 0 < count <= len(values) * 8:
        raise InputError("the nodes of this MFEM mesh are cut short")
    nodes = m.in_space(
        values[1:].reshape(-1, width) if values[0] else values[1:].reshape(width, -1).T
    )
    if not file.words.get("FiniteElementCollection", "").startswith(("L2", "DG")):
        mesh.points = nodes[:count]  # the vertices' own nodes come first
        return mesh
    return _periodic(mesh, nodes, count)


def _periodic(mesh: Mesh, nodes: Array, count: int) -> Mesh:
    """Each cell has nodes of its own, since a vertex on a periodic side has several places."""
    mesh.points = np.zeros((count, 3))
    mesh.neighbours = f.match(f.faces_of(mesh.checked())).pairs
    for order in range(33):
        sizes = _node_counts(order + 1)[mesh.shapes]
        if sizes.sum() == len(nodes):
            mesh.centres = Lists.of(sizes, np.arange(len(nodes))).centres(nodes)
            return mesh
    raise InputError("the nodes of this MFEM mesh fit no order of its elements")


def _node_counts(k: int) -> Array:
    """For each shape, with `k` nodes along an edge."""
    triangle, counts = k * (k + 1) // 2, np.zeros(len(m.CORNERS), np.int64)
    counts[_SHAPES] = 1, k, triangle, k**2, triangle * (k + 2) // 3, k**3, triangle * k, k**3
    return counts
