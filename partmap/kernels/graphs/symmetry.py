"""Recognize adjacency lists that are already clean and symmetric."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.arcs import Adjacency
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


def copy_if_clean(xadj: Array, adjncy: Array, weights: Array | None) -> Adjacency | None:
    """The lists without their loops, if each rises and each arc has an equal opposite."""
    offsets, heads = xadj.astype(np.int64), adjncy.astype(np.int32)
    bits = np.zeros(0, np.int64) if weights is None else weights.view(np.int64)
    if not _drop_loops(offsets, heads, bits) or not _is_mirrored(
        offsets, heads, bits, offsets.copy()
    ):
        return None
    return offsets, heads[: offsets[-1]], None if weights is None else weights[: offsets[-1]]


@kernel
def _drop_loops(xadj: Array, adjncy: Array, bits: Array) -> bool:
    """Work in place, and tell whether all lists rise within range."""
    count = start = 0
    for v in range(len(xadj) - 1):
        last = -1
        if not start <= xadj[v + 1] <= len(adjncy):
            return False
        for e in range(start, xadj[v + 1]):
            if not last < adjncy[e] < len(xadj) - 1:
                return False
            last = adjncy[count] = adjncy[e]
            if len(bits):
                bits[count] = bits[e]
            count += last != v
        start, xadj[v + 1] = xadj[v + 1], count
    return True


@kernel
def _is_mirrored(xadj: Array, adjncy: Array, bits: Array, cursors: Array) -> bool:
    for v in range(len(xadj) - 1):
        for e in range(cursors[v], xadj[v + 1]):  # the arcs before these were met as opposites
            u = adjncy[e]
            back = cursors[u]
            if u < v or back == xadj[u + 1] or adjncy[back] != v:
                return False
            if len(bits) and bits[back] != bits[e]:
                return False
            cursors[u] += 1
    return True
