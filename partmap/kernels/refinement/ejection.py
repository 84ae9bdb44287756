"""Balance small connected blocks by ejection chains.

An overloaded block ejects a vertex into a neighbour, which ejects another, until one lands in a
block with room. A block is judged with both of its changes made, since in a block of two or three
vertices either alone may part it. For pairs, the chains are a matching's augmenting paths.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.jit import helper, kernel, wide

_UNSEEN, _FIRST = -2, -1


class _Search(NamedTuple):
    graph: Csr
    blocks: Array
    pinned: Array
    room: Array
    most_room: Array  # with more, a block is below its floor
    pushers: Array  # the vertex that takes each one's place, `_FIRST` or `_UNSEEN`
    queue: Array
    marks: Array  # the last walk that met each vertex, and at the end the number of walks
    members: Array  # two rows of scratch, each as long as the largest block that may eject


def eject(
    graph: Csr, blocks: Array, pinned: Array, room: Array, most_room: Array, size: int, order: Array
) -> None:
    """Lower the overload in place. Only blocks of fewer than `size` vertices give any up."""
    pushers, queue = np.empty((2, graph.n), np.int32)
    scratch = np.zeros(graph.n + 1, np.int64), np.empty((2, size + 1), np.int32)
    search = _Search(graph, blocks, pinned, room, most_room, pushers, queue, *scratch)
    while (room < 0).any() and _round(search, order):
        cancel.check()


@helper
def _piece(search: _Search, row: int, start: int, block: int, guest: int, gone: int) -> int:
    """List what `start` reaches in `block`, with `guest` and without `gone`; 0 if it is large."""
    graph, marks, members = search.graph, search.marks, search.members
    marks[-1] += 1
    marks[start], members[row, 0], count, done = marks[-1], start, 1, 0
    while done < count:
        v, done = members[row, done], done + 1
        for e in range(graph.xadj[v], graph.xadj[v + 1]):
            u = graph.adjncy[e]
            if marks[u] != marks[-1] and u != gone and (search.blocks[u] == block or u == guest):
                if count == members.shape[1]:
                    return 0
                marks[u], members[row, count] = marks[-1], u
                count += 1
    return count


@helper
def _offer(search: _Search, start: int, block: int, guest: int, tail: int) -> int:
    """Queue the vertices that `block` can give up once it has `guest`, and return the new tail."""
    loads, members = search.graph.vertex_weights, search.members
    count = _piece(search, 0, start, block, guest, wide(-1))
    for i in range(count if count > 1 else 0):
        v = wide(members[0, i])
        if v == guest or search.pinned[v] or search.pushers[v] != _UNSEEN:
            continue
        gain = loads[v] - (loads[guest] if guest >= 0 else 0)
        room = search.room[block] + gain
        helps = gain > 0 if guest < 0 else gain >= 0 or room >= 0
        if not helps or (gain > 0 and room > search.most_room[block]):
            continue
        if _piece(search, 1, wide(members[0, 0 if i else 1]), block, guest, v) == count - 1:
            search.pushers[v], search.queue[tail] = guest, v
            tail += 1
    return tail


@helper
def _is_on_chain(search: _Search, v: int, block: int) -> bool:
    while v >= 0 and search.blocks[v] != block:
        v = wide(search.pushers[v])
    return v >= 0


@helper
def _shift(search: _Search, v: int, block: int) -> None:
    while v >= 0:
        left, load = wide(search.blocks[v]), search.graph.vertex_weights[v]
        search.room[left] += load
        search.room[block] -= load
        search.blocks[v] = block
        v, block = wide(search.pushers[v]), left


@helper
def _chain(search: _Search, start: int) -> bool:
    """Search breadth first. What a failed search has met stays closed for the rest of the round."""
    graph, head = search.graph, 0
    tail = _offer(search, start, wide(search.blocks[start]), wide(_FIRST), wide(0))
    while head < tail:
        v, head = wide(search.queue[head]), head + 1
        for e in range(graph.xadj[v], graph.xadj[v + 1]):
            block = wide(search.blocks[graph.adjncy[e]])
            if _is_on_chain(search, v, block):
                continue
            if search.room[block] >= graph.vertex_weights[v]:
                _shift(search, v, block)
                for i in range(tail):
                    search.pushers[search.queue[i]] = _UNSEEN
                return True
            tail = _offer(search, v, block, v, tail)
    return False


@kernel
def _round(search: _Search, order: Array) -> int:
    for v in range(len(order)):
        search.pushers[v] = _UNSEEN
    chains = 0
    for v in order:
        if search.room[search.blocks[v]] < 0 and search.pushers[v] == _UNSEEN:
            chains += _chain(search, wide(v))
    return chains
