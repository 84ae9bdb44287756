"""Repartition where moving counts: the one rebalancing search, under several caps on a node's cost.

A lower cap shortens the step, but more vertices must move to keep it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from partmap.balance import Balance
from partmap.constraints.anchors import anchored
from partmap.kernels.graphs.subgraphs import loads_of
from partmap.kernels.topology import topology_of
from partmap.machine import Machine
from partmap.metrics.predicted import Prediction
from partmap.multilevel.context import Context
from partmap.multilevel.instance import Instance
from partmap.multilevel.reductions import find_traits, reduce
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task
from partmap.strategies.enhance.compact import Compact, total_cost
from partmap.strategies.enhance.linearization import Linearization
from partmap.strategies.enhance.passes import Migration
from partmap.strategies.multisection import multisection
from partmap.strategies.rebalancing import rebalance
from partmap.tuning import presets


class _Try(NamedTuple):
    cap: float  # on the cost of any node
    tie: float  # what a move costs, in edge weight


@dataclass(frozen=True)
class Moving:
    linear: Linearization
    migration: Migration
    start: Prediction  # with the vertices that have no node beside their neighbours

    def job(self, seed: int) -> Job[list[Prediction]]:
        """The best few partitions. Each round tries the caps on either side of the best so far."""
        highest, model = float(self.start.node_costs.max()), self.start
        tie = max(self._true_tie(), self._least_tie())
        found, tries = [(_Try(highest, tie), self.start)], self._first_tries(highest, tie)
        for turn in range(presets.CAP_ROUNDS):
            jobs = [self._under(own, model, derive(seed, turn, i)) for i, own in enumerate(tries)]
            found += zip(tries, (yield jobs), strict=True)
            found.sort(key=lambda entry: self._total(entry[1]))
            tries = self._next_tries(*found[0], sorted({own.cap for own, _ in found}))
            model = self.start if self.linear.is_exact else found[0][1]
        finish = partial(Compact(self.linear).finish, migration=self.migration, seed=seed)
        finalists = [result for _, result in found[: presets.CAP_FINALISTS]]
        # Under a tight limit, single moves from the start may do best.
        calls = [
            partial(finish, own) for own in (*finalists, *[self.start] * (self._least_tie() > 0))
        ]
        return (yield [Task(call, self.linear.graph.n, "enhance") for call in calls])

    def _total(self, result: Prediction) -> tuple[int, float]:
        return total_cost(result, self.migration)

    def _first_tries(self, highest: float, tie: float) -> list[_Try]:
        even = self.linear.even_cost(self.start)
        caps = {even * (1 + slack) for slack in presets.CAP_SLACKS}
        caps |= {even + way * max(0, highest - even) for way in presets.CAP_WAYS}
        if self.migration.limit < self.linear.graph.n:
            caps.add(self._cap_within_limit(even, highest))
        return [_Try(cap, tie) for cap in sorted(caps)]

    def _cap_within_limit(self, low: float, high: float) -> float:
        """The lowest at which the excess is no more vertices than may move."""
        graph, blocks, k = self.linear.graph, self.start.assignment, self.linear.workload.k
        loads, sizes = loads_of(graph, blocks, k), np.bincount(blocks, minlength=k)
        for _ in range(presets.CAP_HALVINGS):
            cap = (low + high) / 2
            excess = (loads - self.linear.capacity_under(self.start, cap)).clip(0)
            fits = excess @ (sizes / loads.clip(1)) <= presets.LIMIT_USED * self.migration.limit
            low, high = (low, cap) if fits else (cap, high)
        return high

    def _next_tries(self, best: _Try, result: Prediction, caps: list[float]) -> list[_Try]:
        at = caps.index(best.cap)
        beside = [cap for cap in caps[max(0, at - 1) : at + 2] if cap != best.cap]
        tries = [best._replace(cap=(best.cap + cap) / 2) for cap in beside]
        has_moves_left = self.migration.moved(result.assignment) < self.migration.limit
        if has_moves_left and best.tie > self._true_tie() and self.linear.edge_price:
            tries.append(best._replace(tie=max(self._true_tie(), best.tie / presets.TIE_STEP)))
        # A model that is not linear is nearest to that around the best, so its cap is tried anew.
        return tries if self.linear.is_exact else [best, *tries]

    def _under(self, attempt: _Try, model: Prediction, seed: int) -> Job[Prediction]:
        capacity, graph = self.linear.capacity_under(model, attempt.cap), self.linear.graph
        shares = capacity.clip(1).astype(float)
        slack = max(0.0, shares.sum() / max(1, graph.vertex_weights.sum()) - 1)
        balance = Balance(graph.vertex_weights, shares, slack)
        balance.capacity = capacity
        machine = Machine.hierarchy([len(capacity)])
        instance = Instance(graph, machine, topology_of(machine), balance, allow_empty=True)
        instance = reduce(instance, [find_traits]).instance
        strength = float(graph.edge_weights.sum()) / graph.n
        instance = anchored(instance, self.migration.homes, np.ones(graph.n), attempt.tie, strength)
        draft = yield from rebalance(multisection, instance, Context(presets.PRESETS["fast"]), seed)
        return self.linear.workload.predict(draft.pes)

    def _true_tie(self) -> float:
        """The price of a move, in edge weight."""
        workload = self.linear.workload
        # A node that pays for its own edges has two ends of a k-th of the cut.
        edge_price = self.linear.edge_price * (2 / workload.k if workload.own_edges else 1)
        return min(self.migration.price / (edge_price or 1e-300), presets.DEAREST * self._edge)

    def _least_tie(self) -> float:
        """Under a limit, or if edges cost nothing, a vertex should move only with a reason."""
        is_sparing = self.migration.limit < self.linear.graph.n or not self.linear.edge_price
        return presets.LIMITED_TIE * self._edge * is_sparing

    @cached_property
    def _edge(self) -> float:
        weights = self.linear.graph.edge_weights
        return float(weights.mean()) if weights.any() else 1.0
