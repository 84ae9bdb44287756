"""Search one split: several multilevel starts, and then generations that combine the best."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from partmap.adapters.split import Split
from partmap.checks import Array
from partmap.kernels.topology import CUT, Topology
from partmap.multilevel import parallel
from partmap.multilevel.coarsening import cluster_limit, coarsen
from partmap.multilevel.initial import Solver
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Candidate, Refiner
from partmap.multilevel.survey import is_lattice
from partmap.multilevel.v_cycle import uncoarsen, v_cycle
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task
from partmap.tuning import presets
from partmap.tuning.configure import initial_size, split_copy_size
from partmap.tuning.presets import SplitConfig


@dataclass(frozen=True)
class EvolutionarySearch:
    config: SplitConfig
    solvers: Sequence[Solver]  # the tries take turns among them
    level: int = 0
    topology: Topology = CUT
    flow_backends: Sequence[Solver] = ()

    def job(self, split: Split, seed: int) -> Job[Array]:
        config, size = self.config, split_copy_size(self.config, split.graph.n, split.k)
        effort = config.sweeps, config.label_propagation, config.is_lean
        refiner = Refiner(
            split.capacity, self.topology, *effort, floor=split.floor, tolerance=split.tolerance
        )
        levels = yield from parallel.coarsen(Level.of(split), size, seed)
        coarse = levels[-1].as_split(split)
        blocks = yield from self._evolve(replace(refiner, tolerance=coarse.tolerance), coarse, seed)
        if len(levels) == 1:
            return blocks
        blocks = yield from parallel.uncoarsen(refiner, levels, blocks, seed)
        return refiner.repair(levels[0], blocks)

    def _evolve(self, refiner: Refiner, split: Split, seed: int) -> Job[Array]:
        population: list[Candidate] = yield [
            self._task(
                partial(self._start, refiner, split, derive(seed, i), i),
                split,
                str(self._flow_backend(i) or self._solver(split, i * self.config.tries)),
            )
            for i in range(self.config.starts)
        ]
        rng, combine = np.random.default_rng(seed), partial(v_cycle, refiner, Level.of(split))
        for generation, width in enumerate(self.config.generations):
            population.sort(key=Candidate.rank)
            if population[0].rank() == (0, 0):
                break
            # Each of the leaders mates with any other. A child replaces its leader, which keeps
            # the population diverse.
            calls = []
            for i, leader in enumerate(population[:width]):
                others = population[:i] + population[i + 1 :]
                mate = others[int(rng.random() ** 2 * len(others))].blocks if others else None
                calls.append(partial(combine, leader, derive(seed, generation, i), mate))
            population[:width] = yield [self._task(call, split, "combine") for call in calls]
        return min(population, key=Candidate.rank).blocks

    def _start(self, refiner: Refiner, split: Split, seed: int, number: int) -> Candidate:
        """One multilevel run: coarsen, partition several times, and uncoarsen the best."""
        rng, finest = np.random.default_rng(seed), Level.of(split)
        if backend := self._flow_backend(number):
            found = refiner.evaluate(finest, refiner.repair(finest, backend(split, seed)))
            return v_cycle(refiner, finest, found, seed)
        levels = self._coarsen(split, number, rng)
        candidates = self._initial_partitions(split, levels[-1], number, seed)
        return _uncoarsen_the_best(refiner, levels, candidates, rng)

    def _coarsen(self, split: Split, number: int, rng: np.random.Generator) -> list[Level]:
        graph, propagates = split.graph, self.config.label_propagation
        size, factor = initial_size(self.config, graph.n, graph.size, split.k, number)
        finest = Level.of(split).labelled(is_lattice=not propagates and is_lattice(graph))
        limit, boxes = cluster_limit(graph, size, factor), presets.INITIAL_SIZE * split.k
        return coarsen(finest, 2 * size, limit, rng, propagates, least_boxes=boxes)

    def _initial_partitions(
        self, split: Split, level: Level, number: int, seed: int
    ) -> list[Array]:
        coarse, tries = level.as_split(split), self.config.tries
        if self.config.sweeps and level.n > presets.TINY_BLOCK * split.k:
            coarse = replace(coarse, imbalance=max(coarse.slack(), presets.LEAST_SLACK))
        solvers = [self._solver(split, number * tries + i) for i in range(tries)]
        solvers = solvers[:: getattr(solvers[0], "worth", 1)]
        return [solver(coarse, derive(seed, i)) for i, solver in enumerate(solvers)]

    def _flow_backend(self, number: int) -> Solver | None:
        has_one = self.flow_backends and number < self.config.flow_starts
        return self.flow_backends[number % len(self.flow_backends)] if has_one else None

    def _solver(self, split: Split, turn: int) -> Solver:
        # With little slack, k-way METIS scatters vertices that only annealing gathers again.
        gathers = self.config.sweeps and split.graph.n >= presets.SMALL_BLOCK * split.k
        return self.solvers[(turn if gathers else -1 - turn) % len(self.solvers)]

    def _task(self, call: Callable[[], object], split: Split, label: str) -> Task:
        return Task(call, split.graph.n, label, self.level, split.slack())


def _uncoarsen_the_best(
    refiner: Refiner, levels: list[Level], candidates: list[Array], rng: np.random.Generator
) -> Candidate:
    """Drop the worse candidates on each level."""
    while len(candidates) > 1 and len(levels) > 1:
        level = levels.pop()
        candidates = [refiner.refine_level(level, b, rng, finest=False) for b in candidates]
        candidates.sort(key=lambda blocks: refiner.evaluate(level, blocks).cost)
        survivors = candidates[: -(-len(candidates) // presets.SURVIVORS)]
        candidates = [blocks[level.clusters] for blocks in survivors]
    results = [uncoarsen(refiner, levels, blocks, rng) for blocks in candidates]
    n, k = levels[0].n, len(refiner.capacity)
    if len(levels) == 1 and n <= presets.TINY:  # annealing may lose an optimum
        results += [refiner.evaluate(levels[0], blocks) for blocks in candidates]
    elif len(levels) == 1 and refiner.sweeps and n < presets.SMALL_BLOCK * k:
        results += [uncoarsen(replace(refiner, sweeps=0), levels, b, rng) for b in candidates]
    return min(results, key=Candidate.rank)
