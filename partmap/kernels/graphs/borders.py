"""Find the edges that a partition cuts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.graph import Graph
from partmap.kernels.jit import kernel


class Border(NamedTuple):
    arcs: Array  # of each cut edge, the position in `adjncy` at its end in the lower block
    here: Array  # that block
    there: Array  # the higher one
    reach: Array  # for each vertex, how many other blocks it touches


def border_of(graph: Graph, blocks: Array, k: int) -> Border:
    most = graph.num_edges + 1  # only the pages that are written take memory
    ends = np.empty(most, np.int32), np.empty(most, np.int32)
    found = Border(np.empty(most, np.int64), *ends, np.empty(len(blocks), np.int64))
    count = _survey(graph.xadj, graph.adjncy, blocks.astype(np.int32), np.full(k, -1), found)
    return Border(found.arcs[:count], found.here[:count], found.there[:count], found.reach)


@kernel
def _survey(xadj: Array, adjncy: Array, blocks: Array, marks: Array, found: Border) -> int:
    count = 0
    for v in range(len(blocks)):
        here, reach = blocks[v], 0
        marks[here] = v
        for e in range(xadj[v], xadj[v + 1]):
            there = blocks[adjncy[e]]
            reach += marks[there] != v
            marks[there] = v
            found.arcs[count], found.here[count], found.there[count] = e, here, there
            count += here < there
        found.reach[v] = reach
    return count
