"""Recognize adjacency lists that are already clean and symmetric."""

from __future__ import annotations

from functools import partial

import numpy as np

from partmap import loops
from partmap.checks import Array, weight_array
from partmap.graph.arcs import Adjacency
from partmap.graph.csr import stacked
from partmap.kernels.graphs.subgraphs import NO_BITS, sort_row
from partmap.kernels.hashing import arc_mark
from partmap.kernels.jit import kernel, wide


def sort_if_symmetric(xadj: Array, adjncy: Array, *, positions: bool) -> tuple[Array, Array] | None:
    """Sorted neighbours and, if asked, where each arc's opposite was. None for a flawed graph."""
    heads = np.empty(len(adjncy), np.int32)
    origins = np.empty(len(adjncy) if positions else 0, np.int64)
    return (heads, origins) if _transpose(xadj, adjncy, xadj.copy(), heads, origins) else None


@kernel
def _transpose(xadj: Array, adjncy: Array, scratch: Array, heads: Array, origins: Array) -> bool:
    n = len(xadj) - 1
    for v in range(n):
        for e in range(xadj[v], xadj[v + 1]):
            u = adjncy[e]
            if u == v or scratch[u] == xadj[u + 1]:
                return False
            heads[scratch[u]] = v
            if len(origins):
                origins[scratch[u]] = e
            scratch[u] += 1
    for v in range(n):
        for e in range(xadj[v], xadj[v + 1]):
            scratch[adjncy[e]] = -1 - v
        for e in range(xadj[v], xadj[v + 1]):
            if scratch[heads[e]] != -1 - v:
                return False
            scratch[heads[e]] = 0  # so that a repeat is noticed
    return True


def copy_if_clean(xadj: Array, adjncy: Array, weights: Array | None) -> Adjacency | None:
    """Sorted lists without loops, if none has a repeat and each arc has an equal opposite.

    Opposites are found by a checksum, which overlooks a flaw once in 2**64 graphs.
    """
    if xadj[0] != 0 or xadj[-1] > len(adjncy) or (xadj[1:] < xadj[:-1]).any():
        return None
    parts = loops.over_rows("check", partial(_tidy_copy, xadj, adjncy, weights), xadj)
    if not all(parts):
        return None
    offsets, heads, *others = stacked(parts)
    bits = others[0].view(np.uint64) if others else NO_BITS
    checksums = loops.over_rows("check", partial(_checksum, offsets, heads, bits), offsets)
    return None if sum(checksums) % 2**64 else (offsets, heads, others[0] if others else None)


def _tidy_copy(
    xadj: Array, adjncy: Array, weights: Array | None, first: int, stop: int
) -> tuple[Array, ...]:
    """Some rows as `stacked` takes them, or nothing if they have a flaw."""
    arcs = slice(xadj[first], xadj[stop])
    offsets = xadj[first : stop + 1].astype(np.int64) - arcs.start
    vectors = [adjncy[arcs].astype(np.int32)]
    if adjncy.itemsize > 4 and (vectors[0] != adjncy[arcs]).any():  # a wild index has wrapped round
        return ()
    if weights is not None:
        vectors.append(weight_array(weights[arcs], "weights", len(vectors[0])))
    bits = NO_BITS if weights is None else vectors[1].view(np.uint64)
    if not _tidy(first, len(xadj) - 1, offsets, vectors[0], bits):
        return ()
    return offsets, *(vector[: offsets[-1]] for vector in vectors)


@kernel
def _tidy(first: int, n: int, xadj: Array, adjncy: Array, bits: Array) -> bool:
    """Sort rows and drop their loops, in place. Tell whether all rise strictly, within range."""
    count = start = 0
    for row in range(len(xadj) - 1):
        last, is_sorted = -1, True
        for e in range(start + 1, xadj[row + 1]):
            is_sorted &= adjncy[e - 1] < adjncy[e]
        if not is_sorted:
            sort_row(adjncy, bits, wide(start), xadj[row + 1])
        for e in range(start, xadj[row + 1]):
            if not last < adjncy[e] < n:
                return False
            last = adjncy[count] = adjncy[e]
            if len(bits):
                bits[count] = bits[e]
            count += last != first + row
        start, xadj[row + 1] = xadj[row + 1], count
    return True


@kernel
def _checksum(xadj: Array, adjncy: Array, bits: Array, first: int, stop: int) -> np.uint64:
    total = np.uint64(0)
    for v in range(first, stop):
        for e in range(xadj[v], xadj[v + 1]):
            total += arc_mark(v, wide(adjncy[e]), bits[e] if len(bits) else np.uint64(0))
    return total
