"""Find the edges that a partition cuts, and the pieces that it leaves."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from partmap import loops
from partmap.checks import Array, read_only
from partmap.graph import Graph
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import block_ends, group
from partmap.kernels.jit import helper, kernel, wide
from partmap.tuning import grain


class Border(NamedTuple):
    """The arcs between blocks, in the order of `adjncy`."""

    arcs: Array
    tails: Array
    is_copy: Array  # whether it is its tail's first arc into that block


def border_of(graph: Graph | Csr, blocks: Array) -> Border:
    blocks = blocks.astype(np.int32, copy=False)
    return border_of_rows(graph, blocks, int(blocks.max(initial=0)) + 1, 0, len(blocks))


def border_of_rows(graph: Graph | Csr, blocks: Array, k: int, first: int, stop: int) -> Border:
    most = graph.xadj[stop] - graph.xadj[first] + 1  # only the pages that are written take memory
    found = Border(np.empty(most, np.int64), np.empty(most, np.int32), np.empty(most, np.bool_))
    arrays = read_only(graph.xadj), read_only(graph.adjncy), read_only(np.ascontiguousarray(blocks))
    count = _survey(*arrays, first, stop, np.full(k, -1, np.int32), found)
    return Border(*(column[:count] for column in found))


def pieces_of(graph: Graph | Csr, blocks: Array) -> tuple[int, Array]:
    """Count the connected pieces of all blocks, and give each vertex the first of its piece."""
    blocks, roots = blocks.astype(np.int32), np.arange(len(blocks), dtype=np.int32)
    join = partial(_join, read_only(graph.xadj), read_only(graph.adjncy), blocks, roots)
    if (size := len(blocks) + len(graph.adjncy)) < grain.SYNCHRONOUS_SIZE:
        return join(roots.copy()), roots
    starts, members = group(blocks, int(blocks.max(initial=0)) + 1)
    ends = starts[block_ends(starts, size)]
    return sum(loops.run("score", join, np.split(members, ends[1:-1]))), roots


def mark_border(graph: Csr, blocks: Array) -> Array:
    """Whether each vertex touches another block."""
    marks = np.zeros(graph.n, np.bool_)
    loops.over_rows("regions", partial(_mark_border, graph, blocks, marks), graph.xadj)
    return marks


def components_of(graph: Csr) -> Array:
    return pieces_of(graph, np.zeros(graph.n, np.int32))[1]


@kernel
def _mark_border(graph: Csr, blocks: Array, marks: Array, first: int, stop: int) -> None:
    for v in range(first, stop):
        for e in range(graph.xadj[v], graph.xadj[v + 1]):
            marks[v] |= blocks[graph.adjncy[e]] != blocks[v]


@kernel
def _survey(
    xadj: Array, adjncy: Array, blocks: Array, first: int, stop: int, marks: Array, found: Border
) -> int:
    count = 0
    for v in range(first, stop):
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
def _join(xadj: Array, adjncy: Array, blocks: Array, roots: Array, members: Array) -> int:
    """`members` are those of some whole blocks, in rising order within each."""
    count = len(members)
    for v in members:
        own = wide(v)
        for e in range(xadj[v], xadj[v + 1]):
            u = wide(adjncy[e])
            if u < v and blocks[u] == blocks[v] and roots[u] != own:
                other = _root(roots, u)
                count -= other != own
                own, higher = (own, other) if own < other else (other, own)
                roots[higher] = own
    for v in members:
        roots[v] = roots[roots[v]]
    return count
