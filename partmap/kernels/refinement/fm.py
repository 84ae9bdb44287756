"""Localized Fiduccia-Mattheyses search on the cost of a mapping."""

from __future__ import annotations

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.kernels import rng as random
from partmap.kernels.heap import Heap, clear, new_heap, pop, push
from partmap.kernels.jit import helper, kernel, step, wide
from partmap.kernels.refinement.moves import (
    ARCS_MOVED,
    LISTED,
    State,
    best_move,
    is_inside,
    may_leave,
    move,
)
from partmap.tuning import kernel_presets as tuned


def local_search(state: State, rng: np.random.Generator, rounds: int, patience: int) -> float:
    """Lower the cost without overloading any block, and return by how much.

    From each border vertex in turn, a search moves the best vertex nearby, uphill if need be. It
    gives up `patience` moves past the best point and goes back there.
    """
    n = state.graph.n
    scratch = np.zeros((4, n), np.int32)
    heap, seed = new_heap(n), random.new_state(rng)
    total = 0.0
    for stamp in range(1, rounds + 1):
        cancel.check()
        gain = _round(state, heap, scratch, seed, stamp, patience)
        total += gain
        if gain <= tuned.LEAST_GAIN * total:
            break
    return total


@step
def _search(
    state: State, heap: Heap, scratch: Array, start: int, stamp: int, patience: int
) -> float:
    # `seen` is `stamp` for a vertex that has moved in this round, and -stamp if that was undone.
    seen, moved, sources = scratch[0], scratch[1], scratch[2]
    xadj, adjncy, _, _ = state.graph
    no_rank = state.room[:0]
    count = kept = 0
    total = best = scale = 0.0
    push(heap, start, 0.0)
    while heap.items[0] and count - kept < patience:
        v = pop(heap)
        target, gain = best_move(state, v, state.room, no_rank)
        if target < 0 or not may_leave(state, v):
            continue
        if heap.items[0] and gain < heap.keys[1]:
            push(heap, v, gain)
            continue
        scale = abs(gain) if abs(gain) > scale else scale
        if best - total - gain > tuned.DEEPEST * scale or (
            count == 0 and _is_hopeless(state, v, gain)
        ):
            break
        moved[count], sources[count], seen[v] = v, state.blocks[v], stamp
        count += 1
        move(state, v, target)
        total += gain
        if total >= best:
            best, kept = total, count
        for e in range(xadj[v], xadj[v + 1]):
            u = wide(adjncy[e])
            vertex = state.vertices[u]
            if seen[u] != stamp and not vertex["fixed"] and vertex["links"] <= tuned.HUB_LINKS:
                block, gain = best_move(state, u, state.room, no_rank)
                if block >= 0:
                    push(heap, u, gain)
    clear(heap)
    for i in range(count - 1, kept - 1, -1):
        move(state, wide(moved[i]), wide(sources[i]))
        seen[moved[i]] = -stamp
    return best


@helper
def _is_hopeless(state: State, v: int, gain: float) -> bool:
    """Whether a first move loses so much of the vertex's own edge weight that it starts nothing."""
    vertex = state.vertices[v]
    weight = 0.0
    for i in range(vertex["first"], vertex["first"] + vertex["links"]):
        weight += state.links[i]["weight"]
    return gain < -tuned.HOPELESS * weight


@kernel
def _round(
    state: State, heap: Heap, scratch: Array, seed: Array, stamp: int, patience: int
) -> float:
    starts, count, xadj = scratch[3], 0, state.graph.xadj
    arcs = links = 1
    for i in range(state.counts[LISTED]):
        v = wide(state.border[i])
        if not is_inside(state, v) and not state.vertices[v]["fixed"]:
            starts[count] = v
            count += 1
            arcs += xadj[v + 1] - xadj[v]
            links += (xadj[v + 1] - xadj[v]) * state.vertices[v]["links"]
    # Each arc of a move searches a neighbour's links, which is slow where hubs touch many blocks.
    allowed = tuned.ARCS_A_START * min(1.0, tuned.FEW_LINKS * arcs / links)
    random.shuffle(seed, starts, wide(0), wide(count))
    gain, done = 0.0, state.counts[ARCS_MOVED]
    for i in range(count):
        v = wide(starts[i])
        if abs(scratch[0, v]) == stamp:
            continue
        if state.counts[ARCS_MOVED] - done < allowed * i + tuned.FREE_SEARCH:
            gain += _search(state, heap, scratch, v, stamp, patience)
        else:
            target, own = best_move(state, v, state.room, state.room[:0])
            if own > 0 and may_leave(state, v):
                move(state, v, target)
                gain += own
    return gain
