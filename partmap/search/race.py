"""Spend a given effort on one split: race many starts, then combine the best."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from partmap.adapters.split import Split
from partmap.checks import Array
from partmap.kernels.topology import CUT, Topology
from partmap.scheduler.task import Job, Task
from partmap.search import slabs
from partmap.search.budget import RACE_SIZE
from partmap.search.levels import Level, coarsen_to
from partmap.search.presets import Effort
from partmap.search.refiner import Candidate, Refiner
from partmap.search.seeds import derive
from partmap.search.solvers import TINY, Solver
from partmap.search.traits import is_lattice

_LEAST_SLACK = 0.02  # with less, METIS scatters vertices; annealing takes the excess back
_SMALL_BLOCK = 40  # vertices
_UNCOARSENED = 300  # vertices and arcs a block; clusters would pack badly, and save no time
LARGE = 30_000  # vertices; a much larger mesh is coarsened once, and searched so


@dataclass(frozen=True)
class Search:
    effort: Effort
    solvers: Sequence[Solver]  # the tries take turns among them
    level: int = 0
    topology: Topology = CUT
    network: bool = False
    experts: Sequence[Solver] = ()

    def job(self, problem: Split, seed: int) -> Job[Array]:
        refiner = Refiner(problem.capacity, self.topology, self.effort.sweeps, network=self.network)
        levels = [finest(problem)]
        if self.effort.starts > 1 and not self.network:
            levels = yield from slabs.coarsened(
                levels[0], max(LARGE, 3 * RACE_SIZE * problem.k), seed
            )
        best = yield from self._evolve(refiner, _on(problem, levels[-1]), seed)
        if len(levels) == 1:
            return best.blocks
        return refiner.repair(
            levels[0], (yield from slabs.uncoarsened(refiner, levels, best.blocks, seed))
        )

    def _evolve(self, refiner: Refiner, problem: Split, seed: int) -> Job[Candidate]:
        population: list[Candidate] = yield [
            self._task(
                partial(self._start, refiner, problem, derive(seed, i), i),
                problem,
                str(self._expert(i) or self._solver(problem, i * self.effort.tries)),
            )
            for i in range(self.effort.starts)
        ]
        rng = np.random.default_rng(seed)
        combine = partial(refiner.v_cycle, finest(problem))
        for generation, width in enumerate(self.effort.generations):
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
            population[:width] = yield [self._task(call, problem, "combine") for call in calls]
        return min(population, key=Candidate.rank)

    def _start(self, refiner: Refiner, problem: Split, seed: int, number: int) -> Candidate:
        """Partition a coarse graph many times, and drop the worse tries on the way back up."""
        rng, tries = np.random.default_rng(seed), self.effort.tries
        if expert := self._expert(number):
            found = refiner.judge(
                finest(problem), refiner.repair(finest(problem), expert(problem, seed))
            )
            return refiner.v_cycle(finest(problem), found, seed)
        levels = self._coarsen(problem, number, rng)
        coarse = _on(problem, levels[-1])
        if self.effort.sweeps and coarse.graph.n > 12 * coarse.k:
            coarse = replace(coarse, imbalance=max(coarse.slack(), _LEAST_SLACK))
        field = [
            self._solver(problem, number * tries + i)(coarse, derive(seed, i)) for i in range(tries)
        ]
        while len(field) > 1 and len(levels) > 1:
            level = levels.pop()
            field = [refiner.polish(level, blocks, rng, finest=False) for blocks in field]
            field.sort(key=lambda blocks: refiner.judge(level, blocks).cost)
            field = [blocks[level.clusters] for blocks in field[: -(-len(field) // 3)]]
        results = [refiner.uncoarsen(levels, blocks, rng) for blocks in field]
        if len(levels) == 1 and problem.graph.n <= TINY:  # annealing may lose an optimum
            results += [refiner.judge(levels[0], blocks) for blocks in field]
        elif len(levels) == 1 and refiner.sweeps and problem.graph.n < _SMALL_BLOCK * problem.k:
            cold = replace(refiner, sweeps=0)  # small, full blocks may not recover from the heat
            results += [cold.uncoarsen(levels, blocks, rng) for blocks in field]
        return min(results, key=Candidate.rank)

    def _coarsen(self, problem: Split, number: int, rng: np.random.Generator) -> list[Level]:
        graph, weight = problem.graph, int(problem.graph.vertex_weights.sum())
        if self.network and graph.size < _UNCOARSENED * problem.k:
            return [finest(problem)]
        if self.network:  # whole communities should be vertices, so the starts try several sizes
            size = max(64, (2, 6, 3, 16)[number % 4] * problem.k)
            return coarsen_to(
                finest(problem), None, 2 * size, max(2, weight // size), rng, network=True
            )
        size = RACE_SIZE * problem.k
        limit = max(2, 4 * weight // size)
        return coarsen_to(finest(problem), None, 2 * size, limit, rng, boxes=is_lattice(graph))

    def _expert(self, number: int) -> Solver | None:
        is_expert = self.experts and number < self.effort.experts
        return self.experts[number % len(self.experts)] if is_expert else None

    def _solver(self, problem: Split, turn: int) -> Solver:
        # With little slack, k-way METIS scatters vertices that only annealing gathers again.
        gathers = self.effort.sweeps and problem.graph.n >= _SMALL_BLOCK * problem.k
        return self.solvers[(turn if gathers else -1 - turn) % len(self.solvers)]

    def _task(self, call: Callable[[], object], problem: Split, label: str) -> Task:
        return Task(call, problem.graph.n, label, self.level, problem.slack())


def finest(problem: Split) -> Level:
    return Level(problem.graph, problem.fixed, extra=problem.extra)


def _on(problem: Split, level: Level) -> Split:
    return replace(problem, graph=level.graph, fixed=level.fixed, extra=level.extra)
