"""Annealing by swaps, for mappings with at most one vertex on each PE."""

from __future__ import annotations

import math

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels import rng as random
from partmap.kernels.graphs.subgraphs import cost_of
from partmap.kernels.jit import helper, kernel, wide
from partmap.kernels.topology import Topology, distance
from partmap.tuning import kernel_presets as tuned


def anneal_swaps(
    graph: Csr,
    topology: Topology,
    pes: Array,
    capacity: Array,
    steps: Array,
    rng: np.random.Generator,
    offers: int,
    heat: float,
) -> Array:
    """Return the cheapest mapping seen while cooling from `heat` times a vertex's mean cost.

    An offer takes a vertex to one of the `steps` from a neighbour's PE, in exchange for whatever
    is there.
    """
    best, lowest = pes, cost_of(graph, topology, pes)
    if lowest == 0:
        return pes
    pes, seed = pes.copy(), random.new_state(rng)
    holders = np.full(len(capacity), -1, np.int32)
    holders[pes] = np.arange(graph.n)
    cost = lowest
    for fraction in np.linspace(1, 0, tuned.SWAP_STAGES) ** 2:
        cancel.check()
        temperature = heat * fraction * cost / graph.n
        _offer(
            graph,
            topology,
            pes,
            holders,
            capacity,
            steps,
            seed,
            offers // tuned.SWAP_STAGES,
            temperature,
        )
        cost = cost_of(graph, topology, pes)
        if cost < lowest:
            best, lowest = pes.copy(), cost
    return best


@helper
def _loss(graph: Csr, topology: Topology, pes: Array, v: int, partner: int, target: int) -> float:
    """What taking `v` to `target` adds. The edge to its partner keeps its length."""
    xadj, adjncy, _, weights = graph
    loss, source = 0.0, wide(pes[v])
    for e in range(xadj[v], xadj[v + 1]):
        if adjncy[e] != partner:
            other = wide(pes[adjncy[e]])
            longer = distance(topology, target, other) - distance(topology, source, other)
            loss += weights[e] * longer
    return loss


@kernel
def _offer(
    graph: Csr,
    topology: Topology,
    pes: Array,
    holders: Array,
    capacity: Array,
    steps: Array,
    seed: Array,
    offers: int,
    temperature: float,
) -> None:
    xadj, adjncy, loads, _ = graph
    hub_degree = tuned.SWAP_HUB * len(adjncy) / len(pes)
    for i in range(offers):
        v = i % len(pes)
        if xadj[v] == xadj[v + 1]:
            continue
        anchor = pes[adjncy[xadj[v] + random.below(seed, xadj[v + 1] - xadj[v])]]
        source = wide(pes[v])
        target = (anchor + steps[random.below(seed, len(steps))]) % len(holders)
        u = wide(holders[target])
        if u == v or loads[v] > capacity[target] or (u >= 0 and loads[u] > capacity[source]):
            continue
        if u >= 0 and not random.affords(seed, float(xadj[u + 1] - xadj[u]), hub_degree):
            continue
        loss = _loss(graph, topology, pes, v, u, target)
        if u >= 0:
            loss += _loss(graph, topology, pes, u, v, source)
        if loss <= 0 or loss < -temperature * math.log(random.uniform(seed) + 1e-12):
            pes[v], holders[target], holders[source] = target, v, u
            if u >= 0:
                pes[u] = source
