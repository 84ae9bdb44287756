"""Spend a given effort on one split: race many starts, then combine the best."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from partmap.adapters.call import Problem
from partmap.adapters.registry import Backend
from partmap.checks import Array
from partmap.kernels.topology import CUT, Topology
from partmap.scheduler.task import Job, Task, single
from partmap.strategies.outcome import derive
from partmap.strategies.presets import Effort
from partmap.strategies.refinement import Candidate, Level, Refiner, coarsen_to
from partmap.strategies.solve import solve

LARGE = 150_000  # vertices; a larger graph is coarsened once, and searched in that form
RACE_SIZE = 100  # vertices a block, where the tries of a start are made


@dataclass(frozen=True)
class Search:
    effort: Effort
    backends: Sequence[Backend]  # the tries take turns among them
    timeout: float | None = None
    level: int = 0
    topology: Topology = CUT

    def job(self, problem: Problem, seed: int) -> Job[Array]:
        refiner = Refiner(problem.capacity, self.topology, self.effort.sweeps, self.effort.rounds)
        finest = Level(problem.graph, problem.fixed)
        size = max(LARGE // 3, 3 * RACE_SIZE * problem.k)
        if problem.graph.n <= 3 * size or self.effort.starts == 1:
            return (yield from self._evolve(refiner, problem, seed)).blocks
        shrink = partial(_coarsen, finest, problem.k, size, np.random.default_rng(seed))
        levels = yield from single(self._task(shrink, problem, "coarsen"))
        best = yield from self._evolve(refiner, _on(problem, levels[-1]), seed)
        grow = partial(refiner.uncoarsen, levels, best.blocks, np.random.default_rng(seed))
        return (yield from single(self._task(grow, problem, "refine"))).blocks

    def _evolve(self, refiner: Refiner, problem: Problem, seed: int) -> Job[Candidate]:
        finest, effort = Level(problem.graph, problem.fixed), self.effort
        population: list[Candidate] = yield [
            self._task(
                partial(self._start, refiner, problem, derive(seed, i), i),
                problem,
                str(self._backend(i * effort.tries)),
            )
            for i in range(effort.starts)
        ]
        rng = np.random.default_rng(seed)
        for generation, width in enumerate(effort.generations):
            population.sort(key=Candidate.rank)
            if population[0].rank() == (0, 0):
                break
            # Each of the leaders mates with any other. A child replaces its leader, which keeps
            # the population diverse.
            calls = []
            for i in range(width):
                others = population[: i % len(population)] + population[i % len(population) + 1 :]
                mate = others[int(rng.random() ** 2 * len(others))] if others else None
                leader = population[i % len(population)]
                calls.append(partial(refiner.v_cycle, finest, leader, derive(seed, generation, i), mate))
            children = yield [self._task(call, problem, "combine") for call in calls]
            population = children + population[width:]
        return min(population, key=Candidate.rank)

    def _start(self, refiner: Refiner, problem: Problem, seed: int, number: int) -> Candidate:
        """Partition a coarse graph many times, and drop the worse tries on the way back up."""
        rng, tries = np.random.default_rng(seed), self.effort.tries
        finest = Level(problem.graph, problem.fixed)
        levels = _coarsen(finest, problem.k, RACE_SIZE * problem.k, rng) if self.effort.coarse else [finest]
        coarse = _on(problem, levels[-1])
        field = [
            solve(self._backend(number * tries + i), coarse, derive(seed, i), 1, self.timeout)
            for i in range(tries)
        ]
        while len(field) > 1 and len(levels) > 1:
            level = levels.pop()
            field = [refiner.polish(level, blocks, rng, finest=False) for blocks in field]
            field.sort(key=lambda blocks: refiner.judge(level.graph, blocks).cost)
            field = [blocks[level.clusters] for blocks in field[: -(-len(field) // 3)]]
        return min((refiner.uncoarsen(levels, blocks, rng) for blocks in field), key=Candidate.rank)

    def _backend(self, turn: int) -> Backend:
        return self.backends[turn % len(self.backends)]

    def _task(self, call: partial[object], problem: Problem, label: str) -> Task:
        return Task(call, problem.graph.n, label, self.level, problem.slack())


def _coarsen(finest: Level, k: int, size: int, rng: np.random.Generator) -> list[Level]:
    limit = max(2, 4 * int(finest.graph.vertex_weights.sum()) // size)
    return coarsen_to(finest, np.zeros(finest.graph.n, np.int32), 2 * size, limit, rng)


def _on(problem: Problem, level: Level) -> Problem:
    return replace(problem, graph=level.graph, fixed=level.fixed)
