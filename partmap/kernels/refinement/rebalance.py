"""Bring overloaded blocks under their capacity by moving the cheapest vertices."""

from __future__ import annotations

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.kernels.heap import Heap, clear, new_heap, pop, push
from partmap.kernels.jit import kernel, step, wide
from partmap.kernels.refinement.moves import (
    LISTED,
    State,
    best_move,
    border_by_block,
    cost_at,
    enlist,
    is_inside,
    may_enter,
    may_jump,
    move,
    stays_connected,
)
from partmap.kernels.refinement.paths import follow_paths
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
    # Excess makes no visible progress while it passes through full blocks.
    patience, rounds, stalled = min(tuned.MOST_STALLS, 4 + len(hops) ** 0.5), 0, 0
    while least and stalled < patience:
        cancel.check()
        rounds += 1
        takes_paths = rounds > tuned.BULK_ROUNDS and _suits_paths(state, least)
        if not (takes_paths and follow_paths(state)) and not _pass_on(state, heap, hops):
            break
        now = overload(state)
        least, stalled = min(least, now), 0 if now < least else stalled + 1
    if jump and overload(state) and np.ptp(state.graph.vertex_weights):
        trade(state)
    if jump and overload(state):
        _drain(state, heap, hops[:0], True)
    return overload(state) == 0


def _suits_paths(state: State, excess: int) -> bool:
    """Much excess is quicker to move in bulk, and unequal vertices would get stuck on the way."""
    loads = state.graph.vertex_weights
    heaviest = int(loads.max())
    return excess <= len(state.room) * heaviest and bool(((loads == heaviest) | (loads == 0)).all())


def _pass_on(state: State, heap: Heap, hops: Array) -> bool:
    """Move all excess one border nearer to room, and tell whether any could."""
    _count_hops(state, *border_by_block(state), hops, np.empty_like(hops))
    return bool((hops[state.room < 0] < _FAR).any() and _drain(state, heap, hops, False))


@kernel
def _count_hops(state: State, starts: Array, border: Array, hops: Array, queue: Array) -> None:
    """Count the borders between blocks and room, outwards until all excess has been reached."""
    (xadj, adjncy, loads, _), at, count, missing = state.graph, 0, 0, 0
    for source in range(len(hops)):
        hops[source] = _FAR
        for v in border[starts[source] : starts[source + 1]]:
            if _touches_room(state, wide(v)):
                hops[source], queue[count], count = 0, source, count + 1
                break
        missing += hops[source] == _FAR and state.room[source] < 0
    while at < count and missing:
        target, at = queue[at], at + 1
        for u in border[starts[target] : starts[target + 1]]:
            for v in adjncy[xadj[u] : xadj[u + 1]]:
                source = state.blocks[v]
                if hops[source] < _FAR or state.vertices[v]["fixed"] or loads[v] == 0:
                    continue
                if may_enter(state, wide(v), target) and stays_connected(state, wide(v)):
                    hops[source], queue[count], count = hops[target] + 1, source, count + 1
                    missing -= state.room[source] < 0


@step
def _touches_room(state: State, v: int) -> bool:
    vertex, load = state.vertices[v], state.graph.vertex_weights[v]
    for i in range(0 if vertex["fixed"] or load == 0 else vertex["links"]):
        block = wide(state.links[vertex["first"] + i]["block"])
        if block != state.blocks[v] and state.room[block] >= load and may_enter(state, v, block):
            return stays_connected(state, v)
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
