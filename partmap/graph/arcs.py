"""Sort lists of arcs that should be symmetric into CSR arrays, and name any flaw.

An arc travels as one 64-bit key, tail above head, so that one sort does all the grouping.
Weights of ``None`` stand for all ones.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from partmap.checks import Array, first_true
from partmap.errors import InputError

Adjacency = tuple[Array, Array, Array | None]
"""Offsets, neighbours and edge weights."""


def from_symmetric(
    n: int, tails: Array, heads: Array, weights: Array | None, name: Callable[[int], str]
) -> Adjacency:
    """Add up repeats, and insist that each arc has an opposite of the same weight."""
    tails, heads, weights = _without_loops(tails, heads, weights)
    keys, weights = _add_repeats(*_sorted(_keys(tails, heads), weights))
    xadj, adjncy, weights = _adjacency(n, keys, weights)
    mirror, mirror_weights = _sorted(_keys(adjncy, keys >> 32), weights)
    if not np.array_equal(keys, mirror):
        lone = int(np.setdiff1d(keys, mirror, assume_unique=True)[0])
        tail, head = name(lone >> 32), name((lone & 0xFFFFFFFF) >> 1)
        raise InputError(f"one-way edge: {tail} lists {head}, which does not list it back")
    if weights is not None and mirror_weights is not None:
        # Fractional repeats may have been added up in another order.
        tolerance = 1e-12 * weights if weights.dtype.kind == "f" else 0
        if (arc := first_true(np.abs(weights - mirror_weights) > tolerance)) is not None:
            raise InputError(
                f"the edge from {name(int(keys[arc] >> 32))} to {name(int(adjncy[arc]))} weighs "
                f"{weights[arc]} one way and {mirror_weights[arc]} the other"
            )
        weights = np.maximum(weights, mirror_weights)
    return xadj, adjncy, weights


def tails_of(xadj: Array) -> Array:
    """The vertex that each arc leaves."""
    return np.repeat(np.arange(len(xadj) - 1, dtype=np.int32), np.diff(xadj))


def run_starts(values: Array) -> Array:
    """Mark each entry that differs from the one before."""
    first = np.ones(len(values), np.bool_)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first


def _without_loops(
    tails: Array, heads: Array, weights: Array | None
) -> tuple[Array, Array, Array | None]:
    keep = tails != heads
    if keep.all():
        return tails, heads, weights
    return tails[keep], heads[keep], None if weights is None else weights[keep]


def _keys(tails: Array, heads: Array) -> Array:
    keys = np.left_shift(tails, 31, dtype=np.int64)
    keys |= heads
    keys <<= 1
    return keys


def _sorted(keys: Array, weights: Array | None) -> tuple[Array, Array | None]:
    if not (keys[1:] < keys[:-1]).any():
        return keys, weights
    if weights is None:
        keys.sort()
        return keys, None
    order = np.argsort(keys)
    return keys[order], weights[order]


def _add_repeats(keys: Array, weights: Array | None) -> tuple[Array, Array | None]:
    first = run_starts(keys)
    if first.all():
        return keys, weights
    if weights is None:
        repeats = np.flatnonzero(~first)
        counts = np.ones(len(keys) - len(repeats), np.int64)
        np.add.at(counts, repeats - np.arange(1, len(repeats) + 1), 1)
        return keys[first], counts
    starts = np.flatnonzero(first)
    rounded = np.add.reduceat(weights.astype(np.float64), starts)
    fits = weights.dtype.kind == "i" and rounded.max() < 2.0**63 * (1 - 1e-9)
    return keys[first], np.add.reduceat(weights, starts) if fits else rounded


def _adjacency(n: int, keys: Array, weights: Array | None) -> Adjacency:
    xadj = np.searchsorted(keys, np.arange(n + 1, dtype=np.int64) << 32).astype(np.int64)
    heads = keys.astype(np.uint32)
    heads >>= 1
    return xadj, heads.view(np.int32), weights
