"""The paper's Algorithms 2 and 3: passes over the border, on each level of a coarsened graph."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.graph.arcs import run_starts, tails_of
from partmap.graph.csr import Csr
from partmap.kernels import rng as random
from partmap.kernels.graphs.subgraphs import contract
from partmap.kernels.methods.formulas import pack
from partmap.kernels.methods.streaming import (
    CENTRAL,
    COMPUTATION,
    OWN_EDGES,
    Stream,
    new_scratch,
    stream_once,
)
from partmap.metrics.predicted import Workload, aggregated, apply, bad_cost
from partmap.multilevel.coarsening import heavy_edge_levels
from partmap.strategies.enhance.reaggregation import Reaggregator

_COARSEST = 20  # vertices a part
_LEAST_GAIN = 1e-7  # of a pass, as a share of the cost


@dataclass(frozen=True)
class Migration:
    """What moving vertices away from `homes` costs, and how many may go.

    A home may be a node that is lost, or -1 for a vertex that is new.
    """

    homes: Array
    price: float = 0.0
    limit: int = 2**62

    def moved(self, blocks: Array) -> int:
        return int(np.count_nonzero((blocks != self.homes) & (self.homes >= 0)))


class Layer(NamedTuple):
    graph: Csr
    features: Array
    edge_features: Array
    owners: Array  # the vertex here of each vertex of the finest level


@dataclass(frozen=True)
class Passes:
    workload: Workload
    migration: Migration | None = None
    floor: float = 0.0
    steepest: bool = False  # where features are not summed, make the best moves first

    def finest(self, graph: Csr) -> Layer:
        return Layer(graph, self.workload.features, self.workload.edge_features, np.arange(graph.n))

    def multilevel(self, graph: Csr, blocks: Array, rng: np.random.Generator) -> Array:
        """Algorithm 3."""
        levels = heavy_edge_levels(graph, _COARSEST * self.workload.k, rng)
        layers = [self.finest(graph)]
        for level in levels[1:]:
            assert level.clusters is not None
            layers.append(_coarser(layers[-1], level.graph, level.clusters))
        blocks = _mode(layers[-1].owners, blocks)
        blocks = self.repartition(layers[-1], blocks, rng, computation_only=True)
        for layer, level in zip(layers[:0:-1], levels[:0:-1], strict=True):
            blocks = self.repartition(layer, blocks, rng)[level.clusters]
        return self.repartition(layers[0], blocks, rng)

    def repartition(
        self,
        layer: Layer,
        blocks: Array,
        rng: np.random.Generator,
        *,
        computation_only: bool = False,
    ) -> Array:
        """Algorithm 2: passes until one brings no gain."""
        workload, blocks = self.workload, blocks.copy()
        objective = (
            COMPUTATION if computation_only else OWN_EDGES if workload.own_edges else CENTRAL
        )
        width = max(layer.features.shape[1], layer.edge_features.shape[1])
        if not workload.model.is_additive:
            stream = self._stream(layer, blocks, objective, None)
            slow = Reaggregator(workload, stream, layer.owners, rng)
            return self._until_stalled(stream, partial(slow.run, self.steepest))
        formulas, _alive = pack([*workload.model.formulas, workload.model.communication], width)
        stream = self._stream(layer, blocks, objective, formulas)
        scratch, seed = new_scratch(stream), random.new_state(rng)

        def run() -> int:
            moves = stream_once(stream, scratch, seed)
            if scratch.failure[0] == 1:
                workload.computation(np.tile(scratch.part, (workload.k, 1)))
                raise bad_cost("computation", np.nan, scratch.part)
            if scratch.failure[0]:
                apply(workload.model.communication, scratch.cut[None], "communication")
                raise bad_cost("communication", np.nan, scratch.cut)
            return moves

        return self._until_stalled(stream, run)

    def _until_stalled(self, stream: Stream, run: Callable[[], int]) -> Array:
        """Relief spreads from node to node, so a pass also gains if it evens out the others."""
        best = np.full(2, np.inf)
        while True:
            cancel.check()
            moves, costs = run(), stream.costs
            paid = costs[-1] + (
                stream.price * self.migration.moved(stream.blocks) if self.migration else 0
            )
            now = np.array([costs[:-1].max(), np.sqrt(np.mean(costs[:-1] ** 2))]) + paid
            if not moves or not (now < best * (1 - _LEAST_GAIN)).any():
                return stream.blocks
            best = np.minimum(best, now)

    def _stream(self, layer: Layer, blocks: Array, objective: int, formulas: Any) -> Stream:
        workload, (graph, features, edge_features, owners) = self.workload, layer
        here = blocks[tails_of(graph.xadj)]
        crossing = here != blocks[graph.adjncy]
        cuts = aggregated(edge_features[crossing], here[crossing], workload.k, None)
        cuts = np.vstack([cuts, cuts.sum(axis=0) / 2])
        now = workload.predict(blocks[owners])
        costs = np.append(now.node_costs, now.tpc - now.node_costs.max())
        if objective == COMPUTATION:
            costs = np.append(workload.computation(workload.totals(blocks[owners])), 0)
        moves = self.migration or Migration(blocks[:0])
        spare = np.array([moves.limit - (moves.moved(blocks) if self.migration else 0)])
        model, totals = workload.model, aggregated(features, blocks, workload.k, None)
        data = graph, features, edge_features, formulas, model.nodes, model.speeds, objective
        return Stream(
            *data, blocks, totals, cuts, costs, moves.homes, moves.price, spare, self.floor
        )


def _coarser(layer: Layer, coarse: Csr, clusters: Array) -> Layer:
    columns = [
        contract(layer.graph._replace(edge_weights=column.copy()), clusters, coarse.n).edge_weights
        for column in layer.edge_features.T
    ]
    features = aggregated(layer.features, clusters, coarse.n, None)
    return Layer(coarse, features, np.column_stack(columns), clusters[layer.owners])


def _mode(owners: Array, blocks: Array) -> Array:
    """The commonest block of each cluster."""
    pairs, counts = np.unique(owners.astype(np.int64) << 32 | blocks, return_counts=True)
    pairs = pairs[np.lexsort([-counts, pairs >> 32])]
    return pairs[run_starts(pairs >> 32)].astype(np.int32)
