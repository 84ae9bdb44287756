"""Models that predict run time from the features of a part and of the cut."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import MAX_PES, Array, number_array, one_of, real_number, share_array
from partmap.errors import InputError

Formula = Callable[[Array], float]
"""Gives a cost from a vector of features. A `Polynomial` is one."""
Terms = Mapping[tuple[int, ...], float]
Aggregate = Callable[[Array], ArrayLike]


@dataclass(frozen=True, eq=False)
class Polynomial:
    exponents: Array  # a row for each term, a column for each feature
    coefficients: Array

    @classmethod
    def of(cls, terms: Terms, name: str) -> Polynomial:
        if not isinstance(terms, Mapping) or not terms:
            raise InputError(f"{name} must map exponents to coefficients, as in {{(2, 0): 0.5}}")
        powers = number_array([np.atleast_1d(key) for key in terms], f"the exponents of {name}")
        factors = number_array(list(terms.values()), f"the coefficients of {name}").astype(float)
        if powers.ndim != 2 or powers.dtype.kind == "f" or ((powers < 0) | (powers > 99)).any():
            raise InputError(f"the exponents of {name} must be whole numbers from 0 to 99")
        if factors.ndim != 1 or not np.isfinite(factors).all():
            raise InputError(f"the coefficients of {name} must be finite numbers")
        return cls(powers.astype(np.int64), factors)

    @property
    def is_proportional(self) -> bool:
        return self.exponents.shape == (1, 1) and self.exponents[0, 0] == 1

    def __call__(self, features: Array) -> Any:
        with np.errstate(all="ignore"):
            return (features[..., None, :] ** self.exponents).prod(axis=-1) @ self.coefficients


@dataclass(frozen=True, eq=False)
class CostModel:
    """What each node's computation costs, and what communication over the cut edges costs.

    Build one with `linear`, `polynomial`, `function`, `partmap.fit` or `partmap.read_model`.

    Attributes
    ----------
    formulas : tuple
        The computation cost of each type of node, from its part's aggregated features.
    nodes, speeds : ndarray
        The type of each node, and what its cost is divided by.
    communication : callable
        The cost of the cut edges' aggregated features.
    type_names, feature_names, edge_feature_names : tuple of str
        Of a fitted model.
    r_squared : dict
        Of a fitted model: R² for each type of node, and for ``"communication"``.
    """

    formulas: tuple[Formula, ...]
    nodes: Array
    speeds: Array
    communication: Formula
    aggregate: Aggregate | None = None
    edge_aggregate: Aggregate | None = None
    type_names: tuple[str, ...] = ()
    feature_names: tuple[str, ...] = ()
    edge_feature_names: tuple[str, ...] = ()
    r_squared: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def linear(cls, speeds: ArrayLike, communication: float = 0.0) -> CostModel:
        """A node takes its part's weight over its speed.

        Parameters
        ----------
        speeds : array_like
            One positive number a node.
        communication : float
            The cost of a unit of cut.
        """
        return cls.polynomial({(1,): 1.0}, communication, speeds=speeds)

    @classmethod
    def polynomial(
        cls,
        computation: Terms | Sequence[Terms],
        communication: float | Terms = 0.0,
        *,
        speeds: ArrayLike | None = None,
    ) -> CostModel:
        """Costs are polynomials in the summed features.

        Parameters
        ----------
        computation : mapping, or one for each node
            From exponents to coefficient: ``{(2, 0): 0.5, (0, 1): 3}`` is 0.5 x² + 3 y.
        communication : float or mapping
            The cost of a unit of cut, or a polynomial in the edge features.
        speeds : array_like, optional
            Each node's cost is divided by its speed. Needed if all share one polynomial.
        """
        each = list(computation) if isinstance(computation, Sequence) else [computation]
        formulas = [Polynomial.of(terms, "the computation model") for terms in each]
        if len({formula.exponents.shape[1] for formula in formulas}) > 1:
            raise InputError("the nodes' polynomials must all have the same number of features")
        shared = not isinstance(computation, Sequence)
        return cls.function(formulas[0] if shared else formulas, communication, speeds=speeds)

    @classmethod
    def function(
        cls,
        computation: Formula | Sequence[Formula],
        communication: float | Terms | Formula = 0.0,
        *,
        speeds: ArrayLike | None = None,
        aggregate: Aggregate | None = None,
        edge_aggregate: Aggregate | None = None,
    ) -> CostModel:
        """Costs are any functions. They are compiled if Numba can, and called as they are if not.

        Parameters
        ----------
        computation : callable, or one for each node
            From a part's vector of aggregated features to its cost.
        communication : float, mapping or callable
            As for `polynomial`, or a function of the cut edges' aggregated features.
        speeds : array_like, optional
            As for `polynomial`.
        aggregate, edge_aggregate : callable, optional
            From the rows of features of a part, or of the cut edges, to one vector, in place of
            their sum. Each move then aggregates afresh, in Python, which is far slower.
        """
        if not isinstance(computation, Sequence) and speeds is None:
            raise InputError("one model for all nodes needs speeds, which say how many there are")
        each = computation if isinstance(computation, Sequence) else [computation] * _count(speeds)
        if not each or not all(map(callable, each)):
            raise InputError("the computation model must be a function, or a list of them")
        formulas = {id(formula): formula for formula in each}
        types = {key: number for number, key in enumerate(formulas)}
        nodes = np.array([types[id(formula)] for formula in each])
        if not callable(communication):
            if not isinstance(communication, Mapping):
                communication = {(1,): real_number(communication, "the communication cost")}
            communication = Polynomial.of(communication, "the communication model")
        parts = tuple(formulas.values()), nodes, _speeds(speeds, len(nodes)), communication
        return cls(*parts, aggregate, edge_aggregate)

    def on(self, nodes: Sequence[str], speeds: ArrayLike | None = None) -> CostModel:
        """Return a fitted model for a machine with these types of node.

        Parameters
        ----------
        nodes : sequence of str
            One of `type_names` for each node.
        speeds : array_like, optional
            Each node's cost is divided by its speed.
        """
        if isinstance(nodes, str) or not 0 < len(nodes) <= MAX_PES:
            raise InputError(f"nodes must be a list of 1 to {MAX_PES:,} type names")
        types = [self.type_names.index(one_of(n, "node type", self.type_names)) for n in nodes]
        return replace(self, nodes=np.array(types), speeds=_speeds(speeds, len(types)))

    @property
    def num_nodes(self) -> int:
        """The number of nodes, and so of parts."""
        return len(self.nodes)

    @property
    def is_additive(self) -> bool:
        return self.aggregate is None and self.edge_aggregate is None


def _count(speeds: Any) -> int:
    count = number_array(speeds, "speeds").size
    if not 0 < count <= MAX_PES:
        raise InputError(f"speeds must have 1 to {MAX_PES:,} entries")
    return count


def _speeds(speeds: ArrayLike | None, count: int) -> Array:
    return np.ones(count) if speeds is None else share_array(speeds, "speeds", count)
