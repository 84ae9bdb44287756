"""Find the edges that a partition cuts, and the pieces that it leaves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array, read_only
from partmap.graph import Graph
from partmap.graph.csr import Csr
from partmap.kernels.jit import helper, kernel, wide


class Border(NamedTuple):
    """The arcs between blocks, in the order of `adjncy`."""

    arcs: Array
    tails: Array
    is_copy: Array  # whether it is its tail's first arc into that block


def border_of(graph: Graph | Csr, blocks: Array) -> Border:
    most = len(graph.adjncy) + 1  # only the pages that are written take memory
    found = Border(np.empty(most, np.int64), np.empty(most, np.int32), np.empty(most, np.bool_))
    marks = np.full(int(blocks.max(initial=0)) + 1, -1, np.int32)
    count = _survey(
        read_only(graph.xadj), read_only(graph.adjncy), blocks.astype(np.int32), marks, found
    )
    return Border(*(column[:count] for column in found))


def pieces_of(graph: Graph | Csr, blocks: Array) -> tuple[int, Array]:
    """Count the connected pieces of all blocks, and give each vertex the first of its piece."""
    roots = np.arange(len(blocks), dtype=np.int32)
    arrays = read_only(graph.xadj), read_only(graph.adjncy), blocks.astype(np.int32)
    return _join(*arrays, roots), roots


def components_of(graph: Csr) -> Array:
    return pieces_of(graph, np.zeros(graph.n, np.int32))[1]


@kernel
def _survey(xadj: Array, adjncy: Array, blocks: Array, marks: Array, found: Border) -> int:
    count = 0
    for v in range(len(blocks)):
        for e in range(xadj[v], xadj[v + 1]):
            there = blocks[adjncy[e]]
            if there != blocks[v]:
                found.arcs[count], found.tails[count] = e, v
                found.is_copy[count], marks[there] = marks[there] != v, v
                count += 1
    return count


@helper
def _root(roots: Array, v: int) -> int:
    while roots[v] != v:
        roots[v] = roots[roots[v]]
        v = wide(roots[v])
    return v


@kernel
def _join(xadj: Array, adjncy: Array, blocks: Array, roots: Array) -> int:
    count = len(blocks)
    for v in range(len(blocks)):
        own = v
        for e in range(xadj[v], xadj[v + 1]):
            u = wide(adjncy[e])
            if u < v and blocks[u] == blocks[v] and roots[u] != own:
                other = _root(roots, u)
                count -= other != own
                own, higher = (own, other) if own < other else (other, own)
                roots[higher] = own
    for v in range(len(blocks)):
        roots[v] = roots[roots[v]]
    return count
