"""Merge vertices that a good mapping keeps together anyway: twins, and leaves with their stems."""

from __future__ import annotations

from functools import partial

import numpy as np

from partmap import loops
from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.hashing import EMPTY, mark_of, new_keys
from partmap.kernels.jit import kernel, wide
from partmap.tuning import kernel_presets as tuned


def twin_clusters(graph: Csr, limit: int) -> Array:
    """Number clusters that are no heavier than `limit`, unless they are one vertex.

    Twins have the same neighbours, and isolated vertices are twins too. Leaves join their stem
    if all of them fit and it is thinly tied, and are otherwise twins of each other.
    """
    keys, leaders = np.zeros(graph.n, np.uint64), np.arange(graph.n, dtype=np.int32)
    loops.over_rows("reduce", partial(_mark_rows, graph, keys), graph.xadj)
    held = graph.vertex_weights.copy()
    _match(keys, held, limit, new_keys(graph.n), leaders)
    _join_stems(graph, limit, leaders)
    return (np.cumsum(leaders == np.arange(graph.n), dtype=np.int32) - 1)[leaders]


def _join_stems(graph: Csr, limit: int, leaders: Array) -> None:
    """A stem has a leaf of its own, and so no twin."""
    (xadj, adjncy, loads, _), degrees = graph, np.diff(graph.xadj)
    leaves = np.flatnonzero(degrees == 1)
    stems, stem_of = np.unique(adjncy[xadj[leaves]], return_inverse=True)
    held = loads[stems] + np.bincount(stem_of, loads[leaves], len(stems))
    # A stem in a dense core is better off without its leaves, which would crowd others out.
    others = degrees[stems] - np.bincount(stem_of, minlength=len(stems))
    joins = ((held <= limit) & (degrees[stems] > 1) & (others <= tuned.STEM_EDGES))[stem_of]
    leaders[leaves[joins]] = stems[stem_of[joins]]


@kernel
def _mark_rows(graph: Csr, keys: Array, first: int, stop: int) -> None:
    """Sums of random marks tell sets of neighbours apart. A collision would only cost quality."""
    for v in range(first, stop):
        for e in range(graph.xadj[v], graph.xadj[v + 1]):
            keys[v] += mark_of(wide(graph.adjncy[e]))


@kernel
def _match(keys: Array, held: Array, limit: int, table: Array, leaders: Array) -> None:
    """Each vertex joins the last leader with its key, unless that has half the `limit` already."""
    mask = len(table) - 1
    for v in range(len(keys)):
        if 2 * held[v] > limit:
            continue
        slot = np.int64(keys[v] >> np.uint64(1)) & mask
        while table[slot] != EMPTY and keys[table[slot]] != keys[v]:
            slot = (slot + 1) & mask
        leader = table[slot]
        if leader == EMPTY or held[leader] >= limit // 2:
            table[slot] = v
        else:
            leaders[v] = leader
            held[leader] += held[v]
