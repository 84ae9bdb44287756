"""Turn a list of arcs into an undirected graph, with little memory besides the result's.

Each arc is listed at both ends as one word: the head, a bit for the mirror image, and the weight
or, where that does not fit, the number of the arc.
"""

from __future__ import annotations

import numpy as np

from partmap.checks import Array, whole_number
from partmap.graph import arcs
from partmap.kernels.jit import kernel, step

_SHIFT = 31
_LOW = 2**_SHIFT - 1
_MOST = 2**63 - 1
_SHORT = 48  # neighbours


def from_ends(n: int, ends: Array, weights: Array | None) -> arcs.Adjacency:
    """Add up repeats of an arc, then give each edge the larger weight of its two directions.

    `ends` holds each tail and then its head. Loops are dropped.
    """
    table: Array = np.empty(0, np.int64)
    payloads = table if weights is None else weights
    if payloads.dtype.kind == "f" or payloads.max(initial=0) > _LOW:
        table, payloads = payloads, np.arange(len(payloads))
        if len(table) > _LOW:
            table, payloads = np.unique(table, return_inverse=True)
            whole_number(len(table), "the number of distinct edge weights", 0, _LOW)
    xadj, words = np.zeros(n + 2, np.int64), np.empty(len(ends), np.int64)
    _scatter(
        np.require(ends, np.int32, ["C", "W"]),
        np.require(payloads, np.int64, ["C", "W"]),
        xadj,
        words,
    )
    xadj, heads, reals = xadj[:-1], np.empty(len(ends), np.int32), words.view(np.float64)
    is_real = table.dtype.kind == "f"
    scratch = np.empty(np.diff(xadj).max(initial=0) + 257, np.int64)
    wholes, table = (
        (table[:0].astype(np.int64), table.copy()) if is_real else (table.copy(), reals[:0])
    )
    if not _merge(xadj, words, reals, wholes, table, heads, scratch):
        assert weights is not None  # repeats added up to more than 63 bits
        return from_ends(n, ends, weights.astype(np.float64))
    return xadj, heads[: xadj[-1]], (reals if is_real else words)[: xadj[-1]]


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


@step
def _sort_long(row: Array, scratch: Array, n: int) -> None:
    """A radix sort by head, a byte at a time."""
    starts, spare, shift = scratch[:257], scratch[257:], 0
    while (n - 1) >> shift:
        for i in range(257):
            starts[i] = 0
        for i in range(len(row)):
            spare[i] = row[i]
            starts[(row[i] >> (32 + shift) & 255) + 1] += 1
        for i in range(256):
            starts[i + 1] += starts[i]
        for i in range(len(row)):
            digit = spare[i] >> (32 + shift) & 255
            row[starts[digit]] = spare[i]
            starts[digit] += 1
        shift += 8


@kernel
def _merge(
    xadj: Array,
    words: Array,
    reals: Array,
    wholes: Array,
    table: Array,
    heads: Array,
    scratch: Array,
) -> bool:
    """The weights take the place of the words, as `reals` if there is a `table` of such."""
    count = i = 0
    for v in range(len(xadj) - 1):
        stop = xadj[v + 1]
        if stop - i <= _SHORT:
            _sort_short(words[i:stop], scratch)
        else:
            _sort_long(words[i:stop], scratch, len(xadj) - 1)
        while i < stop:
            head, forth, back, real_forth, real_back = words[i] >> 32, 0, 0, 0.0, 0.0
            while i < stop and words[i] >> 32 == head:
                payload, mirrored = words[i] & _LOW, words[i] >> _SHIFT & 1
                if len(wholes):
                    payload = wholes[payload]
                    if payload > _MOST - (back if mirrored else forth) and head != v:
                        return False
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
    return True
