"""Bring overloaded blocks under their capacity by moving the cheapest vertices."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.kernels.heap import Heap, clear, new_heap, pop, push
from partmap.kernels.jit import kernel, step, wide
from partmap.kernels.refinement.moves import (
    LISTED,
    State,
    best_move,
    cost_at,
    enlist,
    is_inside,
    may_enter,
    may_jump,
    move,
    stays_connected,
)
from partmap.kernels.refinement.trading import trade
from partmap.kernels.topology import UNIFORM
from partmap.tuning import kernel_presets as tuned

_FAR = 2**40


def overload(state: State) -> int:
    return -int(np.minimum(state.room, 0).sum())


def rebalance(state: State, *, jump: bool = True) -> bool:
    """Move vertices out of overloaded blocks, and tell whether all blocks now fit.

    Excess first flows across borders, through full blocks if need be, toward the nearest block
    with room. With `jump`, what is left is traded along such paths, and last of all goes to blocks
    that it does not touch.
    """
    least = overload(state)
    if least == 0:
        return True
    heap, hops = new_heap(state.graph.n), np.empty(len(state.room), np.int64)
    # Excess needs one round for each full block on its way, and makes no visible progress there.
    stalled = 0
    while least and stalled < 4 + len(hops) ** 0.5:
        if not _count_hops(state, hops) or not _drain(state, heap, hops, False):
            break
        now = overload(state)
        least, stalled = min(least, now), 0 if now < least else stalled + 1
    if jump and overload(state) and np.ptp(state.graph.vertex_weights):
        trade(state)
    if jump and overload(state):
        _drain(state, heap, hops[:0], True)
    return overload(state) == 0


@kernel
def _count_hops(state: State, hops: Array) -> bool:
    """Count the borders between each block and room. Tell whether any excess has a way there."""
    for block in range(len(hops)):
        hops[block] = _FAR
    changed = True
    while changed:
        changed = False
        for i in range(state.counts[LISTED]):
            v = wide(state.border[i])
            vertex, source, load = state.vertices[v], state.blocks[v], state.graph.vertex_weights[v]
            if vertex["fixed"] or load == 0 or hops[source] == 0:
                continue
            for j in range(vertex["first"], vertex["first"] + vertex["links"]):
                block = state.links[j]["block"]
                steps = 0 if state.room[block] >= load else hops[block] + 1
                if block != source and steps < hops[source] and may_enter(state, v, wide(block)):
                    if not stays_connected(state, v):
                        break
                    hops[source], changed = steps, True
    for block in range(len(hops)):  # noqa: SIM110
        if state.room[block] < 0 and hops[block] < _FAR:
            return True
    return False


@step
def _jump_target(state: State, v: int, cursor: int) -> tuple[int, float]:
    """A block with room for `v`: the cheapest with a number near its own, or the next to fit."""
    k, source, load = len(state.room), wide(state.blocks[v]), state.graph.vertex_weights[v]
    best, lowest = -1, np.inf
    if state.topology.kind != UNIFORM:
        for block in range(source - tuned.NEARBY, source + tuned.NEARBY):
            if 0 <= block < k and state.room[block] >= load and may_enter(state, v, block):
                cost = cost_at(state, v, block)
                if cost < lowest:
                    best, lowest = block, cost
    if best < 0:
        for ahead in range(k):
            block = (cursor + ahead) % k
            if state.room[block] >= load and may_enter(state, v, block):
                best, lowest = block, cost_at(state, v, block)
                break
    return best, cost_at(state, v, source) - lowest


@step
def _way_out(state: State, v: int, hops: Array, jump: bool, cursor: int) -> tuple[int, float]:
    """Where `v` would go to relieve its block, and a priority that favours little loss a load."""
    load = state.graph.vertex_weights[v]
    if state.room[state.blocks[v]] >= 0 or load == 0 or state.vertices[v]["fixed"]:
        return -1, 0.0
    enlist(state, v)
    if not stays_connected(state, v):
        return -1, 0.0
    target, gain = best_move(state, v, state.room, hops)
    if target < 0 and jump and may_jump(state, v):
        target, gain = _jump_target(state, v, cursor)
    useful = load if load < -state.room[state.blocks[v]] else -state.room[state.blocks[v]]
    return target, gain * useful if gain > 0 else gain / useful


@kernel
def _drain(state: State, heap: Heap, hops: Array, jump: bool) -> int:
    xadj, adjncy, loads, _ = state.graph
    moves = cursor = wide(0)
    for i in range(len(loads) if jump else state.counts[LISTED]):
        v = i if jump else wide(state.border[i])
        if state.room[state.blocks[v]] < 0 and (jump or not is_inside(state, v)):
            push(heap, v, np.inf)  # priced when it first comes out
    while heap.items[0]:
        v = pop(heap)
        target, priority = _way_out(state, v, hops, jump, cursor)
        if target < 0:
            continue
        if heap.items[0] and priority < heap.keys[1]:
            push(heap, v, priority)
            continue
        move(state, v, target)
        moves, cursor = moves + 1, target
        for e in range(xadj[v], xadj[v + 1]):
            if state.room[state.blocks[adjncy[e]]] < 0:
                push(heap, wide(adjncy[e]), np.inf)
    clear(heap)
    return moves
