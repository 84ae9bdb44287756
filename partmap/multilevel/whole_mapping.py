"""Refine a whole mapping against the cost J."""

from __future__ import annotations

from functools import partial

import numpy as np

from partmap.checks import Array
from partmap.kernels.refinement.swaps import anneal_swaps
from partmap.kernels.topology import Topology
from partmap.machine import Grid, Machine, Tree
from partmap.multilevel.driver import v_cycle
from partmap.multilevel.instance import Instance
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.rules import Candidate
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task
from partmap.tuning import presets
from partmap.tuning.presets import Cycles


def refine_mapping(
    instance: Instance, pes: Array, cycles: Cycles, seed: int, mate: Array | None = None
) -> Job[Array]:
    """Rounds of V-cycles side by side, each round going on from the best so far."""
    if not cycles.rounds:
        return pes
    level, swaps = instance.level, instance.traits.one_vertex_a_pe
    effort = {"sweeps": cycles.sweeps, "rounds": presets.FINAL_ROUNDS}
    refiner = instance.refiner(label_propagation=instance.is_network, **effort)
    if swaps:
        pes = instance.ranked(pes, instance.repair(instance.machine.launch_order()[: level.n]))[0]
        swaps = np.bincount(pes, minlength=1).max() <= 1
    best = refiner.evaluate(level, pes)
    for cycle in range(cycles.rounds):
        if best.rank() == (0, 0):
            break
        calls = []
        for i in range(cycles.width):
            own = derive(seed, "improve", cycle, i)
            if swaps:
                steps, heat = nearby_steps(instance.machine), cycles.heats[i % 2]
                calls.append(partial(_swap, refiner, level, best.blocks, steps, heat, own))
            else:
                calls.append(partial(v_cycle, refiner, level, best, own, mate))
        results = yield [Task(call, level.n, "refine") for call in calls]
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
        loads = np.where(level.fixed >= 0, 2**62, graph.vertex_weights)
        graph = graph._replace(vertex_weights=loads)
    most = presets.SWAP_WORK * graph.n // max(1, presets.SWAP_OFFERS * graph.size) + 1
    offers = sweeps * min(presets.SWAP_OFFERS * graph.n, most)
    rng = np.random.default_rng(seed)
    return anneal_swaps(graph, topology, pes, capacity, steps, rng, offers, heat)


def _swap(
    refiner: Refiner, level: Level, pes: Array, steps: Array, heat: float, seed: int
) -> Candidate:
    capacity, sweeps = refiner.capacity, max(presets.SWAP_SWEEPS, refiner.sweeps)
    pes = permute(level, refiner.topology, pes, capacity, steps, sweeps, heat, seed)
    # PEs may have room for a second vertex, which swaps never try.
    return v_cycle(refiner, level, refiner.evaluate(level, pes), seed)
