"""Label propagation through unbalanced states, for graphs in which most vertices lie on a border.

Each vertex in turn takes the block that it is tied to most, less a price on excess. The price
starts so low that a dense core can gather in one block, and rises until loosely tied vertices have
made way. Ties are added up afresh, so a sweep takes one pass however many blocks the hubs touch.
"""

from __future__ import annotations

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels import rng as random
from partmap.kernels.graphs.subgraphs import loads_of
from partmap.kernels.jit import helper, kernel, wide
from partmap.tuning import kernel_presets as tuned


def propagate(
    graph: Csr,
    blocks: Array,
    capacity: Array,
    pinned: Array | None,
    rng: np.random.Generator,
    sweeps: int,
) -> None:
    """Lower the cut in place. Blocks may end a little overloaded."""
    k, weight = len(capacity), max(1.0, float(graph.vertex_weights.sum()))
    strength, load = float(graph.edge_weights.sum()) / weight, weight / max(1, graph.n)
    gives = np.geomspace(
        max(tuned.SOFT * weight / k, load), max(tuned.HARD * load, 1e-3 * weight / k), sweeps
    )
    room, seed = (capacity - loads_of(graph, blocks, k)).astype(np.float64), random.new_state(rng)
    movers = np.arange(graph.n) if pinned is None else np.flatnonzero(~pinned)
    ties, touched = np.zeros(k), np.empty(k + 2, np.int32)
    for give, noise in zip(gives, np.linspace(tuned.NOISE, 0, sweeps), strict=True):
        cancel.check()
        _sweep(graph, blocks, room, movers, ties, touched, strength / give, noise, seed)


@kernel
def _sweep(
    graph: Csr,
    blocks: Array,
    room: Array,
    movers: Array,
    ties: Array,
    touched: Array,
    stiffness: float,
    noise: float,
    seed: Array,
) -> None:
    xadj, adjncy, loads, weights = graph
    roomiest = 0
    for v in movers:
        source, load, count, total = wide(blocks[v]), float(loads[v]), 0, 0.0
        for e in range(xadj[v], xadj[v + 1]):
            block = blocks[adjncy[e]]
            touched[count] = block
            count += (ties[block] == 0) & (weights[e] > 0)
            ties[block] += weights[e]
            total += weights[e]
        if count == 1 and touched[0] == source and room[source] >= 0:
            ties[source] = 0
            continue
        other = wide(random.below(seed, len(room)))
        roomiest = other if room[other] > room[roomiest] else roomiest
        touched[count] = roomiest
        room[source] += load
        jitter = noise * total / np.sqrt(xadj[v + 1] - xadj[v] + 1e-9)
        best, highest = source, ties[source] + 0.5 * jitter - _price(room[source], load) * stiffness
        for i in range(count + (room[source] < load)):
            block = wide(touched[i])
            rating = (
                ties[block] + jitter * random.uniform(seed) - _price(room[block], load) * stiffness
            )
            if rating > highest and block != source:
                best, highest = block, rating
        for i in range(count):
            ties[touched[i]] = 0
        blocks[v] = best
        room[best] -= load


@helper
def _price(room: float, load: float) -> float:
    return 0.5 * (min(room - load, 0.0) ** 2 - min(room, 0.0) ** 2)
