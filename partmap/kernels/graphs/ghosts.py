"""Copy a part of a graph together with its ghosts, the vertices around it."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import arcs_before
from partmap.kernels.hashing import EMPTY, new_keys, slot_of
from partmap.kernels.jit import kernel, wide


def with_ghosts(graph: Csr, members: Array, rings: int, equal_edges: bool) -> tuple[Csr, Array]:
    """The graph of `members` and of so many `rings` around them, and its vertices in `graph`.

    Ghosts come last and weigh nothing. Those of the outermost ring have only their edges inwards.
    """
    ids = members
    for _ in range(rings):
        inner, xadj = len(ids), arcs_before(graph.xadj, ids)
        ids, heads = _numbered(graph, ids, int(xadj[-1]))
    xadj = np.append(xadj, np.zeros(len(ids) - inner, np.int64))
    arcs = _count_ghost_rows(xadj, heads, inner)
    adjncy, loads = np.empty(arcs, np.int32), np.zeros(len(ids), np.int64)
    adjncy[: len(heads)], loads[: len(members)] = heads, graph.vertex_weights[members]
    local = Csr(xadj, adjncy, loads, graph.edge_weights[:arcs] if equal_edges else np.empty(arcs))
    _fill_rows(graph, ids, inner, local, not equal_edges)
    return local, ids


def _numbered(graph: Csr, inner: Array, arcs: int) -> tuple[Array, Array]:
    """`inner` with its neighbours after it, and the heads of its arcs as places in that list."""
    ids, heads = np.empty(len(inner) + arcs, np.int32), np.empty(arcs, np.int32)
    ids[: len(inner)], room, count = inner, len(inner), -1
    while count < 0:  # ghosts are seldom more than the vertices that they surround
        room *= 2
        keys = new_keys(room)
        count = _number(graph, ids, len(inner), room, keys, np.empty_like(keys), heads)
    return ids[:count].copy(), heads


@kernel
def _number(
    graph: Csr, ids: Array, inner: int, room: int, keys: Array, places: Array, heads: Array
) -> int:
    """Return how many `ids` there are in the end, or -1 if there is no `room` for them."""
    xadj, adjncy, _, _ = graph
    mask, count, arcs = len(keys) - 1, inner, 0
    for i in range(inner):
        slot = slot_of(keys, mask, wide(ids[i]))
        keys[slot], places[slot] = ids[i], i
        # Copying the rows first lets the processor fetch many at once.
        for e in range(xadj[ids[i]], xadj[ids[i] + 1]):
            heads[arcs] = adjncy[e]
            arcs += 1
    for e in range(arcs):
        slot = slot_of(keys, mask, wide(heads[e]))
        if keys[slot] == EMPTY:
            if count == room:
                return -1
            keys[slot], places[slot], ids[count] = heads[e], count, heads[e]
            count += 1
        heads[e] = places[slot]
    return count


@kernel
def _count_ghost_rows(xadj: Array, heads: Array, inner: int) -> int:
    """Set ``xadj[ghost + 1]`` to where the row of each outermost ghost starts. Count all arcs."""
    for head in heads:
        if head >= inner:
            xadj[head + 1] += 1
    arcs = len(heads)
    for ghost in range(inner, len(xadj) - 1):
        xadj[ghost + 1], arcs = arcs, arcs + xadj[ghost + 1]
    return arcs


@kernel
def _fill_rows(graph: Csr, ids: Array, inner: int, local: Csr, weighted: bool) -> None:
    xadj, adjncy, _, weights = local
    for v in range(inner):
        shift = graph.xadj[ids[v]] - xadj[v] if weighted else 0
        for e in range(xadj[v], xadj[v + 1]):
            if weighted:
                weights[e] = graph.edge_weights[e + shift]
            if adjncy[e] >= inner:
                back = xadj[adjncy[e] + 1]
                adjncy[back], xadj[adjncy[e] + 1] = v, back + 1
                if weighted:
                    weights[back] = weights[e]
