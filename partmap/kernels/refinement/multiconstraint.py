"""Rebalance several vertex weights at once.

A block that is full in one weight may have room in another, so excess cannot simply flow toward
room. Moves lower the sum of squared excesses instead, those that cost least for it first.
"""

from __future__ import annotations

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.kernels.heap import Heap, clear, new_heap, pop, push
from partmap.kernels.jit import helper, kernel, step, wide
from partmap.kernels.refinement.moves import (
    LISTED,
    State,
    cost_at,
    crowding,
    enlist,
    is_inside,
    may_enter,
    may_jump,
    move,
    stays_connected,
)
from partmap.kernels.refinement.rebalance import rebalance
from partmap.tuning import kernel_presets as tuned


def rebalance_multiconstraint(state: State, *, jump: bool = True) -> bool:
    """Tell whether all blocks now fit in all weights."""
    if _fits(state):
        return True
    heap, rooms = new_heap(state.graph.n), np.column_stack([state.room, state.extra_room])
    loads = np.append(state.graph.vertex_weights.mean(), state.extra.mean(axis=0))
    slack = np.maximum(rooms.mean(axis=0), loads)
    for share, jumps in tuned.STAGES * 2 if jump else tuned.STAGES[:3]:
        margins = (share * slack).astype(np.int64)
        _shift(state, -margins)
        for _ in range(tuned.PASSES):
            cancel.check()
            if _relieve(state, heap, margins, jumps) <= 0:
                break
        _shift(state, margins)
        if _fits(state):
            return True
    return False


def _fits(state: State) -> bool:
    return bool(state.room.min() >= 0 and state.extra_room.min() >= 0)


def _shift(state: State, margins: Array) -> None:
    state.room[:] += margins[0]
    state.extra_room[:] += margins[1:]


@helper
def _is_over(state: State, block: int, margins: Array, truly: bool) -> bool:
    over = state.room[block] + truly * margins[0] < 0
    for j in range(state.extra.shape[1]):
        over |= state.extra_room[block, j] + truly * margins[j + 1] < 0
    return over


@step
def _best_relief(state: State, v: int, jump: bool) -> tuple[int, float]:
    enlist(state, v)
    vertex, source, k = state.vertices[v], wide(state.blocks[v]), len(state.room)
    others = (
        (k if k < tuned.MOST_TARGETS else tuned.MOST_TARGETS) if jump and may_jump(state, v) else 0
    )
    best, highest, stay = -1, -np.inf, cost_at(state, v, source)
    for i in range(vertex["links"] + others):
        if i < vertex["links"]:
            block = wide(state.links[vertex["first"] + i]["block"])
        else:
            block = (v * tuned.MOST_TARGETS + i) % k
        relief = (
            -crowding(state, v, block) if block != source and may_enter(state, v, block) else 0.0
        )
        if relief > 0:
            gain = stay - cost_at(state, v, block) - 1e-9
            priority = gain * relief if gain > 0 else gain / relief
            if priority > highest:
                best, highest = block, priority
    return best, highest


@kernel
def _relieve(state: State, heap: Heap, margins: Array, jump: bool) -> int:
    """Return the number of moves, or -1 as soon as all blocks truly fit."""
    xadj, adjncy, loads, _ = state.graph
    moves = over = 0
    for block in range(len(state.room)):
        over += _is_over(state, block, margins, True)
    for i in range(len(loads) if jump else state.counts[LISTED]):
        v = i if jump else wide(state.border[i])
        if _is_over(state, wide(state.blocks[v]), margins, False) and (
            jump or not is_inside(state, v)
        ):
            push(heap, v, np.inf)  # priced when it first comes out
    while heap.items[0] and over and moves < len(loads):
        v = pop(heap)
        source = wide(state.blocks[v])
        if state.vertices[v]["fixed"] or not _is_over(state, source, margins, False):
            continue
        target, priority = _best_relief(state, v, jump)
        if target >= 0 and heap.items[0] and priority < heap.keys[1]:
            push(heap, v, priority)
        elif target >= 0 and stays_connected(state, v):
            over -= _is_over(state, source, margins, True) + _is_over(state, target, margins, True)
            move(state, v, target)
            over += _is_over(state, source, margins, True) + _is_over(state, target, margins, True)
            moves += 1
            for e in range(xadj[v], xadj[v + 1]):
                push(heap, wide(adjncy[e]), np.inf)
    clear(heap)
    return moves if over else -1


def rebalance_all(state: State, *, jump: bool = True) -> bool:
    """Tell whether all blocks now fit, in every weight."""
    return (rebalance_multiconstraint if state.extra.size else rebalance)(state, jump=jump)
