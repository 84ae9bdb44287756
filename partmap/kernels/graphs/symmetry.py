"""Recognize adjacency lists that are already clean and symmetric."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import kernel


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
