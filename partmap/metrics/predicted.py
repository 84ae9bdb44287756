"""Predicted run time: the ENHANCE paper's TPC and PCC."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap import exact
from partmap.checks import Array, block_array, first_true, number_array, weight_array
from partmap.cost_model import Aggregate, CostModel, Formula, Polynomial
from partmap.errors import InputError
from partmap.graph import Graph, as_graph
from partmap.graph.arcs import tails_of
from partmap.kernels.graphs.borders import border_of
from partmap.names import bare
from partmap.result import Report


@dataclass(frozen=True, kw_only=True, eq=False)
class Prediction(Report):
    """A partition, and what a cost model expects of it.

    Attributes
    ----------
    assignment : ndarray
    tpc : float
        The total predicted cost: `pcc` plus the communication over all cut edges or, if nodes
        pay for their own, the largest of `node_costs`.
    pcc : float
        The predicted computation cost of the slowest node.
    node_costs : ndarray
        Each node's computation, and its communication if it pays for its own.
    cut : int or float
    imbalance : float
        How far the largest of `node_costs` is above their mean.
    balanced : bool
        Always true: the predicted cost takes the place of a balance bound.
    """

    assignment: Array = field(repr=False)
    tpc: float
    pcc: float
    node_costs: Array = field(repr=False)
    cut: float
    imbalance: float
    num_vertices: int
    num_edges: int
    num_blocks: int
    balanced: bool = True


def predict(
    graph: Any,
    assignment: ArrayLike,
    model: CostModel,
    *,
    features: ArrayLike | None = None,
    edge_features: ArrayLike | None = None,
    own_edges: bool = False,
) -> Prediction:
    """Predict the run time of any partition.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    assignment : array_like
        The node of each vertex.
    model : CostModel
    features : array_like, optional
        A number or a row of them for each vertex. By default the vertex weights. A fitted model
        takes the columns of a data frame or a mapping by their names.
    edge_features : array_like, optional
        The same for each entry of ``graph.adjncy``, or for each edge (u, v) with u < v, in rising
        order. By default the edge weights.
    own_edges : bool
        Charge each node for the cut edges that it has, in place of one sum over all.

    Returns
    -------
    Prediction
    """
    workload = Workload(as_graph(graph), model, features, edge_features, own_edges)
    return workload.predict(
        block_array(assignment, "assignment", len(workload.features), workload.k)
    )


@dataclass(frozen=True, kw_only=True, eq=False)
class EnhanceResult(Prediction):
    """A `Prediction`, with what was gained and what that takes.

    Attributes
    ----------
    initial_tpc : float
        The predicted cost of the given partition, or of the backend's. Vertices that are new or
        were on a lost node count as lying beside their neighbours.
    gain : float
        `initial_tpc` less `tpc`.
    moved : int
        The vertices that changed node.
    """

    initial_tpc: float
    gain: float
    moved: int


class Workload:
    """A graph with its features and a model for them."""

    def __init__(
        self,
        graph: Graph,
        model: CostModel,
        features: ArrayLike | None,
        edge_features: ArrayLike | None,
        own_edges: bool,
    ) -> None:
        if not isinstance(model, CostModel):
            raise InputError(f"expected a CostModel, not {type(model).__name__}")
        self.graph, self.model, self.own_edges, self.k = graph, model, own_edges, model.num_nodes
        given = (
            graph.vertex_weights if features is None else _by_name(features, model.feature_names)
        )
        self.features = _rows(given, "features", graph.num_vertices)
        self.edge_features = _arc_rows(graph, _by_name(edge_features, model.edge_feature_names))
        for formula in model.formulas if model.aggregate is None else ():
            _check_count(formula, self.features, "vertex")
        if model.edge_aggregate is None:
            _check_count(model.communication, self.edge_features, "edge")

    def on(self, nodes: Array) -> Workload:
        """For some of the model's nodes."""
        some, model = copy.copy(self), self.model
        some.model = replace(model, nodes=model.nodes[nodes], speeds=model.speeds[nodes])
        some.k = len(nodes)
        return some

    def predict(self, blocks: Array) -> Prediction:
        arcs, tails, _ = border_of(self.graph, blocks)
        once = arcs[tails < self.graph.adjncy[arcs]]
        costs = self.computation(self.totals(blocks))
        pcc, central = float(costs.max()), 0.0
        if self.own_edges:
            costs = costs + self.communication(self.cut_totals(arcs, blocks[tails], self.k))
        else:
            central = self.communication(self.cut_totals(once, np.zeros(len(once), np.int32), 1))[0]
        return Prediction(
            assignment=blocks,
            tpc=float(costs.max() + central),
            pcc=pcc,
            node_costs=costs,
            cut=exact.total(self.graph.edge_weights[once]),
            imbalance=max(0.0, float(costs.max() / costs.mean()) - 1) if costs.any() else 0.0,
            num_vertices=self.graph.num_vertices,
            num_edges=self.graph.num_edges,
            num_blocks=self.k,
        )

    def totals(self, blocks: Array) -> Any:
        return aggregated(self.features, blocks, self.k, self.model.aggregate)

    def cut_totals(self, arcs: Array, payers: Array, count: int) -> Any:
        return aggregated(self.edge_features[arcs], payers, count, self.model.edge_aggregate)

    def computation(self, totals: Any) -> Array:
        costs = np.empty(self.k)
        for kind, formula in enumerate(self.model.formulas):
            nodes = np.flatnonzero(self.model.nodes == kind)
            rows = totals[nodes] if isinstance(totals, np.ndarray) else [totals[i] for i in nodes]
            costs[nodes] = apply(formula, rows, "computation")
        return costs / self.model.speeds

    def communication(self, totals: Any) -> Array:
        return apply(self.model.communication, totals, "communication")


