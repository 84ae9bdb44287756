"""Refine a whole mapping against the cost J."""

from __future__ import annotations

from functools import partial

import numpy as np

from partmap.checks import Array
from partmap.kernels.refinement.swaps import anneal_swaps
from partmap.kernels.topology import Topology
from partmap.machine import Grid, Machine, Tree
from partmap.scheduler.task import Job, Task
from partmap.search.instance import Instance
from partmap.search.levels import Level
from partmap.search.presets import Polish
from partmap.search.refiner import Candidate, Refiner
from partmap.search.seeds import derive

_SWAP_HEATS = (0.05, 0.005)  # a warm run and a nearly greedy one
_MOST_SWAP_WORK = 2_000_000  # arcs looked at in each sweep's worth of offers


def improve(
    instance: Instance, pes: Array, polish: Polish, seed: int, mate: Array | None = None
) -> Job[Array]:
    """Rounds of V-cycles side by side, each round going on from the best so far."""
    if not polish.cycles:
        return pes
    level, refiner = (
        instance.level,
        instance.refiner(sweeps=polish.sweeps, rounds=polish.rounds, network=instance.is_network),
    )
    one_each = level.graph.n <= instance.balance.k and np.bincount(pes, minlength=1).max() <= 1
    best = refiner.judge(level, pes)
    for cycle in range(polish.cycles):
        if best.rank() == (0, 0):
            break
        calls = []
        for i in range(polish.width):
            own = derive(seed, "improve", cycle, i)
            if one_each:
                steps, heat = nearby_steps(instance.machine), _SWAP_HEATS[i % 2]
                calls.append(partial(_swap, refiner, level, best.blocks, steps, heat, own))
            else:
                calls.append(partial(refiner.v_cycle, level, best, own, mate))
        results = yield [Task(call, level.graph.n, "refine") for call in calls]
        best = min(*results, best, key=Candidate.rank)
    return best.blocks


def nearby_steps(machine: Machine) -> Array:
    """Differences between the numbers of PEs that tend to be close."""
    if isinstance(machine, Grid):
        strides = np.cumprod([1, *machine.shape[:0:-1]])
        wraps = strides * (np.array(machine.shape[::-1]) - 1)
        steps = np.concatenate([strides, strides, wraps] if machine.kind == "torus" else [strides])
    elif isinstance(machine, Tree):
        spans = [int(np.diff(firsts).max()) for firsts in machine.firsts]
        lowest = [span for span in spans if span > 1][:2] or [2]
        steps = np.concatenate([np.linspace(1, span - 1, 16).round() for span in lowest])
    else:
        steps = np.arange(machine.num_pes)
    return np.concatenate([steps, -steps, [0]]).astype(np.int64)


def permute(
    level: Level,
    topology: Topology,
    pes: Array,
    capacity: Array,
    steps: Array,
    sweeps: int,
    heat: float,
    seed: int,
) -> Array:
    """Anneal a mapping with one vertex a PE, at a cost that is bounded for dense graphs."""
    graph = level.graph
    if level.fixed is not None:  # too heavy to go anywhere else
        graph = graph._replace(
            vertex_weights=np.where(level.fixed >= 0, 2**62, graph.vertex_weights)
        )
    offers = sweeps * min(20 * graph.n, _MOST_SWAP_WORK * graph.n // max(1, 20 * graph.size) + 1)
    rng = np.random.default_rng(seed)
    return anneal_swaps(graph, topology, pes, capacity, steps, rng, offers, heat)


def _swap(
    refiner: Refiner, level: Level, pes: Array, steps: Array, heat: float, seed: int
) -> Candidate:
    capacity, sweeps = refiner.capacity, max(10, refiner.sweeps)
    pes = permute(level, refiner.topology, pes, capacity, steps, sweeps, heat, seed)
    # PEs may have room for a second vertex, which swaps never try.
    return refiner.v_cycle(level, refiner.judge(level, pes), seed)
