"""Independent runs of ENHANCE from several seeds, of which the best is kept."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from partmap.adapters.registry import Backend
from partmap.adapters.split import Split, unless_equal
from partmap.checks import Array
from partmap.metrics.predicted import Prediction
from partmap.multilevel.initial import solve
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task
from partmap.strategies.enhance.compact import Compact, total_cost
from partmap.strategies.enhance.linearization import Linearization
from partmap.strategies.enhance.passes import Migration, Passes

_START_SLACK = 0.001, 0.03  # the seeds take turns


@dataclass(frozen=True)
class Runs:
    linear: Linearization
    paper: bool
    backend: Backend | None
    initial: Array | None
    migration: Migration | None

    def job(self, seed: int, seeds: int) -> Job[tuple[Prediction, Prediction]]:
        label = str(self.backend or "enhance")
        calls = [partial(self._one, i, seed if i == 0 else derive(seed, i)) for i in range(seeds)]
        results = yield [Task(call, self.linear.graph.n, label) for call in calls]
        return min(results, key=lambda pair: total_cost(pair[1], self.migration))

    def _one(self, turn: int, seed: int) -> tuple[Prediction, Prediction]:
        workload, graph = self.linear.workload, self.linear.graph
        start = workload.predict(self._start(turn, seed) if self.initial is None else self.initial)
        if graph.n == 0 or workload.k == 1:
            return start, start
        if self.paper:
            rng = np.random.default_rng(seed)
            return start, workload.predict(
                Passes(workload).multilevel(graph, start.assignment, rng)
            )
        if self.migration is None:
            return start, Compact(self.linear).run(start, seed)
        return start, Compact(self.linear).run_within(start, self.migration, seed)

    def _start(self, turn: int, seed: int) -> Array:
        assert self.backend is not None
        k, graph = self.linear.workload.k, self.linear.graph
        shares = np.full(k, 1 / k) if self.paper else self.linear.shares()
        slack = _START_SLACK[1 if self.paper else turn % 2]
        capacity = np.ceil(shares * int(graph.vertex_weights.sum())) * (1 + slack)
        problem = Split(graph, capacity.astype(np.int64), unless_equal(shares), imbalance=slack)
        return solve(self.backend, problem, seed)
