"""Simulated annealing of the borders between blocks.

Heat lets a border wander across the plateaus that stop a greedy search, and cooling flattens it.
Capacities are soft here: a block may run a few vertices over at a price, so vertices trade places
even when every block is full. Rebalance afterwards.
"""

from __future__ import annotations

import math

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.kernels import rng as random
from partmap.kernels.jit import kernel, step, wide
from partmap.kernels.refinement.moves import (
    ARCS_MOVED,
    LISTED,
    State,
    cost_at,
    crowding,
    is_inside,
    may_enter,
    may_leave,
    move,
    prune_border,
)
from partmap.kernels.topology import UNIFORM, distance
from partmap.tuning import kernel_presets as tuned


def anneal(state: State, rng: np.random.Generator, sweeps: int) -> None:
    """Offer each border vertex a move `sweeps` times while cooling."""
    strength, load, degree = typical_border_vertex(state) if sweeps else (0, 0, 0)
    if strength == 0:
        return
    temperatures = temperatures_for(strength, degree, sweeps)
    stiffness, seed = stiffening(state, load, sweeps) * strength, random.new_state(rng)
    # Moves are dear in a dense graph, so there the schedule skips ahead to keep within its work.
    work = tuned.ARCS_AN_OFFER * int(state.counts[LISTED]) + tuned.FREE_ARCS
    done = state.counts[ARCS_MOVED]
    batch, at = max(4, 2_000_000 // int(state.counts[LISTED])), 0  # short calls let Ctrl-C through
    while at < sweeps:
        cancel.check()
        _sweeps(state, temperatures[at : at + batch], stiffness[at : at + batch], work, seed)
        at = max(at + batch, min(sweeps - 1, (state.counts[ARCS_MOVED] - done) // work))


def temperatures_for(strength: float, degree: float, sweeps: int) -> Array:
    """The more edges share a vertex's weight, the more ways a border has to melt."""
    heat = np.linspace(tuned.HOT, tuned.COLD, sweeps)
    return heat * strength * min(1, tuned.SPARSE / degree) ** tuned.POWER


def stiffening(state: State, load: float, sweeps: int) -> Array:
    """The price of a squared excess in each sweep, where a typical vertex has this `load`."""
    block = float(state.graph.vertex_weights.sum()) / len(state.room)
    give = max(1.0, min(tuned.GIVE_VERTICES * load, tuned.GIVE_SHARE * block))
    return 10 ** np.linspace(-1, 0, sweeps) / give**2


@kernel
def typical_border_vertex(state: State) -> tuple[float, float, float]:
    """The geometric mean of the border's edge weight a vertex, its mean load, and its degree.

    Light edges count for less in the degree, which is (Σw)² / Σw².
    """
    log_strength = load = degree = count = 0.0
    for i in range(state.counts[LISTED]):
        v = state.border[i]
        vertex = state.vertices[v]
        strength = 0.0
        for j in range(vertex["first"], vertex["first"] + vertex["links"]):
            strength += state.links[j]["weight"]
        if strength > 0 and not vertex["fixed"]:
            log_strength += math.log(strength)
            load += state.graph.vertex_weights[v]
            squares = 1e-300
            for e in range(state.graph.xadj[v], state.graph.xadj[v + 1]):
                squares += (state.graph.edge_weights[e] / strength) ** 2
            degree, count = degree + 1 / squares, count + 1
    if count == 0:
        return 0.0, 0.0, 0.0
    return math.exp(log_strength / count), load / count, degree / count


@step
def _offer(state: State, v: int, temperature: float, stiffness: float, seed: Array) -> None:
    vertex = state.vertices[v]
    first, links, source = vertex["first"], wide(vertex["links"]), wide(state.blocks[v])
    pick = wide(0) if links <= 2 else random.below(seed, links)
    if links == 2 and state.links[first]["block"] != source:
        pick = random.draw(seed) & 1
    if state.links[first + pick]["block"] == source:
        pick = pick + 1 if pick + 1 < links else 0
    target = wide(state.links[first + pick]["block"])
    if not may_enter(state, v, target):
        return
    if state.topology.kind == UNIFORM:
        loss = -state.links[first + pick]["weight"]
        for i in range(first, first + links):
            if state.links[i]["block"] == source:
                loss += state.links[i]["weight"]
                break
    else:
        # Each border anneals at the scale of its own distance, so near and far ones cool together.
        loss = cost_at(state, v, target) - cost_at(state, v, source)
        loss /= distance(state.topology, source, target) + 1e-30
    loss += stiffness * crowding(state, v, target)
    if random.accepts(seed, loss, temperature) and may_leave(state, v):
        move(state, v, target)


@kernel
def _sweeps(state: State, temperatures: Array, stiffness: Array, work: int, seed: Array) -> None:
    border, done = state.border, state.counts[ARCS_MOVED]
    for sweep in range(len(temperatures)):
        if state.counts[ARCS_MOVED] - done > work * (sweep + 1) and sweep < len(temperatures) - 1:
            continue
        stop = state.counts[LISTED]
        for i in range(stop):
            v = wide(border[i])
            if not is_inside(state, v) and not state.vertices[v]["fixed"]:
                _offer(state, v, temperatures[sweep], stiffness[sweep], seed)
        if sweep % 4 == 3:
            prune_border(state)
