"""Shrink a graph by merging vertices that belong together."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph import Csr
from partmap.kernels import rng as random
from partmap.kernels.jit import helper, kernel, wide
from partmap.kernels.subgraphs import contract

_WINDOW = 1024  # vertices are shuffled within windows, which keeps memory access local


def coarsen(
    graph: Csr, labels: Array, limit: int, rng: np.random.Generator, *, pairs: bool = False
) -> tuple[Csr, Array]:
    """Merge vertices of equal label into clusters no heavier than `limit`.

    Each vertex that is still alone joins the neighbouring cluster that it is tied to most for that
    cluster's size. With `pairs` it is heavy-edge matching. Returns the coarse graph and each
    vertex's cluster.
    """
    n = graph.n
    clusters = np.arange(n, dtype=np.int32)
    scratch = clusters.copy(), np.ones(n, np.int32), np.empty(n, np.int32), np.full(n, -1, np.int32)
    loads, ties, seed = graph.vertex_weights.copy(), np.zeros(n), random.new_state(rng)
    count = _cluster(graph, labels, clusters, loads, ties, scratch, limit, pairs, seed)
    return contract(graph, clusters, count), clusters


def heavy_edge_levels(
    graph: Csr, size: int, rng: np.random.Generator
) -> tuple[list[Csr], list[Array]]:
    """Ever coarser graphs by heavy-edge matching, down to `size`, and the maps between them."""
    graphs, clusterings = [graph], []
    limit = max(2, 4 * int(graph.vertex_weights.sum()) // max(1, size))
    while (graph := graphs[-1]).n > size:
        coarse, clusters = coarsen(graph, np.zeros(graph.n, np.int32), limit, rng, pairs=True)
        if coarse.n > 0.9 * graph.n:
            break
        graphs.append(coarse)
        clusterings.append(clusters)
    return graphs, clusterings


def coarse_values(values: Array, clusters: Array, count: int) -> Array:
    """Carry values that are equal within each cluster over to the coarse graph."""
    coarse = np.empty(count, values.dtype)
    coarse[clusters] = values
    return coarse


@helper
def _tie_up(graph: Csr, labels: Array, clusters: Array, v: int, ties: Array, touched: Array) -> int:
    """Add up the edges from `v` to each cluster, and list and count those clusters."""
    xadj, adjncy, _, weights = graph
    count = 0
    for e in range(xadj[v], xadj[v + 1]):
        u = adjncy[e]
        if labels[u] == labels[v] and weights[e] > 0:
            touched[count] = clusters[u]
            count += ties[clusters[u]] == 0
            ties[clusters[u]] += weights[e]
    return count


@kernel
def _cluster(
    graph: Csr,
    labels: Array,
    clusters: Array,
    loads: Array,
    ties: Array,
    scratch: tuple[Array, Array, Array, Array],
    limit: int,
    pairs: bool,
    seed: Array,
) -> int:
    order, sizes, touched, waiting = scratch
    n = len(clusters)
    for start in range(0, n, _WINDOW):
        random.shuffle(seed, order, start, start + _WINDOW if start + _WINDOW < n else n)
    for i in range(n):
        v = wide(order[i])
        if sizes[v] != 1:
            continue
        best = favourite = -1
        highest = 0.0
        for j in range(_tie_up(graph, labels, clusters, v, ties, touched)):
            cluster = touched[j]
            rating = ties[cluster] * (1 + 0.01 * random.uniform(seed))
            ties[cluster] = 0
            if not pairs:
                rating *= rating / (loads[cluster] + 0.5)
            if loads[cluster] + loads[v] > limit or (pairs and sizes[cluster] > 1):
                favourite = cluster
            elif rating > highest:
                best, highest = cluster, rating
        if best < 0 and favourite >= 0:
            # Those whom a full hub turned away join each other, or stars would never shrink.
            best = waiting[favourite]
            if best < 0 or loads[best] + loads[v] > limit or clusters[best] != best:
                waiting[favourite], best = v, -1
            elif pairs:
                waiting[favourite] = -1
        if best >= 0:
            clusters[v], sizes[v] = best, 0
            sizes[best] += 1
            loads[best] += loads[v]
    count = 0
    for v in range(n):
        order[v] = count
        count += sizes[v] > 0
    for v in range(n):
        clusters[v] = order[clusters[v]]
    return count
