"""Merge vertices that a good mapping keeps together anyway: twins, and leaves with their stems."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.arcs import run_starts
from partmap.graph.csr import Csr
from partmap.tuning import presets


def twin_clusters(graph: Csr, limit: int) -> Array:
    """Number clusters that are no heavier than `limit`, unless they are one vertex.

    Twins have the same neighbours, and isolated vertices are twins too. Leaves join their stem
    if all of them fit and it is thinly tied, and are otherwise twins of each other.
    """
    (xadj, adjncy, loads, _), degrees = graph, np.diff(graph.xadj)
    marks = np.random.default_rng(0).integers(2**63, size=graph.n, dtype=np.uint64)
    # Sums of random marks tell sets of neighbours apart. A collision would only cost quality.
    keys = np.diff(np.append(np.uint64(0), np.cumsum(marks[adjncy]))[xadj])
    leaves = np.flatnonzero(degrees == 1)
    stems = adjncy[xadj[leaves]]
    held = loads + np.bincount(stems, loads[leaves], graph.n)
    # A stem in a dense core is better off without its leaves, which would crowd others out.
    others = degrees - np.bincount(stems, minlength=graph.n)
    joins = (held[stems] <= limit) & (degrees[stems] > 1) & (others[stems] <= presets.STEM_EDGES)
    light = np.flatnonzero(2 * loads <= limit)
    light = light[np.argsort(keys[light], kind="stable")]
    starts, before = run_starts(keys[light]), np.cumsum(loads[light]) - loads[light]
    # A stem has a leaf of its own, and so no twin. Each run is cut where half the limit is full.
    chunks = (before - np.maximum.accumulate(before * starts)) // max(1, limit // 2)
    firsts = np.flatnonzero(starts | run_starts(chunks))
    leaders = np.arange(graph.n)
    leaders[light] = np.repeat(light[firsts], np.diff(firsts, append=len(light)))
    leaders[leaves[joins]] = stems[joins]
    return (np.cumsum(leaders == np.arange(graph.n), dtype=np.int32) - 1)[leaders]
