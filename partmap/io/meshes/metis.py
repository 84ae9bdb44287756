"""METIS's mesh files, which give each element's nodes but not its shape."""

from __future__ import annotations

import numpy as np

from partmap.checks import MAX_VERTICES, Array, first_true
from partmap.graph import Graph
from partmap.io.meshes.faces import graph_of, metis_pairs
from partmap.io.meshes.mesh import CellData, Lists
from partmap.io.text.rows import Rows, count_preamble
from partmap.io.text.source import Source

_FEW = 6  # elements; the first nodes of a shorter strip count up by chance


def read(source: Source, ncommon: int | None) -> tuple[Graph, CellData]:
    rows = Rows(source, count_preamble(source))
    if rows.offsets[1] > 2:
        raise rows.error(0, "a METIS mesh starts with its number of elements, and of weights")
    n = rows.integer(0, "the number of elements", MAX_VERTICES)
    loads = rows.integer(1, "the number of weights", MAX_VERTICES) if rows.offsets[1] > 1 else 0
    if n != len(rows) - 1 or n == 0:
        raise rows.error(0, f"the header claims {n} elements, and the file has {len(rows) - 1}")
    numbers = None if loads else _own_numbers(rows)
    skipped = loads or int(numbers is not None)
    sizes = rows.widths[1:] - skipped
    if (row := first_true(sizes < 2)) is not None:
        raise rows.error(row + 1, f"an element needs {loads} weights and at least two nodes")
    leading = (rows.offsets[1:-1, None] + np.arange(skipped)).ravel()
    fields = np.delete(np.arange(rows.offsets[1], rows.offsets[-1]), leading - rows.offsets[1])
    nodes = np.unique(rows.integers(fields, "the node", 1, 2**62), return_inverse=True)[1]
    cells, least = Lists.of(sizes, nodes), int(sizes.min())
    # Quadratic solids, from ten nodes up, share three nodes along a mere edge.
    common = ncommon or (4 if least >= 10 else min(3, least - 1))
    with source.blamed():
        pairs = metis_pairs(cells, common)
        # Four nodes may be a quadrilateral or a tetrahedron, but only solids ever share three.
        if ncommon is None and least == 4 and not len(pairs):
            pairs = metis_pairs(cells, common := 2)
    weights = rows.weights(leading, "the weight").reshape(n, loads) if loads else None
    graph = graph_of(pairs, n).replace(vertex_weights=weights)
    graph.cell_numbers = numbers
    graph.reading = f"METIS mesh: {n} elements, neighbours share {common} or more nodes"
    return graph, CellData({"nodes": lambda: sizes})


def _own_numbers(rows: Rows) -> Array | None:
    """The first column, if it numbers the elements as in SPECFEM3D's files."""
    firsts, widths = rows.offsets[1:-1], rows.widths[1:]
    numbers, n = rows.values[firsts], len(widths)
    if n < _FEW or np.ptp(widths) or not np.array_equal(np.sort(numbers), np.arange(1, n + 1)):
        return None
    cause = "its first column lists each element once, and was taken for"
    if widths[0] - 1 in (4, 8, 10, 20, 27):
        rows.source.warn(
            f"{cause} the element's number, as SPECFEM3D writes it, and not for a node"
        )
        return numbers.astype(np.int64)
    if widths[0] > 3:
        rows.source.warn(f"{cause} a node; if it is the element's number, remove it")
    return None
