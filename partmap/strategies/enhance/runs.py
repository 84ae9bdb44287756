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
from partmap.strategies.enhance.moving import Moving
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
        """The start, and the best that was made of it."""
        label, graph = str(self.backend or "enhance"), self.linear.graph
        calls = [partial(self._one, i, seed if i == 0 else derive(seed, i)) for i in range(seeds)]
        free = [Task(call, graph.n, label) for call in calls]
        if self.migration is None or not graph.n or self.linear.workload.k == 1:
            return min((yield free), key=lambda pair: pair[1].tpc)
        assert self.initial is not None
        start = self.linear.workload.predict(self.initial)
        (found,) = yield [Moving(self.linear, self.migration, start).job(seed)]
        # Where moves are cheap, the search that ignores them may do best.
        if max(self.migration.moved(own.assignment) for own in found) < self.migration.limit / 2:
            found += [best for _, best in (yield free)]
        return start, min([start, *found], key=lambda own: total_cost(own, self.migration))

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
        return start, Compact(self.linear).run(start, seed)

    def _start(self, turn: int, seed: int) -> Array:
        assert self.backend is not None
        k, graph = self.linear.workload.k, self.linear.graph
        shares = np.full(k, 1 / k) if self.paper else self.linear.shares()
        slack = _START_SLACK[1 if self.paper else turn % 2]
        capacity = np.ceil(shares * int(graph.vertex_weights.sum())) * (1 + slack)
        problem = Split(graph, capacity.astype(np.int64), unless_equal(shares), imbalance=slack)
        return solve(self.backend, problem, seed)
