"""Anneal the communication volume: a vertex is sent once to each other block that it touches."""

from __future__ import annotations

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.kernels import rng as random
from partmap.kernels.jit import kernel, step, wide
from partmap.kernels.refinement.anneal import stiffening
from partmap.kernels.refinement.moves import (
    LISTED,
    State,
    crowding,
    edges_into,
    enlist,
    is_inside,
    may_leave,
    move,
    tie_at,
)
from partmap.kernels.topology import distance
from partmap.tuning import kernel_presets as tuned


def anneal_volume(state: State, sizes: Array, rng: np.random.Generator, sweeps: int) -> None:
    """Blocks may end a little overloaded."""
    unit, seed = float(sizes.mean()) or 1.0, random.new_state(rng)
    stiffness = (
        stiffening(state, float(state.graph.vertex_weights.mean()), sweeps)
        * tuned.VOLUME_EDGES
        * unit
    )
    for temperature, price in zip(
        np.linspace(tuned.VOLUME_HOT, tuned.VOLUME_COLD, sweeps) * unit, stiffness, strict=True
    ):
        cancel.check()
        _sweep(state, sizes, temperature, price, seed)


def quench_volume(state: State, sizes: Array, rng: np.random.Generator) -> None:
    """Make only moves that cost nothing and overload nothing."""
    seed = random.new_state(rng)
    for _ in range(6):
        _sweep(state, sizes, 1e-200, 1e200, seed)


@step
def _loss(state: State, sizes: Array, v: int, target: int) -> float:
    vertex, source, topology = state.vertices[v], wide(state.blocks[v]), state.topology
    loss = tie_at(state, v, target) - tie_at(state, v, source)
    for i in range(vertex["first"], vertex["first"] + vertex["links"]):
        block = wide(state.links[i]["block"])
        loss += sizes[v] * (distance(topology, target, block) - distance(topology, source, block))
    for e in range(state.graph.xadj[v], state.graph.xadj[v + 1]):
        u = wide(state.graph.adjncy[e])
        home = wide(state.blocks[u])
        if state.vertices[u]["first"] == 0:
            enlist(state, u)
        if home != target and edges_into(state, u, target) == 0:
            loss += sizes[u] * distance(topology, home, target)
        if home != source and edges_into(state, u, source) == 1:
            loss -= sizes[u] * distance(topology, home, source)
    return loss / (distance(topology, source, target) + 1e-30)


@kernel
def _sweep(state: State, sizes: Array, temperature: float, stiffness: float, seed: Array) -> None:
    xadj, adjncy, _, _ = state.graph
    for i in range(state.counts[LISTED]):
        v = wide(state.border[i])
        vertex = state.vertices[v]
        if is_inside(state, v) or vertex["fixed"]:
            continue
        if random.uniform(seed) * (xadj[v + 1] - xadj[v]) * len(sizes) > tuned.VOLUME_HUB * len(
            adjncy
        ):
            continue
        pick = random.below(seed, wide(vertex["links"]))
        if state.links[vertex["first"] + pick]["block"] == state.blocks[v]:
            pick = (pick + 1) % vertex["links"]
        target = wide(state.links[vertex["first"] + pick]["block"])
        loss = _loss(state, sizes, v, target) + stiffness * crowding(state, v, target)
        if random.accepts(seed, loss, temperature) and may_leave(state, v):
            move(state, v, target)
