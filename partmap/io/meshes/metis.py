"""METIS's mesh files, which give each element's nodes but not its shape."""

from __future__ import annotations

import numpy as np

from partmap.checks import MAX_VERTICES, first_true
from partmap.graph import Graph
from partmap.io.meshes.faces import graph_of, metis_pairs
from partmap.io.meshes.mesh import Fields, Lists
from partmap.io.text.rows import Rows, count_preamble
from partmap.io.text.source import Source


def read(source: Source, ncommon: int | None) -> tuple[Graph, Fields]:
    rows = Rows(source, count_preamble(source))
    if rows.offsets[1] > 2:
        raise rows.error(0, "a METIS mesh starts with its number of elements, and of weights")
    n = rows.integer(0, "the number of elements", MAX_VERTICES)
    loads = rows.integer(1, "the number of weights", MAX_VERTICES) if rows.offsets[1] > 1 else 0
    if n != len(rows) - 1 or n == 0:
        raise rows.error(0, f"the header claims {n} elements, and the file has {len(rows) - 1}")
    sizes = rows.widths[1:] - loads
    if (row := first_true(sizes < 2)) is not None:
        raise rows.error(row + 1, f"an element needs {loads} weights and at least two nodes")
    leading = (rows.offsets[1:-1, None] + np.arange(loads)).ravel()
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
    graph.reading = f"METIS mesh: {n} elements, neighbours share {common} or more nodes"
    return graph, {"nodes": lambda: sizes}
