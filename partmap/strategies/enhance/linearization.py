"""A cost model seen as loads and capacities, so that the partitioning kernels can work on it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.cost_model import Polynomial
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import loads_of
from partmap.metrics.predicted import Prediction, Workload

_UNITS = 2**40
_NUDGE = 1e-3


@dataclass(frozen=True)
class Linearization:
    """A vertex weighs what it adds to a typical part's cost, and an edge what it adds if cut."""

    workload: Workload
    graph: Csr
    edge_price: float  # the predicted cost of a unit of edge weight

    @classmethod
    def of(cls, workload: Workload) -> Linearization:
        model, graph, k = workload.model, workload.graph, workload.k
        loads = np.ones(graph.num_vertices)
        if model.aggregate is None:
            typical = workload.features.sum(axis=0) / k
            slopes = _gradient(lambda x: workload.computation(np.tile(x, (k, 1))).mean(), typical)
            loads = _combined(workload.features, slopes)[0]
        weights, price = graph.edge_weights.astype(np.float64), 0.0
        if model.edge_aggregate is None:
            typical = workload.edge_features.sum(axis=0) / (20 * k if workload.own_edges else 20)
            slopes = _gradient(lambda x: workload.communication(x[None])[0], typical)
            weights, price = _combined(workload.edge_features, slopes)
        if (loads != np.floor(loads)).any() or loads.sum() > _UNITS:
            loads = np.rint(loads * (_UNITS / loads.sum()))
        weighted = Csr(graph._xadj, graph._adjncy, loads.astype(np.int64), weights)
        return cls(workload, weighted, price)

    def shares(self) -> Array:
        """The share of the load with which all nodes take equally long, if parts are all alike."""
        workload, k = self.workload, self.workload.k
        if workload.model.aggregate is not None:
            alike = workload.computation(workload.totals(np.arange(self.graph.n) % k))
            shares = 1 / np.maximum(alike, 1e-3 * alike.max() or 1)
            return shares / shares.sum()
        total, shares = workload.features.sum(axis=0), np.full(k, 1 / k)
        for _ in range(12):
            costs = workload.computation(shares[:, None] * total)
            slopes = _slopes(
                costs, workload.computation((shares[:, None] + _NUDGE / k) * total), _NUDGE / k
            )
            level = _level(shares, costs, slopes)
            shares = np.maximum(shares + (level - costs) / slopes, shares / 4)
            shares /= shares.sum()
        return shares

    def capacity(self, now: Prediction, slack: float) -> Array:
        """The loads at which all nodes would take equally long, plus `slack`."""
        return self.capacity_under(now, self.even_cost(now) * (1 + slack))

    def even_cost(self, now: Prediction) -> float:
        """What each node would take, if all took equally long."""
        (loads, slopes), weights = self._tangents(now), self.graph.vertex_weights
        # Unless loads are all 1, parts need room for one more vertex to be filled at all.
        spare = 0 if weights.max(initial=0) <= 1 else int(weights.mean()) // 2 * len(loads)
        return _level(loads, now.node_costs, slopes, spare, whole=True)

    def capacity_under(self, now: Prediction, cap: float) -> Array:
        """The load at which each node would take `cap`, or the even cost if that is more."""
        (loads, slopes), cap = self._tangents(now), max(cap, self.even_cost(now))
        most = max(1, int(loads.sum()))
        return np.clip(loads + (cap - now.node_costs) / slopes + 1e-6, 0, most).astype(np.int64)

    def _tangents(self, now: Prediction) -> tuple[Array, Array]:
        """Each node's load, and what one more unit would cost it."""
        workload = self.workload
        loads, costs = loads_of(self.graph, now.assignment, workload.k), now.node_costs
        total, step = max(1, int(loads.sum())), _NUDGE * max(1, int(loads.sum())) / workload.k
        if workload.model.aggregate is None:
            totals = workload.totals(now.assignment)
            nudged = workload.computation(totals + totals.sum(axis=0) * step / total)
            slopes = _slopes(workload.computation(totals), nudged, step)
        else:
            slopes = _slopes(np.zeros(workload.k), costs, np.maximum(loads, 1))
        if workload.own_edges:  # a part's border grows with it, though more slowly
            slopes += (
                (costs - workload.computation(workload.totals(now.assignment))).mean()
                * workload.k
                / total
                / 2
            )
        return loads, slopes

    @property
    def is_exact(self) -> bool:
        model = self.workload.model
        formulas = *model.formulas, model.communication
        linear = all(isinstance(f, Polynomial) and f.is_proportional for f in formulas)
        return linear and model.is_additive and not self.workload.own_edges


def _gradient(cost: Callable[[Array], float], at: Array) -> Array:
    steps = np.maximum(at, 1e-9) * _NUDGE
    return np.array([cost(at + step) - cost(at) for step in np.diag(steps)]).clip(0) / steps


def _combined(features: Array, slopes: Array) -> tuple[Array, float]:
    """A weight for each row, in the unit of its costliest feature, and the cost of that unit."""
    unit = float(slopes.max())
    weights = (
        features[:, 0] if len(slopes) == 1 else features @ (slopes / unit if unit else slopes + 1)
    )
    return np.ascontiguousarray(weights), unit


def _slopes(costs: Array, nudged: Array, step: Any) -> Array:
    slopes = (nudged - costs) / step
    rising = slopes[slopes > 0]
    typical = np.median(rising) if len(rising) else 1.0
    return np.where(slopes > 0, np.maximum(slopes, typical * 1e-3), typical)


def _level(
    loads: Array, costs: Array, slopes: Array, spare: int = 0, *, whole: bool = False
) -> float:
    """The least cost at which the nodes together hold all the load, and `spare` more."""
    wanted = loads.sum() + spare
    low, high = 0.0, float(costs.max() + slopes.max() * (spare + 1))
    for _ in range(50):
        middle = (low + high) / 2
        held = (loads + (middle - costs) / slopes).clip(0)
        fits = (np.floor(held + 1e-9) if whole else held).sum() >= wanted
        low, high = (low, middle) if fits else (middle, high)
    return high