def aggregated(rows: Array, groups: Array, count: int, aggregate: Aggregate | None) -> Any:
    """Each group's sum of rows, as a matrix, or else a list of what `aggregate` makes of them."""
    if aggregate is None:
        return np.column_stack([np.bincount(groups, column, count) for column in rows.T]).astype(
            float
        )
    stops = np.cumsum(np.bincount(groups, minlength=count))[:-1]
    members = np.split(np.argsort(groups, kind="stable"), stops)
    return [np.atleast_1d(aggregate(rows[own])) for own in members]


def apply(formula: Formula, rows: Any, what: str) -> Array:
    """The cost of each row of aggregated features, checked."""
    try:
        if isinstance(formula, Polynomial):
            costs = formula(np.asarray(rows, float).reshape(len(rows), formula.exponents.shape[1]))
        else:
            with np.errstate(all="ignore"):
                costs = np.array([np.asarray(formula(row.copy()), float).item() for row in rows])
    except (IndexError, ValueError, TypeError, ArithmeticError) as error:
        raise InputError(
            f"the {what} model failed on {len(rows[0])} features: {type(error).__name__}: {error}"
        ) from error
    if (i := first_true(~((costs >= 0) & np.isfinite(costs)))) is not None:
        raise bad_cost(what, costs[i], rows[i])
    return costs


def bad_cost(what: str, cost: float, features: Array) -> InputError:
    return InputError(
        f"the {what} model returned {'NaN' if np.isnan(cost) else cost} for the features "
        f"{features.tolist()}; a cost must be finite and not negative"
    )


def _by_name(table: Any, names: Sequence[str]) -> Any:
    """The model's columns of a data frame, a mapping or a structured array; else as it is."""
    columns = table if isinstance(table, Mapping) else getattr(table, "columns", None)
    columns = getattr(getattr(table, "dtype", None), "names", None) if columns is None else columns
    if columns is None:
        return table
    labels = list(columns)
    if names and any(isinstance(label, str) for label in labels):
        labels = [_label_for(name, labels) for name in names]
    return np.column_stack([table[label] for label in labels])


def _label_for(name: str, labels: list[Any]) -> Any:
    """As in a file, case, blanks and a unit count only to tell two columns apart."""
    found = [name] if name in labels else [own for own in labels if bare(str(own)) == bare(name)]
    if len(found) != 1:
        raise InputError(f"the model needs one column {name!r}, but the features have {len(found)}")
    return found[0]


def _rows(values: ArrayLike, name: str, size: int) -> Array:
    array = weight_array(values, name, size).astype(np.float64)
    if array.ndim > 2 or array.shape[1:] == (0,):
        raise InputError(f"{name} must have a number or a row for each, not shape {array.shape}")
    return array[:, None] if array.ndim == 1 else array


def _arc_rows(graph: Graph, values: ArrayLike | None) -> Array:
    if values is None:
        return graph.edge_weights.astype(np.float64)[:, None]
    array, arcs = np.atleast_1d(number_array(values, "edge_features")), len(graph.adjncy)
    rows = _rows(array, "edge_features", arcs if len(array) == arcs else graph.num_edges)
    mirror, upward = np.argsort(graph.adjncy, kind="stable"), tails_of(graph.xadj) < graph.adjncy
    if len(rows) != arcs:
        numbers = np.cumsum(upward) - 1
        return rows[np.where(upward, numbers, numbers[mirror])]
    if (arc := first_true((rows != rows[mirror]).any(axis=1))) is not None:
        raise InputError(f"edge_features[{arc}] and [{mirror[arc]}] are one edge's, but differ")
    return rows


def _check_count(formula: Formula, rows: Array, what: str) -> None:
    if isinstance(formula, Polynomial) and formula.exponents.shape[1] != rows.shape[1]:
        raise InputError(
            f"the model takes {formula.exponents.shape[1]} {what} features, but each {what} has "
            f"{rows.shape[1]}"
        )
