"""Search one split: several multilevel starts, and then generations that combine the best."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from partmap.adapters.split import Split
from partmap.checks import Array
from partmap.kernels.topology import CUT, Topology
from partmap.multilevel import driver
from partmap.multilevel.coarsening import coarsen
from partmap.multilevel.driver import refined, uncoarsen, v_cycle
from partmap.multilevel.initial import Solver, by_falling_degree
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.rules import Candidate
from partmap.multilevel.survey import has_hubs, is_lattice
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task
from partmap.tuning import coarsening_plans, configure
from partmap.tuning.presets import SplitConfig


@dataclass(frozen=True)
class EvolutionarySearch:
    config: SplitConfig
    solvers: Sequence[Solver]  # the tries take turns among them
    level: int = 0
    topology: Topology = CUT
    flow_backends: Sequence[Solver] = ()

    def job(self, split: Split, seed: int) -> Job[Array]:
        config = self.config
        refiner = Refiner(
            split.capacity,
            self.topology,
            floor=split.floor,
            tolerance=split.tolerance,
            sweeps=config.sweeps,
            label_propagation=config.label_propagation,
            is_lean=config.is_lean,
        )

        def evolve(level: Level) -> Job[Array]:
            coarse = level.as_split(split)
            return self._evolve(replace(refiner, tolerance=coarse.tolerance), coarse, seed)

        plan = coarsening_plans.for_shared_copy(
            configure.split_copy_size(config, split.graph.n, split.k)
        )
        return driver.search(refiner, Level.of(split), plan, evolve, seed)

    def _evolve(self, refiner: Refiner, split: Split, seed: int) -> Job[Array]:
        tasks = []
        for i in range(self.config.starts):
            label = self._flow_backend(i) or self._solver(split, i * self.config.tries)
            start = partial(self._start, refiner, split, derive(seed, i), i)
            tasks.append(self._task(start, split, str(label)))
        if self.config.by_degree and has_hubs(split.graph):
            start = partial(_around_the_core, refiner, Level.of(split), derive(seed, "core"))
            tasks.append(self._task(start, split, "degrees"))
        population: list[Candidate] = yield tasks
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
        tries = self._initial_partitions(split, levels[-1], number, seed)
        rivals = _without_annealing(refiner, finest, tries, rng) if len(levels) == 1 else []
        best = refiner.evaluate(finest, uncoarsen(refiner, levels, tries, rng))
        return min([best, *rivals], key=Candidate.rank)

    def _coarsen(self, split: Split, number: int, rng: np.random.Generator) -> list[Level]:
        graph, config = split.graph, self.config
        plan = coarsening_plans.for_start(config, graph.n, graph.size, split.k, number)
        is_boxed = not config.label_propagation and is_lattice(graph)
        return coarsen(Level.of(split).labelled(is_lattice=is_boxed), plan, rng)

    def _initial_partitions(
        self, split: Split, level: Level, number: int, seed: int
    ) -> list[Array]:
        coarse, tries = level.as_split(split), self.config.tries
        if slack := configure.least_slack(self.config, level.n, split.k):
            coarse = replace(coarse, imbalance=max(coarse.slack(), slack))
        solvers = [self._solver(split, number * tries + i) for i in range(tries)]
        solvers = solvers[:: getattr(solvers[0], "worth", 1)]
        return [solver(coarse, derive(seed, i)) for i, solver in enumerate(solvers)]

    def _flow_backend(self, number: int) -> Solver | None:
        has_one = self.flow_backends and number < self.config.flow_starts
        return self.flow_backends[number % len(self.flow_backends)] if has_one else None

    def _solver(self, split: Split, turn: int) -> Solver:
        gathers = configure.gathers_strays(self.config, split.graph.n, split.k)
        return self.solvers[(turn if gathers else -1 - turn) % len(self.solvers)]

    def _task(self, call: Callable[[], object], split: Split, label: str) -> Task:
        return Task(call, split.graph.n, label, self.level, split.slack())


def _around_the_core(refiner: Refiner, level: Level, seed: int) -> Candidate:
    """Other starts scatter the hubs of a dense core, and no later move gathers them again."""
    blocks = by_falling_degree(level, refiner.capacity)
    return refined(refiner, level, blocks, np.random.default_rng(seed))


def _without_annealing(
    refiner: Refiner, level: Level, tries: list[Array], rng: np.random.Generator
) -> list[Candidate]:
    """Annealing may lose the optimum of a tiny graph, and small blocks may not recover from it."""
    if configure.is_tiny(level.n):
        return [refiner.evaluate(level, blocks) for blocks in tries]
    if refiner.sweeps and configure.has_small_blocks(level.n, len(refiner.capacity)):
        return [refined(replace(refiner, sweeps=0), level, blocks, rng) for blocks in tries]
    return []
