"""Grow depth-first trees from hubs, and pour vertices into PEs."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.jit import kernel


def tree_order(graph: Csr, volume: int) -> Array:
    """The vertices that have edges, tree by tree. A leftover one follows its largest neighbour."""
    degrees = np.diff(graph.xadj)
    hubs = np.argsort(-degrees, kind="stable")[: np.count_nonzero(degrees)]
    cursors, neighbours = graph.xadj[:-1].copy(), np.empty_like(graph.adjncy)
    places, stack = np.full(graph.n, -1), np.empty(graph.n, np.int32)
    _grow(graph, hubs, volume, neighbours, cursors, places, stack)
    return hubs[np.argsort(places[hubs], kind="stable")]


@kernel
def _grow(
    graph: Csr,
    hubs: Array,
    volume: int,
    neighbours: Array,
    cursors: Array,
    places: Array,
    stack: Array,
) -> None:
    xadj, adjncy, loads, _ = graph
    # Filled from the lowest degree up, each list is read from its end.
    for i in range(len(hubs) - 1, -1, -1):
        for e in range(xadj[hubs[i]], xadj[hubs[i] + 1]):
            neighbours[cursors[adjncy[e]]] = hubs[i]
            cursors[adjncy[e]] += 1
    count = 0
    for i in range(len(hubs)):
        root = hubs[i]
        if places[root] >= 0:
            continue
        stack[0], depth, held, first = root, 1, loads[root], count
        places[root] = count
        count += 1
        while depth and held < volume:
            v = stack[depth - 1]
            if cursors[v] == xadj[v]:
                depth -= 1
                continue
            cursors[v] -= 1
            u = neighbours[cursors[v]]
            if places[u] < 0:
                places[u], stack[depth] = count, u
                count, depth, held = count + 1, depth + 1, held + loads[u]
        if count == first + 1 and depth == 0:
            places[root] = places[neighbours[xadj[root + 1] - 1]]


@kernel
def pour(order: Array, loads: Array, room: Array, pes: Array) -> int:
    """Fill one PE after another. Return how many of the vertices found room."""
    pe = 0
    for i in range(len(order)):
        while pe < len(room) and room[pe] < loads[order[i]]:
            pe += 1
        if pe == len(room):
            return i
        pes[order[i]] = pe
        room[pe] -= loads[order[i]]
    return len(order)
