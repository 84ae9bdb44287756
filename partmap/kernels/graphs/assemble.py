"""The quick way from a long list of arcs to a graph, with little memory besides the result's.

Each arc is listed at both ends as one word: the head, a bit for the mirror image, and the weight
or, where that does not fit, the number of the arc.
"""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph import arcs
from partmap.kernels.jit import kernel, step

_SHIFT = 31
_LOW = 2**_SHIFT - 1
_SHORT = 48  # neighbours


def from_ends(n: int, ends: Array, weights: Array | None) -> arcs.Adjacency:
    """As `partmap.graph.arcs.from_directed`, for `ends` that hold each tail and then its head."""
    table, payloads = np.empty(0), np.empty(0, np.int64)
    if weights is not None and weights.dtype.kind == "f" and len(weights) <= _LOW:
        table, payloads = weights, np.arange(len(weights))
    elif weights is not None:
        if weights.max() > _LOW or len(weights) > _LOW:
            return arcs.from_directed(n, ends[0::2], ends[1::2], weights)
        payloads = weights
    xadj, words = np.zeros(n + 2, np.int64), np.empty(len(ends), np.int64)
    _scatter(np.ascontiguousarray(ends, np.int32), payloads, xadj, words)
    xadj, heads, reals = xadj[:-1], np.empty(len(ends), np.int32), words.view(np.float64)
    for v in np.flatnonzero(np.diff(xadj) > _SHORT).tolist():
        words[xadj[v] : xadj[v + 1]].sort()
    _merge(xadj, words, reals, table, heads, np.empty(_SHORT, np.int64))
    return xadj, heads[: xadj[-1]], (reals if len(table) else words)[: xadj[-1]]


@kernel
def _scatter(ends: Array, payloads: Array, xadj: Array, words: Array) -> None:
    for i in range(len(ends)):
        xadj[ends[i] + 2] += 1
    for v in range(2, len(xadj)):
        xadj[v] += xadj[v - 1]
    for i in range(len(ends)):
        at, payload = xadj[ends[i] + 1], payloads[i >> 1] if len(payloads) else 1
        xadj[ends[i] + 1], words[at] = at + 1, (2 * ends[i ^ 1] + (i & 1)) << _SHIFT | payload


@step
def _sort_short(row: Array, scratch: Array) -> None:
    """Count the smaller words. Without branches to mispredict, that beats an insertion sort."""
    for i in range(len(row)):
        scratch[i] = -1
    for i in range(len(row)):
        rank = 0
        for j in range(len(row)):
            rank += row[j] < row[i]
        while scratch[rank] >= 0:
            rank += 1
        scratch[rank] = row[i]
    for i in range(len(row)):
        row[i] = scratch[i]


@kernel
def _merge(
    xadj: Array, words: Array, reals: Array, table: Array, heads: Array, scratch: Array
) -> None:
    """The weights take the place of the words, as `reals` if there is a `table` of them."""
    count = i = 0
    for v in range(len(xadj) - 1):
        stop = xadj[v + 1]
        if stop - i <= _SHORT:
            _sort_short(words[i:stop], scratch)
        while i < stop:
            head, forth, back, real_forth, real_back = words[i] >> 32, 0, 0, 0.0, 0.0
            while i < stop and words[i] >> 32 == head:
                payload, mirrored = words[i] & _LOW, words[i] >> _SHIFT & 1
                forth, back = forth + payload * (1 - mirrored), back + payload * mirrored
                if len(table):
                    real_forth += table[payload] * (1 - mirrored)
                    real_back += table[payload] * mirrored
                i += 1
            heads[count], words[count] = head, forth if forth > back else back
            if len(table):
                reals[count] = real_forth if real_forth > real_back else real_back
            count += head != v
        xadj[v + 1] = count
