"""Drop the diagonals of a stencil, and keep the edges that cross a face."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.jit import kernel


def face_arcs(graph: Csr) -> Array:
    """Mark the arcs whose ends have no common neighbour that is more like each than they are alike.

    Two vertices differ by the number of vertices that only one of them is or touches.
    """
    gaps, faces = np.empty(len(graph.adjncy), np.int32), np.empty(len(graph.adjncy), np.bool_)
    _compare(graph, np.full(graph.n, np.iinfo(np.int32).max, np.int32), gaps, faces)
    return faces


@kernel
def _compare(graph: Csr, marks: Array, gaps: Array, faces: Array) -> None:
    xadj, adjncy, _, _ = graph
    unmarked = marks[0]
    for is_second in range(2):
        for v in range(len(marks)):
            for e in range(xadj[v], xadj[v + 1]):
                marks[adjncy[e]] = gaps[e] if is_second else 0
            for e in range(xadj[v], xadj[v + 1]):
                u, count = adjncy[e], 0
                if is_second:
                    for f in range(xadj[u], xadj[u + 1]):
                        count += max(marks[adjncy[f]], gaps[f]) < gaps[e]
                    faces[e] = count == 0
                else:
                    for f in range(xadj[u], xadj[u + 1]):
                        count += marks[adjncy[f]] == 0
                    gaps[e] = xadj[v + 1] - xadj[v] + xadj[u + 1] - xadj[u] - 2 * count - 2
            for e in range(xadj[v], xadj[v + 1]):
                marks[adjncy[e]] = unmarked
