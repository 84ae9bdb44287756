"""Sums that do not overflow: whole weights go through Python's integers when int64 is too short."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array


def total(weights: Array) -> float:
    value = _widened(weights, len(weights)).sum()
    return value.item() if isinstance(value, np.generic) else value


def weighted_total(weights: Array, factors: Array) -> float:
    if "f" in (weights.dtype.kind, factors.dtype.kind):
        return float((weights.astype(np.float64) * factors).sum())
    return total(product(weights, factors))


def product(weights: Array, factors: Array) -> Array:
    wide = _widened(weights, int(factors.max(initial=0)))
    return wide * (factors.astype(object) if wide.dtype == object else factors)


def totals_by(groups: Array, weights: Array, count: int) -> Array:
    wide = _widened(weights, len(weights))
    sums = np.zeros(count, wide.dtype)
    np.add.at(sums, groups, wide)
    return sums


def _widened(weights: Array, factor: int) -> Array:
    if weights.dtype.kind == "i" and int(weights.max(initial=0)) * factor >= 2**63:
        return weights.astype(object)
    return weights
