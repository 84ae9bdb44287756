"""The quick way through a file that lists a clean symmetric graph."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import kernel

_NEWLINE, _SPACE, _ZERO = b"\n 0"


def plain_lists(text: Array, n: int, arcs: int) -> tuple[Array, Array] | None:
    """Offsets and neighbours, if `text` is just n lines with `arcs` numbers from 1 to n in all."""
    xadj, heads = np.zeros(n + 1, np.int64), np.empty(arcs + 1, np.int32)
    return (xadj, heads[:-1]) if _read_lists(text, xadj, heads) else None


def sort_if_symmetric(xadj: Array, adjncy: Array, *, positions: bool) -> tuple[Array, Array] | None:
    """Sorted neighbours and, if asked, where each arc's opposite was. None for a flawed graph."""
    heads = np.empty(len(adjncy), np.int32)
    origins = np.empty(len(adjncy) if positions else 0, np.int64)
    return (heads, origins) if _transpose(xadj, adjncy, xadj.copy(), heads, origins) else None


@kernel
def _read_lists(text: Array, xadj: Array, heads: Array) -> bool:
    n, i, count = len(xadj) - 1, 0, 0
    for v in range(n):
        while i < len(text) and text[i] != _NEWLINE:
            value = 0
            while _ZERO <= text[i] <= _ZERO + 9 and value <= n:  # the last byte is a newline
                value, i = 10 * value + (text[i] - _ZERO), i + 1
            if value > n or count == len(heads) or not (text[i] == _SPACE or text[i] == _NEWLINE):
                return False
            if value == 0 and i and text[i - 1] == _ZERO:
                return False
            heads[count] = value - 1
            count, i = count + (value > 0), i + (text[i] == _SPACE)
        xadj[v + 1], i = count, i + 1
    return i == len(text) and count == len(heads) - 1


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
