"""Map onto any machine: partition, place the blocks on PEs, and refine against J.

On a mesh or torus, Scotch's own mapping races beside that.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from partmap.adapters import registry
from partmap.adapters.split import Split
from partmap.checks import Array
from partmap.kernels.graphs.subgraphs import contract
from partmap.kernels.topology import Topology
from partmap.machine import Grid
from partmap.scheduler.task import Job
from partmap.search.instance import Draft, Instance
from partmap.search.levels import Level
from partmap.search.plan import Plan
from partmap.search.polish import nearby_steps, permute
from partmap.search.presets import PRESETS
from partmap.search.race import Search
from partmap.search.solvers import Run, Solver, default_runs

_SWEEPS, _HEAT = 100, 0.3


def placement(instance: Instance, plan: Plan, seed: int) -> Job[Draft]:
    machine, problem = instance.machine, instance.split
    runs = [Run(plan.serial[0], plan.timeout)] if plan.serial else default_runs(plan.timeout)
    solvers: list[Solver] = [
        PlaceBlocks(run, instance.topology, nearby_steps(machine)) for run in runs
    ]
    if isinstance(machine, Grid) and problem.shares is None and problem.extra is None:
        mappers = plan.serial or list(registry.usable(["grid_mapping"]))[:1]
        grid = machine.kind, machine.shape
        solvers[:0] = [Run(b, plan.timeout, grid) for b in mappers if b.can("grid_mapping")]
    effort = (plan.preset or PRESETS["fast"]).placement
    return Draft((yield from Search(effort, solvers, -1, instance.topology).job(problem, seed)))


@dataclass(frozen=True)
class PlaceBlocks:
    """Partition for the cut, then solve the quadratic assignment of blocks to PEs."""

    run: Run
    topology: Topology
    steps: Array

    def __call__(self, problem: Split, seed: int) -> Array:
        blocks, capacity = self.run(problem, seed), problem.capacity
        # A block goes only where the PE is as large as the one it was cut for.
        quotient = contract(problem.graph, blocks, problem.k)._replace(vertex_weights=capacity)
        pes = np.arange(problem.k, dtype=np.int32)
        held = None if problem.fixed is None else np.where(np.isin(pes, problem.fixed), pes, -1)
        pes = permute(
            Level(quotient, held), self.topology, pes, capacity, self.steps, _SWEEPS, _HEAT, seed
        )
        return pes[blocks]

    def __str__(self) -> str:
        return str(self.run)
