"""Give empty blocks a first vertex."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import group
from partmap.kernels.jit import helper, kernel, wide
from partmap.kernels.topology import Topology, distance
from partmap.tuning import kernel_presets as tuned


def seed_blocks(
    graph: Csr, topology: Topology, blocks: Array, capacity: Array, spare: Array, empty: Array
) -> None:
    """Move one of the `spare` vertices that fits into each `empty` block, in place.

    Each block gives up its own in the order listed.
    """
    k = len(capacity)
    starts, members = group(blocks[spare], k)
    donors = np.flatnonzero(np.diff(starts))
    chain = np.array([np.arange(-1, len(donors) + 1), np.arange(1, len(donors) + 3)])
    places = np.searchsorted(donors, empty)
    queues = starts[donors], starts[donors + 1], spare[members].astype(np.int64)
    _seed(graph, topology, blocks, capacity, empty, places, chain, queues)


@helper
def _loss(graph: Csr, topology: Topology, blocks: Array, v: int, target: int) -> float:
    loss = 0.0
    for e in range(graph.xadj[v], graph.xadj[v + 1]):
        there = wide(blocks[graph.adjncy[e]])
        longer = distance(topology, target, there) - distance(topology, wide(blocks[v]), there)
        loss += graph.edge_weights[e] * longer
    return loss


@kernel
def _seed(
    graph: Csr,
    topology: Topology,
    blocks: Array,
    capacity: Array,
    empty: Array,
    places: Array,
    chain: Array,
    queues: tuple[Array, Array, Array],
) -> None:
    """Donor d is at d + 1 in `chain`, whose rows skip spent ones downward and upward."""
    nexts, stops, spare = queues
    for i in range(len(empty)):
        best, lowest = -1, np.inf
        for side in range(2):
            at, asked = places[i] + side, 0
            while 0 < at <= len(nexts) and asked < tuned.DONORS:
                if nexts[at - 1] < stops[at - 1]:
                    v, asked = spare[nexts[at - 1]], asked + 1
                    loss = _loss(graph, topology, blocks, v, empty[i])
                    if loss < lowest and graph.vertex_weights[v] <= capacity[empty[i]]:
                        best, lowest = at - 1, loss
                after = chain[side, at]
                while 0 < after <= len(nexts) and nexts[after - 1] == stops[after - 1]:
                    after = chain[side, after]
                chain[side, at], at = after, after
        if best >= 0:
            blocks[spare[nexts[best]]] = empty[i]
            nexts[best] += 1
