"""The quick way from a long list of arcs to a graph. It needs no memory but the result's."""

from __future__ import annotations

import numpy as np

from partmap import arcs
from partmap.checks import Array
from partmap.kernels.jit import kernel, step


def from_ends(n: int, ends: Array, weights: Array | None) -> arcs.Adjacency:
    """As `partmap.arcs.from_directed`, for `ends` that hold each tail and then its head."""
    if weights is not None and weights.dtype.kind == "i" and weights.sum(dtype=float) >= 2**53:
        return arcs.from_directed(n, ends[0::2], ends[1::2], weights)  # floats would round these
    given = np.empty(0) if weights is None else weights.astype(np.float64)
    xadj = np.zeros(n + 2, np.int64)
    heads = np.empty(len(ends), np.uint32)
    sums = np.zeros(len(ends))
    _scatter(np.ascontiguousarray(ends, np.int32), given, xadj, heads, sums)
    xadj, whole = xadj[:-1], weights is None or weights.dtype.kind == "i"
    is_weighted = _merge(xadj, heads, sums, sums.view(np.int64), weights is not None, whole)
    totals = (sums.view(np.int64) if whole else sums)[: xadj[-1]]
    if weights is None and is_weighted:
        totals += 1
    return xadj, heads[: xadj[-1]].view(np.int32), totals if is_weighted else None


@kernel
def _scatter(ends: Array, weights: Array, xadj: Array, heads: Array, sums: Array) -> None:
    """List each arc at both ends. A head's lowest bit marks the mirror image."""
    for i in range(len(ends)):
        xadj[ends[i] + 2] += 1
    for v in range(2, len(xadj)):
        xadj[v] += xadj[v - 1]
    for i in range(len(ends)):
        at = xadj[ends[i] + 1]
        xadj[ends[i] + 1], heads[at] = at + 1, 2 * ends[i ^ 1] + (i & 1)
        if len(weights):
            sums[at] = weights[i >> 1]


@step
def _sort(heads: Array, sums: Array, start: int, stop: int, weighted: bool) -> None:
    """Shell's sort, which for the usual short list is an insertion sort."""
    gap = 1
    while gap < (stop - start) // 12:
        gap = 3 * gap + 1
    while gap:
        for i in range(start + gap, stop):
            head, weight, j = heads[i], sums[i] if weighted else 0.0, i
            while j - gap >= start and heads[j - gap] > head:
                heads[j] = heads[j - gap]
                if weighted:
                    sums[j] = sums[j - gap]
                j -= gap
            heads[j] = head
            if weighted:
                sums[j] = weight
        gap //= 3


@kernel
def _merge(
    xadj: Array, heads: Array, sums: Array, integers: Array, weighted: bool, whole: bool
) -> bool:
    """Merge in place. Without weights only repeats are written, and as their count less 1."""
    count = i = 0
    repeats = False
    for v in range(len(xadj) - 1):
        stop = xadj[v + 1]
        _sort(heads, sums, i, stop, weighted)
        while i < stop:
            head, forth, back = heads[i] >> 1, 0.0, 0.0
            while i < stop and heads[i] >> 1 == head:
                weight, mirrored = sums[i] if weighted else 1.0, heads[i] & 1
                forth, back, i = forth + weight * (1 - mirrored), back + weight * mirrored, i + 1
            if head == v:
                continue
            heads[count], weight = head, forth if forth > back else back
            if not whole:
                sums[count] = weight
            elif weighted or weight > 1:
                integers[count], repeats = weight - (not weighted), True
            count += 1
        xadj[v + 1] = count
    return weighted or repeats
