"""Pass excess along paths of neighbouring blocks, by trading vertices of unequal weight.

Where the room that is left is smaller than a vertex, no single move fits. The difference of two
vertices that change places across a border can be as small as need be.
"""

from __future__ import annotations

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.kernels.jit import helper, kernel, step, wide
from partmap.kernels.refinement.moves import (
    State,
    border_by_block,
    cost_at,
    may_enter,
    move,
    stays_connected,
)
from partmap.tuning import kernel_presets as tuned

_FAR = 2**40


def trade(state: State) -> None:
    """The total excess never grows."""
    k, least, stalled = len(state.room), np.inf, 0
    offers = np.empty((2, tuned.TRADE_OFFERS + 1), np.int64), np.empty((2, tuned.TRADE_OFFERS + 1))
    mean_room = state.room.sum() / k
    while (
        mean_room >= 0
        and (excess := -state.room.clip(None, 0).sum())
        and stalled < tuned.TRADE_PATIENCE
    ):
        cancel.check()
        least, stalled = (
            min(least, excess),
            0 if excess < tuned.TRADE_PROGRESS * least else stalled + 1,
        )
        hops = np.where(state.room >= max(1, mean_room), 0, _FAR)
        starts, border = border_by_block(state)
        _count_hops(state, starts, border, hops, np.empty_like(hops))
        # From far to near, so that an excess goes its whole way in one pass.
        order = np.argsort(-hops, kind="stable")
        _pass(state, order, hops, starts, border, np.full(k, -1), offers)


@kernel
def _count_hops(state: State, starts: Array, border: Array, hops: Array, queue: Array) -> None:
    """Count the borders between each block and those whose `hops` are 0."""
    at = count = 0
    for block in range(len(hops)):
        queue[count] = block
        count += hops[block] == 0
    while at < count < len(hops):
        near, at = queue[at], at + 1
        for v in border[starts[near] : starts[near + 1]]:
            vertex = state.vertices[v]
            for j in range(vertex["first"], vertex["first"] + vertex["links"]):
                block = state.links[j]["block"]
                if hops[block] == _FAR and not vertex["fixed"]:
                    hops[block], queue[count], count = hops[near] + 1, block, count + 1


@helper
def _touches(state: State, v: int, block: int) -> bool:
    vertex = state.vertices[v]
    for j in range(vertex["first"], vertex["first"] + vertex["links"]):
        if state.links[j]["block"] == block:
            return True
    return False


@helper
def _cheapest(
    state: State, border: Array, source: int, target: int, vertices: Array, losses: Array
) -> int:
    """List the vertices that lose least by going from `source` to `target`, and count them."""
    count = 0
    for i in range(len(border)):
        v = wide(border[i])
        if (
            state.blocks[v] != source
            or state.vertices[v]["fixed"]
            or not _touches(state, v, target)
        ):
            continue
        if may_enter(state, v, target):
            loss, at = cost_at(state, v, target) - cost_at(state, v, source), count
            while at and losses[at - 1] > loss:
                vertices[at], losses[at], at = vertices[at - 1], losses[at - 1], at - 1
            vertices[at], losses[at], count = v, loss, min(count + 1, tuned.TRADE_OFFERS)
    return count


@helper
def _are_neighbours(state: State, v: int, u: int) -> bool:
    for e in range(state.graph.xadj[v], state.graph.xadj[v + 1]):
        if state.graph.adjncy[e] == u:
            return True
    return False


@step
def _trade_once(
    state: State,
    source: int,
    target: int,
    most: int,
    starts: Array,
    border: Array,
    offers: tuple[Array, Array],
) -> bool:
    """Pass on up to `most` of the load, as cheaply as can be for the excess that it removes."""
    (vertices, losses), loads = offers, state.graph.vertex_weights
    forth = _cheapest(
        state, border[starts[source] : starts[source + 1]], source, target, vertices[0], losses[0]
    )
    back = _cheapest(
        state, border[starts[target] : starts[target + 1]], target, source, vertices[1], losses[1]
    )
    best, partner, lowest = -1, -1, np.inf
    for i in range(forth):
        for j in range(-1, back):
            v, u = vertices[0, i], vertices[1, j] if j >= 0 else -1
            net = loads[v] - (loads[u] if j >= 0 else 0)
            if 0 < net <= most:
                loss = max(losses[0, i] + (losses[1, j] if j >= 0 else 0.0), 0.0) + 1e-9
                price = loss / min(net, -state.room[source])
                if price < lowest and (j < 0 or not _are_neighbours(state, v, u)):
                    best, partner, lowest = v, u, price
    if best < 0 or not stays_connected(state, best):
        return False
    move(state, best, target)
    if partner >= 0 and not (_touches(state, partner, source) and stays_connected(state, partner)):
        partner, best = best, -1  # undo it
    if partner >= 0:
        move(state, partner, source)
    return best >= 0


@kernel
def _pass(
    state: State,
    order: Array,
    hops: Array,
    starts: Array,
    border: Array,
    asked: Array,
    offers: tuple[Array, Array],
) -> None:
    for source in order:
        for i in range(starts[source], starts[source + 1] if state.room[source] < 0 else 0):
            vertex, j = state.vertices[border[i]], 0
            while j < vertex["links"] and state.room[source] < 0:
                target, j = wide(state.links[vertex["first"] + j]["block"]), j + 1
                if target == source or asked[target] == source:
                    continue
                asked[target], onward = source, hops[target] < hops[source]
                while state.room[source] < 0:
                    most = max(state.room[target], 0) - onward * state.room[source]
                    if most <= 0 or not _trade_once(
                        state, source, target, most, starts, border, offers
                    ):
                        break
