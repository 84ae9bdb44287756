"""Simulated annealing for vertices that are tied to their old blocks.

A penalty on excess alone would have to outweigh the ties, and would then freeze the borders. So
each block also has a pressure, the Lagrange multiplier of its capacity, which rises for as long as
the block is overloaded. Where pressure and tie cancel, a move is judged by its edges alone, so the
cut decides among the ways to move equally little. On a tree, each domain has a pressure as well.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.kernels import rng as random
from partmap.kernels.jit import helper, kernel, step, wide
from partmap.kernels.refinement.anneal import temperatures_for, typical_border_vertex
from partmap.kernels.refinement.moves import (
    ARCS_MOVED,
    LISTED,
    State,
    cost_at,
    enlist,
    is_inside,
    may_enter,
    may_jump,
    move,
    prune_border,
    stays_connected,
    tie_at,
)
from partmap.kernels.topology import UNIFORM, distance
from partmap.machine import Machine, Tree
from partmap.tuning import kernel_presets as tuned


class Pressures(NamedTuple):
    """The blocks come first among the domains. The values carry over from level to level."""

    domains: Array  # int32; for each block, itself and then the larger domains that it lies in
    distances: Array  # for each of those columns, what leaving such a domain adds to a distance
    values: Array  # for each domain and vertex weight; the price of a unit of load, at distance 1

    def among(self, blocks: Array) -> Pressures:
        """For some of the blocks, numbered from 0."""
        domains = self.domains[blocks]
        domains[:, 0] = np.arange(len(blocks))
        return self._replace(domains=domains)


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


class _Loads(NamedTuple):
    excess: Array  # for each domain and vertex weight
    spans: Array  # its capacity less its floor


def diffuse(
    state: State, pressures: Pressures, rng: np.random.Generator, sweeps: int, calm: float = 1
) -> float:
    """After the share `calm` of the sweeps, vertices may also jump to blocks that they miss.

    Blocks may end a little overloaded. Return what their excess and room are worth at their
    pressures.
    """
    strength, load, degree = typical_border_vertex(state) if sweeps else (0, 0, 0)
    if strength == 0 or load == 0:
        return 0.0
    block = float(state.graph.vertex_weights.sum()) / len(state.room)
    give = max(tuned.LEAST_GIVE * load, min(tuned.GIVE_VERTICES * load, tuned.GIVE_SHARE * block))
    stiffness = np.geomspace(*tuned.STIFFNESS, sweeps) * 2 * strength / give**2
    temperatures, seed = temperatures_for(strength, degree, sweeps), random.new_state(rng)
    loads, sweep = _loads(state, pressures), 0
    work = tuned.ARCS_AN_OFFER * int(state.counts[LISTED]) + tuned.FREE_ARCS
    done = state.counts[ARCS_MOVED]
    while sweep < sweeps:
        cancel.check()
        jumps = sweep >= calm * sweeps
        _sweep(state, pressures, loads, temperatures[sweep], stiffness[sweep], jumps, seed)
        sweep = max(sweep + 1, min(sweeps - 1, (state.counts[ARCS_MOVED] - done) // work))
    scales = np.zeros(len(pressures.values))
    scales[pressures.domains] = pressures.distances
    return float(scales @ (pressures.values.clip(0) * loads.excess).sum(axis=1))


def _loads(state: State, pressures: Pressures) -> _Loads:
    room, spans = state.room[:, None].astype(np.float64), np.full(pressures.values.shape, np.inf)
    if state.extra.shape[1]:
        room = np.column_stack([room, state.extra_room * state.extra_scale])
    excess = np.zeros(pressures.values.shape)
    for column in pressures.domains.T:
        np.subtract.at(excess, column, room)
    spans[: len(room), 0] = np.where(state.floor > 0, state.most_room, np.inf)
    return _Loads(excess, spans)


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
def _shift(
    state: State, pressures: Pressures, loads: _Loads, v: int, target: int, stiffness: float
) -> float:
    """What the load of `v` costs more in `target`. A stiffness of 0 enters the move instead."""
    (excess, spans), values, total = loads, pressures.values, 0.0
    for i in range(len(pressures.distances)):
        here, there = pressures.domains[state.blocks[v], i], pressures.domains[target, i]
        for j in range(excess.shape[1] if here != there else 0):
            load = _load(state, v, j)
            if stiffness == 0:
                excess[here, j] -= load
                excess[there, j] += load
                continue
            rise = _price(values[there, j], excess[there, j] + load / 2, spans[there, j], stiffness)
            rise -= _price(values[here, j], excess[here, j] - load / 2, spans[here, j], stiffness)
            total += pressures.distances[i] * load * rise
    return total


@helper
def _loss(state: State, v: int, target: int) -> float:
    """What the edges and the tie of `v` cost more in `target`."""
    vertex, source = state.vertices[v], wide(state.blocks[v])
    if state.topology.kind != UNIFORM:
        return cost_at(state, v, target) - cost_at(state, v, source)
    loss = tie_at(state, v, target) - tie_at(state, v, source)
    for i in range(vertex["first"], vertex["first"] + vertex["links"]):
        link = state.links[i]
        loss += link["weight"] * ((link["block"] == source) - (link["block"] == target))
    return loss


@step
def _neighbour(state: State, v: int, seed: Array) -> int:
    vertex = state.vertices[v]
    pick = random.below(seed, wide(vertex["links"]))
    if state.links[vertex["first"] + pick]["block"] == state.blocks[v]:
        pick = (pick + 1) % vertex["links"]
    return wide(state.links[vertex["first"] + pick]["block"])


@step
def _roomy_block(state: State, source: int, seed: Array) -> int:
    """The roomiest of a few, so that pieces are few and large. Near numbers tend to be near PEs."""
    k, best = len(state.room), source
    reach = wide(k >> random.below(seed, wide(4)))
    for _ in range(tuned.JUMP_DRAWS):
        block = wide((source + k - reach // 2 + random.below(seed, reach + 1)) % k)
        if best == source or state.room[block] > state.room[best]:
            best = block
    return best


@kernel
def _sweep(
    state: State,
    pressures: Pressures,
    loads: _Loads,
    temperature: float,
    stiffness: float,
    jumps: bool,
    seed: Array,
) -> None:
    for i in range(len(state.blocks) if jumps else state.counts[LISTED]):
        v = i if jumps else wide(state.border[i])
        source = wide(state.blocks[v])
        if state.vertices[v]["fixed"]:
            continue
        if jumps and random.uniform(seed) < tuned.JUMP_SHARE and may_jump(state, v):
            enlist(state, v)
            target = _roomy_block(state, source, seed)
        elif is_inside(state, v):
            continue
        else:
            target = _neighbour(state, v, seed)
        if target == source or not may_enter(state, v, target):
            continue
        loss = _loss(state, v, target) + _shift(state, pressures, loads, v, target, stiffness)
        # Each border anneals at the scale of its own distance, so near and far ones cool together.
        loss /= distance(state.topology, source, target) + 1e-30
        if random.accepts(seed, loss, temperature) and stays_connected(state, v):
            _shift(state, pressures, loads, v, target, 0.0)
            move(state, v, target)
    prune_border(state)
    values = pressures.values
    for d in range(values.shape[0]):
        for j in range(values.shape[1]):
            price = _price(values[d, j], loads.excess[d, j], loads.spans[d, j], stiffness)
            values[d, j] += tuned.PRESSURE_RATE * (price - values[d, j])
