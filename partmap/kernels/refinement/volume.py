"""The loss of the communication volume: a vertex is sent once to each other block it touches."""

from __future__ import annotations

from typing import NamedTuple

from partmap.checks import Array
from partmap.kernels.jit import helper, kernel, wide
from partmap.kernels.refinement.anneal import (
    Cooling,
    Thrift,
    annealer,
    per_distance,
    thriftily,
)
from partmap.kernels.refinement.moves import State, copies_changed, crowding, tie_at
from partmap.kernels.topology import distance


class VolumeTerms(NamedTuple):
    sizes: Array
    thrift: Thrift


@helper
def _offer(state: State, terms: VolumeTerms, v: int, seed: Array) -> int:
    return thriftily(state, terms.thrift, v, seed)


@helper
def _loss(state: State, terms: VolumeTerms, v: int, target: int, stiffness: float) -> float:
    vertex, source, topology = state.vertices[v], wide(state.blocks[v]), state.topology
    loss, sizes = tie_at(state, v, target) - tie_at(state, v, source), terms.sizes
    for i in range(vertex["first"], vertex["first"] + vertex["links"]):
        block = wide(state.links[i]["block"])
        loss += sizes[v] * (distance(topology, target, block) - distance(topology, source, block))
    for e in range(state.graph.xadj[v], state.graph.xadj[v + 1]):
        u = wide(state.graph.adjncy[e])
        home = wide(state.blocks[u])
        is_added, is_dropped = copies_changed(state, u, source, target)
        if is_added:
            loss += sizes[u] * distance(topology, home, target)
        if is_dropped:
            loss -= sizes[u] * distance(topology, home, source)
    return per_distance(state, v, target, loss) + stiffness * crowding(state, v, target)


_sweeps = annealer(_loss, _offer)


@kernel
def sweep_volume(state: State, terms: VolumeTerms, cooling: Cooling) -> None:
    _sweeps(state, terms, cooling)
