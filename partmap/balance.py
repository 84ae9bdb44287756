"""The balance bound, in exact integers."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from partmap import exact
from partmap.checks import Array, first_true, one_of, real_number, weight_array
from partmap.errors import BalanceWarning, InputError, warn
from partmap.graph import Graph
from partmap.halo import ALONE, Halo

TOO_UNEVEN = "the vertex weights are too uneven to pack within it; allow a larger imbalance"
UNITS = 2**52  # the most that loads add up to inside kernels
_ROUNDING = 1e-12  # fractional weights: ten of 0.1 fit into 1


class Balance:
    """How much each block may hold: ``(1 + ε) * ceil(share * W)``, without the ceil if fractional.

    Attributes
    ----------
    loads : ndarray
        The vertex weights as int64, rescaled if they are fractional or huge.
    capacity : ndarray
        Each block's bound, in the same unit.
    shares : ndarray
        Each block's share of the total.
    weight : int or float
        The total, which with a `halo` is that of all processes.
    """

    def __init__(self, weights: Array, shares: Array, imbalance: float, halo: Halo = ALONE) -> None:
        if weights.ndim != 1:
            raise InputError(
                f"the graph has {weights.shape[1]} weights a vertex, and this method balances one; "
                "say which with --weight-column or read_graph(weight_column=...), counting from 0"
            )
        self.imbalance = real_number(imbalance, "imbalance")
        if halo.any(weights.dtype.kind == "f"):  # another process may have the fractions
            weights = weights.astype(np.float64, copy=False)
        self.weights, self._halo = weights, halo
        self.shares = shares / shares.max() / (shares / shares.max()).sum()
        self._whole = weights.dtype.kind == "i"
        self.weight = weight = halo.sum(exact.total(weights))
        slack = 1 + Fraction(repr(self.imbalance))
        distinct, self._kinds = _distinct_shares(shares)
        if self._whole:
            self._targets = [float(math.ceil(share * int(weight))) for share in distinct]
            self._bounds = [int(slack * math.ceil(share * int(weight))) for share in distinct]
            unit = 1 if weight <= UNITS else math.gcd(*halo.allgather(int(np.gcd.reduce(weights))))
            unit = unit if weight <= UNITS * unit else -(-int(weight) // UNITS)
            self.loads = weights.astype(np.int64) if unit == 1 else -(-weights // unit)
            limits = [bound // unit for bound in self._bounds]
        else:
            self._targets = [float(share) * weight for share in distinct]
            self.loads = np.rint(weights / (weight or 1) * UNITS).astype(np.int64)
            room = slack * Fraction(1 + _ROUNDING) * self.total_load()
            limits = [int(room * share) for share in distinct]
        # With an absurd ε, capacities are cut short so that they can still be added up.
        most = [max(2**32, int(share * 2**61)) for share in distinct]
        self.capacity = np.array(list(map(min, limits, most)), np.int64)[self._kinds]

    @property
    def k(self) -> int:
        return len(self.shares)

    def total_load(self) -> int:
        return self._halo.sum(int(self.loads.sum()))

    def reordered(self, moved: Callable[[Array], Array]) -> Balance:
        """The same bound, for the vertices in another order."""
        other = copy.copy(self)
        other.weights, other.loads = moved(self.weights), moved(self.loads)
        return other

    def floor(self, least: float) -> Array | None:
        """The load that is `least` of each block's share, or less if heavy vertices leave less."""
        targets = self.shares * float(self.total_load())
        floor = np.minimum(np.ceil(least * targets * (1 - _ROUNDING)), targets * (1 + _ROUNDING))
        # A vertex that is heavier than any floor lifts only one block, and the rest have less.
        while (usable := self._usable(int(floor.max()))) < floor.sum() - self.k:
            floor = np.floor(floor * (usable / floor.sum()))
        floor = np.maximum(floor.astype(np.int64), self.shares > 0)  # so that none is left empty
        return np.minimum(floor, self.capacity) if least else None

    def _usable(self, most: int) -> int:
        return self._halo.sum(int(self.loads.clip(max=most).sum()))

    def lightest(self, loads: Array) -> float:
        """The least part of its share that any block holds, given the true `loads`."""
        targets = self.shares * float(self.weight)
        return float((loads[targets > 0].astype(float) / targets[targets > 0]).min(initial=1))

    def measure(self, blocks: Array) -> tuple[Array, float, bool]:
        """The true load of each block, the imbalance, and whether the bound is met."""
        loads = self._halo.sum(exact.totals_by(blocks, self.weights, self.k))
        if self._whole:
            fits = (loads <= np.array(self._bounds, object)[self._kinds]).all()
        else:
            fits = (
                self._halo.sum(exact.totals_by(blocks, self.loads, self.k)) <= self.capacity
            ).all()
        used = loads > 0
        with np.errstate(divide="ignore"):
            ratios = loads[used].astype(float) / np.array(self._targets)[self._kinds[used]]
        excess = float(ratios.max(initial=1.0)) - 1
        # Rounding must not make a result that meets the bound look as if it did not.
        return loads, min(excess, self.imbalance) if fits else excess, bool(fits)

    def obstacle(self, fixed: Array | None = None, groups: Array | None = None) -> str | None:
        """What makes the bound impossible to meet, if that is plain to see."""
        heaviest, bound = int(self.loads.argmax()), (1 + self.imbalance) * max(self._targets)
        limit = f"and no block may hold more than {bound:g}"
        if self.loads[heaviest] > self.capacity.max():
            return f"vertex {heaviest} alone weighs {self.weights[heaviest]:g}, {limit}"
        if groups is not None:
            held = exact.totals_by(groups[groups >= 0], self.loads[groups >= 0], groups.max() + 1)
            if (group := first_true(held > self.capacity.max())) is not None:
                members = np.flatnonzero(groups == group)
                weight = exact.total(self.weights[members])
                return f"the group of vertex {members[0]} weighs {weight:g}, {limit}"
        if fixed is not None:
            held = exact.totals_by(fixed[fixed >= 0], self.loads[fixed >= 0], self.k)
            if (block := first_true(held > self.capacity)) is not None:
                return f"the vertices fixed to block {block} alone are more than it may hold"
        return None


