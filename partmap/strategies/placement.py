"""Map onto any machine: partition, place the blocks on PEs, and refine against J.

On a mesh or torus, Scotch's own mapping competes with that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from partmap.adapters import registry
from partmap.adapters.registry import Backend
from partmap.adapters.split import Split
from partmap.checks import Array
from partmap.kernels.graphs.subgraphs import contract
from partmap.kernels.topology import Topology
from partmap.machine import Grid
from partmap.multilevel.context import Context
from partmap.multilevel.evolution import EvolutionarySearch
from partmap.multilevel.initial import Run, Solver, default_runs
from partmap.multilevel.instance import Draft, Instance
from partmap.multilevel.levels import Level
from partmap.multilevel.whole_mapping import nearby_steps, permute
from partmap.scheduler.task import Job
from partmap.tuning import presets

_MOST_DIMENSIONS = 5  # of Scotch's meshes and tori


def placement(instance: Instance, context: Context, seed: int) -> Job[Draft]:
    machine, problem = instance.machine, instance.split
    runs = (
        [Run(context.serial[0], context.timeout)]
        if context.serial
        else default_runs(context.timeout)
    )
    solvers: list[Solver] = [
        PlaceBlocks(run, instance.topology, nearby_steps(machine)) for run in runs
    ]
    if isinstance(machine, Grid) and problem.shares is None and problem.extra is None:
        mappers = context.serial or list(registry.usable(["grid_mapping"]))[:1]
        solvers[:0] = [
            _mapper(b, context.timeout, machine) for b in mappers if b.can("grid_mapping")
        ]
    search = EvolutionarySearch(context.preset.placement, solvers, -1, instance.topology)
    return Draft((yield from search.job(problem, seed)))


def _mapper(backend: Backend, timeout: float | None, grid: Grid) -> Solver:
    if len(grid.shape) <= _MOST_DIMENSIONS:
        return Run(backend, timeout, (grid.kind, grid.shape))
    pes = folded(grid.shape)
    return MapFolded(Run(backend, timeout, (grid.kind, pes.shape)), pes.ravel())


def folded(shape: tuple[int, ...]) -> Array:
    """The PEs of a grid, laid out in fewer dimensions so that neighbours there are neighbours.

    The two shortest dimensions become one, by a path that snakes through their plane.
    """
    lengths = [length for length in shape if length > 1] or [1]
    pes = np.arange(np.prod(lengths), dtype=np.int32).reshape(lengths)
    while pes.ndim > _MOST_DIMENSIONS:
        pes = pes.transpose(np.argsort(pes.shape, kind="stable")).copy()
        pes[1::2] = pes[1::2, ::-1]
        pes = pes.reshape(-1, *pes.shape[2:])
    return pes


@dataclass(frozen=True)
class MapFolded:
    """Map onto a grid that was folded. Refinement then sees the links that folding hid."""

    run: Run
    pes: Array  # the machine's PE for each of the folded grid

    def __call__(self, problem: Split, seed: int) -> Array:
        if problem.fixed is not None:
            places = np.argsort(self.pes).astype(problem.fixed.dtype)
            problem = replace(problem, fixed=np.where(problem.fixed < 0, -1, places[problem.fixed]))
        return self.pes[self.run(replace(problem, capacity=problem.capacity[self.pes]), seed)]

    def __str__(self) -> str:
        return str(self.run)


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
        effort = self.steps, presets.PLACEMENT_SWEEPS, presets.PLACEMENT_HEAT, seed
        return permute(Level(quotient, held), self.topology, pes, capacity, *effort)[blocks]

    def __str__(self) -> str:
        return str(self.run)
