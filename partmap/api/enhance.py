"""Refine a partition against a cost model."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.adapters import registry
from partmap.adapters.call import Split, unless_equal
from partmap.adapters.registry import Backend
from partmap.api.stamps import check_seed, stamped
from partmap.checks import Array, block_array, one_of, real_number, whole_number
from partmap.cost_model import CostModel
from partmap.errors import InputError
from partmap.graph import as_graph
from partmap.metrics.predicted import EnhanceResult, Prediction, Workload
from partmap.scheduler.engine import Engine, Progress
from partmap.scheduler.task import Job, Task
from partmap.search.refiner import repair
from partmap.search.seeds import derive
from partmap.search.solvers import solve
from partmap.strategies.enhance.compact import Compact, total_cost
from partmap.strategies.enhance.linearization import Linearization
from partmap.strategies.enhance.passes import Migration, Passes

_START_SLACK = 0.001, 0.03  # the seeds take turns


def enhance(
    graph: Any,
    model: CostModel,
    initial: ArrayLike | None = None,
    seed: int = 0,
    *,
    features: ArrayLike | None = None,
    edge_features: ArrayLike | None = None,
    own_edges: bool = False,
    method: str = "compact",
    backend: str | None = None,
    seeds: int | None = None,
    max_moves: int | None = None,
    move_cost: float = 0.0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> EnhanceResult:
    """Find a partition with a low predicted run time, with a part for each node of the model.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    model : CostModel
    initial : array_like or Result, optional
        The partition to start from. By default the backend makes one.
    seed : int
    features, edge_features, own_edges
        As for `predict`.
    method : {"compact", "paper"}
        ``"compact"`` is never worse than its start, and tells the backend the nodes' speeds.
        ``"paper"`` is the published algorithm, which does neither.
    backend : str, optional
        The partitioner that makes the start.
    seeds : int, optional
        Independent runs, of which the best is kept. By default 4, or 1 for ``"paper"``.
    max_moves : int, optional
        The most vertices that may leave their `initial` node.
    move_cost : float
        The price of each that does, in the model's unit.
    threads, progress
        As for `map_graph`.

    Returns
    -------
    EnhanceResult
    """
    started, seed = time.perf_counter(), check_seed(seed)
    workload = Workload(as_graph(graph), model, features, edge_features, own_edges)
    paper = one_of(method, "method", ("compact", "paper")) == "paper"
    seeds = whole_number((1 if paper else 4) if seeds is None else seeds, "seeds", 1, 10**6)
    given, n = getattr(initial, "assignment", initial), workload.graph.num_vertices
    blocks = None if given is None else block_array(given, "initial", n, workload.k)
    migration = _migration(None if paper else blocks, max_moves, move_cost)
    chosen = registry.resolve(backend) if blocks is None else None
    run = _Run(Linearization.of(workload), paper, chosen, blocks, migration)
    engine = Engine(threads, progress=progress)
    start, best = engine.run(run.job(seed, seeds))
    moved = Migration(start.assignment).moved(best.assignment)
    result = EnhanceResult(
        **vars(best), initial_tpc=start.tpc, gain=start.tpc - best.tpc, moved=moved
    )
    settings: dict[str, Any] = {"method": method, "backend": str(chosen) if chosen else None}
    settings |= {"seed": seed, "seeds": seeds}
    settings |= {"own_edges": own_edges, "max_moves": max_moves, "move_cost": move_cost}
    return stamped(result, engine, started, settings)


def _migration(homes: Array | None, limit: int | None, price: float) -> Migration | None:
    if real_number(price, "move_cost") == 0 and limit is None:
        return None
    if homes is None:
        raise InputError(
            "a limit or a price on moves needs an initial partition and the method compact"
        )
    priced = Migration(homes, float(price))
    return (
        priced
        if limit is None
        else replace(priced, limit=min(whole_number(limit, "max_moves"), len(homes)))
    )


@dataclass(frozen=True)
class _Run:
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
        blocks = solve(self.backend, problem, seed).astype(np.int32)
        is_emulated = problem.shares is not None and not self.backend.can("target_weights")
        return repair(graph, blocks, problem.capacity) if is_emulated else blocks
