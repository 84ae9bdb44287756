"""Algorithms 1 and 2 in Python, for features that are not summed and so cannot be updated."""

from __future__ import annotations

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.graph.arcs import tails_of
from partmap.kernels.methods.streaming import CENTRAL, OWN_EDGES, Stream
from partmap.metrics.predicted import Workload, apply


class Reaggregator:
    """Each trial aggregates two parts afresh, so it takes time in proportion to the graph."""

    def __init__(
        self, workload: Workload, stream: Stream, owners: Array, rng: np.random.Generator
    ) -> None:
        self.workload, self.stream, self.owners, self.rng = workload, stream, owners, rng
        self.ends = owners[tails_of(workload.graph.xadj)], owners[workload.graph.adjncy]

    def run(self, steepest: bool) -> int:
        graph, blocks = self.stream.graph, self.stream.blocks
        tails = tails_of(graph.xadj)
        border = self.rng.permutation(np.unique(tails[blocks[tails] != blocks[graph.adjncy]]))
        # A count falls by a whole step when one stray leaves. A small gain must not come first.
        order = sorted(border, key=lambda v: -self._best_move(v)[0]) if steepest else border
        return sum(map(self._visit, order))

    def _visit(self, v: int) -> bool:
        s, (gain, target, costs, leaves) = self.stream, self._best_move(v)
        s.blocks[v], s.costs[:] = target, costs
        s.spare[0] -= leaves
        return bool(gain > 0)

    def _best_move(self, v: int) -> tuple[float, int, Array, int]:
        """Its gain, its target, the costs after it, and the change in the vertices moved."""
        cancel.check()
        s, source = self.stream, self.stream.blocks[v]
        near = np.union1d(s.blocks[s.graph.adjncy[s.graph.xadj[v] : s.graph.xadj[v + 1]]], source)
        now = (max(s.floor, s.costs[near].max()) + s.costs[-1]) * (1 - 1e-13)
        best = 0.0, source, s.costs, 0
        for target in self.rng.permutation(near[near != source]):
            leaves = int(source == s.homes[v]) - int(target == s.homes[v]) if len(s.homes) else 0
            if leaves > s.spare[0]:
                continue
            s.blocks[v], costs = target, s.costs.copy()
            costs[[source, target]] = self._node_cost(source), self._node_cost(target)
            if s.objective == CENTRAL:
                costs[-1] = self._talk(s.blocks[self.ends[0]] < s.blocks[self.ends[1]])
            gain = now - float(max(s.floor, costs[near].max()) + costs[-1] + s.price * leaves)
            best = (gain, target, costs, leaves) if gain > best[0] else best
        s.blocks[v] = source
        return best

    def _node_cost(self, node: int) -> float:
        model, inside = self.workload.model, self.stream.blocks == node
        rows = self.workload.features[inside[self.owners]]
        total = np.atleast_1d(model.aggregate(rows)) if model.aggregate else rows.sum(axis=0)
        cost = (
            apply(model.formulas[model.nodes[node]], [total], "computation")[0] / model.speeds[node]
        )
        if self.stream.objective == OWN_EDGES:
            cost += self._talk(inside[self.ends[0]] & ~inside[self.ends[1]])
        return cost

    def _talk(self, is_cut: Array) -> float:
        model, rows = self.workload.model, self.workload.edge_features[is_cut]
        total = (
            np.atleast_1d(model.edge_aggregate(rows)) if model.edge_aggregate else rows.sum(axis=0)
        )
        return apply(model.communication, [total], "communication")[0]
