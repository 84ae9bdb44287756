"""Move nothing but the excess of the old blocks, straight to blocks that have room."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.arcs import run_starts
from partmap.kernels.graphs.borders import mark_border
from partmap.kernels.graphs.subgraphs import loads_of
from partmap.kernels.graphs.walks import breadth_first
from partmap.machine import Machine
from partmap.multilevel.instance import Instance
from partmap.tuning import presets


def without_excess(instance: Instance, start: Array, is_compact: bool) -> Array:
    """Whole vertices may leave a block a little too full, and only the first weight is heeded.

    The vertices that leave a block lie together if that `is_compact`, which takes a walk.
    """
    graph, halo, k = instance.graph, instance.halo, instance.balance.k
    held = loads_of(graph, start, k)
    loads = halo.sum(held)
    senders, receivers, amounts = _plan(instance, loads)
    if not len(amounts):
        return start
    # The transfers lie end to end on a line. Each process fills its stretch of each sender's.
    sent = np.bincount(senders, amounts, k)
    first, quota = (sent * (own / loads.clip(1)) for own in (halo.sum_before(held), held))
    order = _cheapest_first(instance, start, sent > 0, is_compact)
    blocks, weights = start[order], graph.vertex_weights[order]
    before, starts = np.cumsum(weights) - weights, run_starts(blocks)
    before -= np.repeat(before[starts], np.diff(np.flatnonzero(starts), append=len(order)))
    leaves = before < quota[blocks]
    places = ((np.cumsum(sent) - sent + first)[blocks] + before)[leaves]
    transfers = np.searchsorted(np.cumsum(amounts), places, "right").clip(max=len(amounts) - 1)
    pes = start.copy()
    pes[order[leaves]] = receivers[transfers]
    return pes


def _cheapest_first(instance: Instance, start: Array, sends: Array, is_compact: bool) -> Array:
    """The senders' vertices: by block, and then by their data for their load."""
    graph, anchors = instance.graph, instance.anchors
    assert anchors
    order = np.arange(graph.n)
    if is_compact:
        border = np.flatnonzero(mark_border(graph, start))
        roots = border[np.unique(start[border], return_index=True)[1]]
        order = breadth_first(graph, start, roots)
    is_able = sends[start] & (graph.vertex_weights > 0)
    order = order[(is_able if instance.fixed is None else is_able & (instance.fixed < 0))[order]]
    # As narrow floats, ratios that differ by rounding alone are equal.
    ratios = (anchors.ties[order] / (anchors.ties.max(initial=0) or 1)) / graph.vertex_weights[
        order
    ]
    return order[np.lexsort([ratios.astype(np.float32), start[order]])]


def _plan(instance: Instance, loads: Array) -> tuple[Array, Array, Array]:
    """Senders in order, their receivers and the loads. Floors are filled before other room."""
    floor = np.zeros_like(loads) if instance.floor is None else instance.floor
    excess = (loads - instance.balance.capacity).clip(0)
    lack = (floor - loads).clip(0)
    room = (instance.balance.capacity - loads).clip(0) - lack
    spare = (loads - floor).clip(0) - excess
    transfers = _matched(instance.machine, excess, lack)
    transfers += _matched(instance.machine, excess, room) + _matched(instance.machine, spare, lack)
    senders, receivers, amounts = np.array(sorted(transfers), np.int64).reshape(-1, 3).T
    return senders, receivers, amounts


def _matched(machine: Machine, supply: Array, demand: Array) -> list[tuple[int, int, int]]:
    """Each sender serves the nearest receivers first. Both arrays are used up in place."""
    transfers, waiting = [], np.flatnonzero(demand > 0)[::-1].tolist()
    for sender in np.flatnonzero(supply > 0).tolist():
        if 0 < len(waiting) <= presets.NEAREST_RECEIVERS:
            order = np.argsort(-machine.distance(sender, waiting).astype(float), kind="stable")
            waiting = np.array(waiting)[order].tolist()
        while waiting and supply[sender]:
            amount = int(min(supply[sender], demand[waiting[-1]]))
            transfers.append((sender, waiting[-1], amount))
            supply[sender] -= amount
            demand[waiting[-1]] -= amount
            if not demand[waiting[-1]]:
                waiting.pop()
    return transfers