def balances_of(
    graph: Graph, balance: str, shares: Array, imbalance: Any, halo: Halo = ALONE
) -> list[Balance]:
    """A bound for each weight that is to be balanced. `imbalance` is one for all, or a list."""
    by_degree = one_of(balance, "balance", ("weight", "degree")) == "degree"
    weights = graph.degrees if by_degree else graph.vertex_weights
    columns = (
        [weights] if weights.ndim == 1 else [weight_array(c, "weights", len(c)) for c in weights.T]
    )
    is_list = isinstance(imbalance, list | tuple) or np.ndim(imbalance) == 1
    each = list(imbalance) if is_list else [imbalance] * len(columns)
    if len(each) != len(columns) or not columns:
        raise InputError(
            f"imbalance has {len(each)} entries, but there are {len(columns)} weights a vertex"
        )
    return [Balance(column, shares, own, halo) for column, own in zip(columns, each, strict=True)]


def is_below(lightest: float, least: float) -> bool:
    """Whether a block with this part of its share misses the floor."""
    return lightest < least * (1 - _ROUNDING)


def warn_of_imbalance(what: str, found: float, bound: float, cause: str) -> None:
    message = f"the result is not balanced: {what} is {found:.2%} and the bound {bound:.2%}"
    warn(f"{message}, because {cause}", BalanceWarning)


def _distinct_shares(shares: Array) -> tuple[list[Fraction], Array]:
    """The distinct shares as fractions of the whole, and which of them each block has."""
    values, kinds, counts = np.unique(shares, return_inverse=True, return_counts=True)
    exact_values = [Fraction(value / values[-1]) for value in values.tolist()]
    if len(values) <= 64:
        # A speed of 4/3 or 0.1 means that fraction. Rounding noise must not tip a ceil over.
        simple = [value.limit_denominator(10**6) for value in exact_values]
        exact_values = [
            near if abs(near - value) <= 1e-15 * value else value
            for near, value in zip(simple, exact_values, strict=True)
        ]
    whole = sum(value * count for value, count in zip(exact_values, counts.tolist(), strict=True))
    return [value / whole for value in exact_values], kinds
