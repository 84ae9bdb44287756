"""Bring blocks up to their floor by pulling in the cheapest vertices: `rebalance` in reverse."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.kernels.heap import Heap, clear, new_heap, pop, push
from partmap.kernels.jit import helper, kernel, step, wide
from partmap.kernels.refinement.moves import (
    LISTED,
    State,
    border_by_block,
    cost_at,
    enlist,
    fits_extra,
    keeps_floor,
    may_enter,
    may_jump,
    move,
    stays_connected,
)
from partmap.tuning import kernel_presets as tuned

_FAR = 2**40


def shortfall(state: State) -> int:
    return int(np.maximum(state.room - state.most_room, 0).sum())


def raise_floors(state: State, *, jump: bool = True) -> None:
    """No block is overloaded for it, and none is emptied.

    Load is drawn across borders, through blocks at their own floor if need be, from the nearest
    block with some to spare. With `jump`, a block that is still short takes vertices from anywhere.
    """
    if not (least := shortfall(state)):
        return
    heap, hops, stalled = new_heap(state.graph.n), np.empty(len(state.room), np.int64), 0
    while least and stalled < min(tuned.MOST_STALLS, 4 + len(hops) ** 0.5):
        _count_hops(state, *border_by_block(state), hops, np.empty_like(hops))
        if not _pull(state, heap, hops, False):
            break
        now = shortfall(state)
        least, stalled = min(least, now), 0 if now < least else stalled + 1
    if jump and shortfall(state):
        _pull(state, heap, hops, True)


@helper
def _is_short(state: State, block: int) -> bool:
    return state.room[block] > state.most_room[block]


@helper
def _may_take(state: State, v: int, block: int) -> bool:
    load = state.graph.vertex_weights[v]
    if not 0 < load <= state.room[block] or block == state.blocks[v] or state.vertices[v]["fixed"]:
        return False
    return may_enter(state, v, block) and fits_extra(state, v, block)


@kernel
def _count_hops(state: State, starts: Array, border: Array, hops: Array, queue: Array) -> None:
    """Count the borders between each block and load that can be spared."""
    at = count = 0
    for block in range(len(hops)):
        hops[block] = _FAR
    for v in border:
        if keeps_floor(state, wide(v)):
            count = _reach_takers(state, wide(v), wide(0), hops, queue, wide(count))
    while at < count:
        source, at = queue[at], at + 1
        for v in border[starts[source] : starts[source + 1]]:
            count = _reach_takers(state, wide(v), hops[source] + 1, hops, queue, wide(count))


@helper
def _reach_takers(state: State, v: int, steps: int, hops: Array, queue: Array, count: int) -> int:
    """Queue the blocks that could take `v` and have not been reached. Return the queue's length."""
    vertex = state.vertices[v]
    for j in range(vertex["first"], vertex["first"] + vertex["links"]):
        block = wide(state.links[j]["block"])
        if hops[block] == _FAR and _may_take(state, v, block):
            hops[block], queue[count], count = steps, block, count + 1
    return count


@step
def _best_taker(state: State, v: int, hops: Array, needy: int) -> tuple[int, float]:
    """The short block that `v` touches and costs least in, or else `needy` unless that is -1."""
    enlist(state, v)
    vertex, source, spare = state.vertices[v], wide(state.blocks[v]), keeps_floor(state, v)
    # A block lends only down to half its floor, so that it is never emptied.
    lack = state.room[source] - state.most_room[source] + state.graph.vertex_weights[v]
    lends = 2 * lack <= state.floor[source]
    best, lowest = -1, np.inf
    for j in range(vertex["first"], vertex["first"] + vertex["links"]):
        block = wide(state.links[j]["block"])
        gives = spare or (lends and needy < 0 and hops[source] < hops[block])
        if gives and _is_short(state, block) and _may_take(state, v, block):
            cost = cost_at(state, v, block)
            if cost < lowest:
                best, lowest = block, cost
    if best < 0 and needy >= 0 and spare and may_jump(state, v) and _may_take(state, v, needy):
        best, lowest = needy, cost_at(state, v, needy)
    return best, (cost_at(state, v, source) - lowest) / max(1, state.graph.vertex_weights[v])


@kernel
def _pull(state: State, heap: Heap, hops: Array, jump: bool) -> int:
    xadj, adjncy, loads, _ = state.graph
    moves, needy = 0, wide(0 if jump else -1)
    for i in range(len(loads) if jump else state.counts[LISTED]):
        v = i if jump else wide(state.border[i])
        vertex, wanted = state.vertices[v], jump
        for j in range(vertex["first"], vertex["first"] + vertex["links"]):
            wanted |= _is_short(state, wide(state.links[j]["block"]))
        if wanted and not vertex["fixed"]:
            push(heap, v, np.inf)  # priced when it first comes out
    while heap.items[0]:
        while jump and needy < len(hops) and not _is_short(state, needy):
            needy += 1
        if needy == len(hops):
            break
        v = pop(heap)
        target, priority = _best_taker(state, v, hops, needy)
        if target >= 0 and heap.items[0] and priority < heap.keys[1]:
            push(heap, v, priority)
        elif target >= 0 and stays_connected(state, v):
            move(state, v, target)
            moves += 1
            for e in range(xadj[v], xadj[v + 1]):
                if state.blocks[adjncy[e]] != target and not state.vertices[adjncy[e]]["fixed"]:
                    push(heap, wide(adjncy[e]), np.inf)
    clear(heap)
    return moves
