"""Simulated annealing of the borders between blocks: the one loop, and the loss of the cut.

Heat lets a border wander across the plateaus that stop a greedy search, and cooling flattens it.
Capacities are soft here: a block may run a few vertices over at a price, so vertices trade places
even when every block is full. Rebalance afterwards.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from partmap.checks import Array
from partmap.kernels import rng as random
from partmap.kernels.jit import helper, kernel, wide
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
    tie_at,
)
from partmap.kernels.topology import UNIFORM, distance
from partmap.tuning import kernel_presets as tuned


class Cooling(NamedTuple):
    """A schedule, and the stretch of its sweeps that is to be made now."""

    temperatures: Array
    stiffness: Array  # the price of a squared excess, in each sweep
    first: int
    stop: int
    arcs_a_sweep: int  # that moves may go over; dense graphs skip sweeps to keep within it
    seed: Array


@helper
def to_a_neighbour(state: State, terms: Any, v: int, seed: Array) -> int:
    """Offer `v` one of the other blocks that it touches."""
    if is_inside(state, v):
        return -1
    vertex = state.vertices[v]
    first, links, source = vertex["first"], wide(vertex["links"]), state.blocks[v]
    pick = wide(0) if links <= 2 else random.below(seed, links)
    if links == 2 and state.links[first]["block"] != source:
        pick = random.draw(seed) & 1
    if state.links[first + pick]["block"] == source:
        pick = pick + 1 if pick + 1 < links else 0
    return wide(state.links[first + pick]["block"])


@helper
def _enter_nothing(state: State, terms: Any, v: int, target: int) -> None:
    pass


@helper
def _tidy_border(state: State, terms: Any, cooling: Cooling, sweep: int) -> None:
    if sweep % tuned.SWEEPS_A_PRUNING == tuned.SWEEPS_A_PRUNING - 1:
        prune_border(state)


def annealer(
    loss: Callable[[State, Any, int, int, float], float],
    offer: Callable[[State, Any, int, Array], int] = to_a_neighbour,
    enter: Callable[[State, Any, int, int], None] = _enter_nothing,
    after_sweep: Callable[[State, Any, Cooling, int], None] = _tidy_border,
) -> Callable[[State, Any, Cooling], None]:
    """Make the body of an objective's kernel. All arguments are helpers, and get its own `terms`.

    `offer` gives a block for a vertex, or -1. `loss` prices that move at some stiffness, in the
    unit of the temperatures. `enter` updates the terms just before a move is made.
    """

    def sweeps(state: State, terms: Any, cooling: Cooling) -> None:
        temperatures, stiffness, first, stop, arcs_a_sweep, seed = cooling
        for sweep in range(first, stop):
            is_behind = state.counts[ARCS_MOVED] // (sweep + 1) > arcs_a_sweep
            if is_behind and sweep < len(temperatures) - 1:
                continue
            for i in range(state.counts[LISTED]):
                v = wide(state.border[i])
                target = -1 if state.vertices[v]["fixed"] else offer(state, terms, v, seed)
                if target < 0 or not may_enter(state, v, target):
                    continue
                price = loss(state, terms, v, target, stiffness[sweep])
                if random.accepts(seed, price, temperatures[sweep]) and may_leave(state, v):
                    enter(state, terms, v, target)
                    move(state, v, target)
            after_sweep(state, terms, cooling, sweep)

    return helper(sweeps)


@helper
def edge_loss(state: State, v: int, target: int) -> float:
    """What the edges and the tie of `v` cost more in `target`."""
    vertex, source = state.vertices[v], wide(state.blocks[v])
    if state.topology.kind != UNIFORM:
        return cost_at(state, v, target) - cost_at(state, v, source)
    loss = tie_at(state, v, target) - tie_at(state, v, source)
    for i in range(vertex["first"], vertex["first"] + vertex["links"]):
        link = state.links[i]
        loss += link["weight"] * ((link["block"] == source) - (link["block"] == target))
    return loss


@helper
def per_distance(state: State, v: int, target: int, loss: float) -> float:
    """Each border anneals at the scale of its own distance, so near and far ones cool together."""
    if state.topology.kind == UNIFORM:
        return loss
    return loss / (distance(state.topology, wide(state.blocks[v]), target) + 1e-30)


class Thrift(NamedTuple):
    """Which offers are spared, where a loss takes a pass over the edges."""

    hub_degree: float  # past it, a vertex is offered a move only now and then
    most_lead: float  # of its edges into its own block over those into the one on offer


@helper
def thriftily(state: State, thrift: Thrift, v: int, seed: Array) -> int:
    """As `to_a_neighbour`."""
    vertex, degree = state.vertices[v], state.graph.xadj[v + 1] - state.graph.xadj[v]
    if not random.affords(seed, float(degree), thrift.hub_degree):
        return -1
    target, lead = to_a_neighbour(state, 0, v, seed), 0
    for i in range(vertex["first"], vertex["first"] + vertex["links"]):
        link = state.links[i]
        lead += link["edges"] * ((link["block"] == state.blocks[v]) - (link["block"] == target))
    return target if lead <= thrift.most_lead else -1


@helper
def _cut_loss(state: State, terms: int, v: int, target: int, stiffness: float) -> float:
    loss = per_distance(state, v, target, edge_loss(state, v, target))
    return loss + stiffness * crowding(state, v, target)


_sweeps = annealer(_cut_loss)


@kernel
def sweep_cut(state: State, cooling: Cooling) -> None:
    _sweeps(state, 0, cooling)


@kernel
def survey_border(state: State) -> tuple[float, float, float, float]:
    """Count the free vertices on a border, and add up their log edge weights, loads and degrees.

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
    return count, log_strength, load, degree
