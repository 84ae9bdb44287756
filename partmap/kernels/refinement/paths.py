"""Pass single vertices of excess along the shortest paths of blocks to room.

When all blocks are nearly full, excess has far to go, and room is taken by whichever comes first.
A search from each overloaded block then costs only as much as the blocks that it meets.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import helper, kernel, step, wide
from partmap.kernels.refinement.moves import (
    State,
    border_by_block,
    cost_at,
    fits_extra,
    may_enter,
    move,
    stays_connected,
)

_DEAD_END = -1


class _Search(NamedTuple):
    starts: Array  # of each block in `border`
    border: Array  # the listed vertices, by the blocks that they were in at first
    seen: Array  # for each block: the number of the last search that met it, or `_DEAD_END`
    previous: Array  # the block from which it did
    queue: Array


def follow_paths(state: State) -> int:
    """Return how many vertices have moved."""
    scratch = np.zeros((3, len(state.room)), np.int64)
    return _follow_paths(state, _Search(*border_by_block(state), *scratch))


@helper
def _may_go(state: State, v: int, source: int) -> bool:
    is_free = state.blocks[v] == source and not state.vertices[v]["fixed"]
    return is_free and state.graph.vertex_weights[v] > 0


@step
def _nearest_room(state: State, search: _Search, origin: int, number: int) -> int:
    """The block at the end of a shortest path from `origin`, or -1."""
    starts, border, seen, previous, queue = search
    queue[0], seen[origin], at, count = origin, number, 0, 1
    while at < count:
        source, at = queue[at], at + 1
        for v in border[starts[source] : starts[source + 1]]:
            vertex, load = state.vertices[v], state.graph.vertex_weights[v]
            for i in range(vertex["links"] if _may_go(state, wide(v), source) else 0):
                block = wide(state.links[vertex["first"] + i]["block"])
                if seen[block] == number or seen[block] == _DEAD_END:
                    continue
                if may_enter(state, wide(v), block) and stays_connected(state, wide(v)):
                    queue[count], seen[block], previous[block] = block, number, source
                    count += 1
                    if state.room[block] >= load:
                        return block
    for i in range(count):
        seen[queue[i]] = _DEAD_END
    return -1


@step
def _pass_one(state: State, search: _Search, source: int, target: int, must_fit: bool) -> bool:
    """Move the vertex that loses least, and tell whether there was one."""
    best, lowest = -1, np.inf
    for at in range(search.starts[source], search.starts[source + 1]):
        v, touches = wide(search.border[at]), False
        vertex, load = state.vertices[v], state.graph.vertex_weights[v]
        for i in range(vertex["first"], vertex["first"] + vertex["links"]):
            touches |= state.links[i]["block"] == target
        if not touches or not _may_go(state, v, source) or (must_fit and load > state.room[target]):
            continue
        loss = cost_at(state, v, target) - cost_at(state, v, source)
        if loss < lowest and may_enter(state, v, target) and fits_extra(state, v, target):  # noqa: SIM102
            if stays_connected(state, v):
                best, lowest = v, loss
    if best >= 0:
        move(state, best, target)
    return best >= 0


@kernel
def _follow_paths(state: State, search: _Search) -> int:
    # Once a search is over, its queue holds the path, from the room back to the origin.
    path, moves, number = search.queue, 0, 0
    for origin in range(len(state.room)):
        while state.room[origin] < 0 and search.seen[origin] != _DEAD_END:
            number += 1
            path[0], hops, moves_before = _nearest_room(state, search, origin, number), 0, moves
            while path[hops] >= 0 and path[hops] != origin:
                path[hops + 1], hops = search.previous[path[hops]], hops + 1
            for hop in range(hops, 0, -1):
                if state.room[path[hop]] >= 0:
                    break
                if not _pass_one(state, search, path[hop], path[hop - 1], hop == 1):
                    break
                moves += 1
            if moves == moves_before:
                break
    return moves
