"""The loss of a move for vertices that are tied to their old blocks.

A penalty on excess alone would have to outweigh the ties, and would then freeze the borders. So
each block also has a pressure, the Lagrange multiplier of its capacity, which rises for as long as
the block is overloaded. Once the pressure that a move relieves is as large as the price of
migrating, the move is judged by its edges alone. So the cut decides among the ways to move equally
little. On a tree, each domain has a pressure as well.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels import rng as random
from partmap.kernels.jit import helper, kernel, wide
from partmap.kernels.refinement.anneal import (
    Cooling,
    annealer,
    edge_loss,
    per_distance,
    to_a_neighbour,
)
from partmap.kernels.refinement.moves import State, enlist, may_jump, prune_border
from partmap.machine import Machine, Tree
from partmap.tuning import kernel_presets as tuned

_NO_FLOOR = 2**62


class Pressures(NamedTuple):
    """The blocks come first among the domains. The values carry over from level to level."""

    domains: Array  # int32; for each block, itself and then the larger domains that it lies in
    distances: Array  # for each of those columns, what leaving such a domain adds to a distance
    values: Array  # for each domain and vertex weight; the price of a unit of load, at distance 1


def pressures_of(machine: Machine, weights: int = 1) -> Pressures:
    """All zero, for this many weights a vertex."""
    k = machine.num_pes
    columns, distances = [np.arange(k)], np.ones(1)
    if isinstance(machine, Tree) and machine.num_levels > 1:
        for level in range(machine.num_levels - 1):
            columns.append(machine.domains(level) + columns[-1][-1] + 1)
        distances = np.diff(machine.distances.astype(np.float64), prepend=0).clip(0)
    elif not isinstance(machine, Tree) and k > 1:
        distances[0] = machine.distance(columns[0][1:], columns[0][:-1]).mean()
    distances[0] = distances[0] or 1e-9 * (distances.max() or 1)  # blocks must fit all the same
    values = np.zeros((columns[-1][-1] + 1, weights))
    return Pressures(np.column_stack(columns).astype(np.int32), distances, values)


class PressureTerms(NamedTuple):
    pressures: Pressures
    excess: Array  # for each domain and vertex weight
    spans: Array  # its capacity less its floor
    jumps: bool  # whether vertices are also offered blocks that they do not touch


def sweep_with_pressures(state: State, pressures: Pressures, jumps: bool, cooling: Cooling) -> None:
    """The pressures change too. They see to the floors, so no move is barred for those."""
    excess, spans = np.zeros(pressures.values.shape), np.full(pressures.values.shape, np.inf)
    spans[: len(state.room), 0] = np.where(state.floor > 0, state.most_room, np.inf)
    unbarred = state._replace(most_room=np.full(len(state.room), _NO_FLOOR))
    _find_excess(state, pressures, excess)
    _sweep(unbarred, PressureTerms(pressures, excess, spans, jumps), cooling)


def worth_of_excess(state: State, pressures: Pressures) -> float:
    """What the excess and the room of all domains are worth at their pressures."""
    excess, scales = np.zeros(pressures.values.shape), np.zeros(len(pressures.values))
    _find_excess(state, pressures, excess)
    scales[pressures.domains] = pressures.distances
    return float(scales @ (pressures.values.clip(0) * excess).sum(axis=1))


@kernel
def _find_excess(state: State, pressures: Pressures, excess: Array) -> None:
    for block in range(len(state.room)):
        for domain in pressures.domains[block]:
            excess[domain, 0] -= state.room[block]
            for j in range(state.extra.shape[1]):
                excess[domain, j + 1] -= state.extra_room[block, j] * state.extra_scale[j]


@helper
def _load(state: State, v: int, j: int) -> float:
    if j == 0:
        return float(state.graph.vertex_weights[v])
    return state.extra[v, j - 1] * state.extra_scale[j - 1]


@helper
def _price(pressure: float, excess: float, span: float, stiffness: float) -> float:
    """Of one more unit of load in a domain: positive if it is full, negative if it lacks load."""
    price = pressure + stiffness * excess
    return max(price, 0.0) + min(price + stiffness * span, 0.0)


@helper
def _loss(state: State, terms: PressureTerms, v: int, target: int, stiffness: float) -> float:
    (domains, distances, values), excess, spans, _ = terms
    loss = edge_loss(state, v, target)
    for i in range(len(distances)):
        here, there = domains[state.blocks[v], i], domains[target, i]
        for j in range(excess.shape[1] if here != there else 0):
            load = _load(state, v, j)
            rise = _price(values[there, j], excess[there, j] + load / 2, spans[there, j], stiffness)
            rise -= _price(values[here, j], excess[here, j] - load / 2, spans[here, j], stiffness)
            loss += distances[i] * load * rise
    return per_distance(state, v, target, loss)


@helper
def _enter(state: State, terms: PressureTerms, v: int, target: int) -> None:
    domains = terms.pressures.domains
    for i in range(domains.shape[1]):
        for j in range(terms.excess.shape[1]):
            terms.excess[domains[state.blocks[v], i], j] -= _load(state, v, j)
            terms.excess[domains[target, i], j] += _load(state, v, j)


@helper
def _offer(state: State, terms: PressureTerms, v: int, seed: Array) -> int:
    if terms.jumps and random.uniform(seed) < tuned.JUMP_SHARE and may_jump(state, v):
        target = _roomy_block(state, wide(state.blocks[v]), seed)
        return target if target != state.blocks[v] else -1
    return to_a_neighbour(state, terms, v, seed)


@helper
def _roomy_block(state: State, source: int, seed: Array) -> int:
    """The roomiest of a few, so that pieces are few and large. Near numbers tend to be near PEs."""
    k, best = len(state.room), source
    reach = wide(k >> random.below(seed, wide(4)))
    for _ in range(tuned.JUMP_DRAWS):
        block = wide((source + k - reach // 2 + random.below(seed, reach + 1)) % k)
        if best == source or state.room[block] > state.room[best]:
            best = block
    return best


@helper
def _follow_the_excess(state: State, terms: PressureTerms, cooling: Cooling, sweep: int) -> None:
    values, stiffness = terms.pressures.values, cooling.stiffness[sweep]
    for d in range(values.shape[0]):
        for j in range(values.shape[1]):
            price = _price(values[d, j], terms.excess[d, j], terms.spans[d, j], stiffness)
            values[d, j] += tuned.PRESSURE_RATE * (price - values[d, j])
    if not terms.jumps:
        prune_border(state)


_sweeps = annealer(_loss, _offer, _enter, _follow_the_excess)


@kernel
def _sweep(state: State, terms: PressureTerms, cooling: Cooling) -> None:
    for v in range(len(state.blocks) if terms.jumps else 0):
        enlist(state, v)  # one inside its block may jump as well
    _sweeps(state, terms, cooling)
