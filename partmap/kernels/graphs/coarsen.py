"""Shrink a graph by merging vertices that belong together."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels import rng as random
from partmap.kernels.graphs.subgraphs import contract
from partmap.kernels.jit import helper, kernel, wide
from partmap.tuning import kernel_presets as tuned


def cluster(
    graph: Csr,
    labels: Array,
    limit: int,
    rng: np.random.Generator,
    *,
    pairs: bool = False,
    rounds: int = 0,
) -> tuple[Array, int]:
    """Merge vertices of equal label into clusters no heavier than `limit`, and count those.

    Each vertex that is still alone joins the neighbouring cluster that it is tied to most for that
    cluster's size. With `pairs` it is heavy-edge matching. With `rounds` it is label propagation,
    from low degrees to high, so that leaves follow their hubs.
    """
    n = graph.n
    clusters = np.arange(n, dtype=np.int32)
    scratch = clusters.copy(), np.ones(n, np.int32), np.empty(n, np.int32), np.full(n, -1, np.int32)
    loads, ties, seed = graph.vertex_weights.copy(), np.zeros(n), random.new_state(rng)
    if not rounds:
        return clusters, _cluster(graph, labels, clusters, loads, ties, scratch, limit, pairs, seed)
    shuffled = np.roll(clusters, rng.integers(n + 1))
    degrees = np.diff(graph.xadj).clip(max=2**15).astype(np.uint16)
    scratch[0][:] = shuffled[np.argsort(degrees[shuffled], kind="stable")]
    return clusters, _propagate(graph, labels, clusters, loads, ties, scratch, limit, rounds, seed)


def coarsen_in_order(graph: Csr, labels: Array, limit: int) -> tuple[Csr, Array] | None:
    """Match vertices in their own order, three times over, if the graph is a structured grid.

    Its clusters are then boxes, and the coarse graph a grid again, on which flat cuts are as cheap
    as they really are. Other graphs grow denser when they are matched, and give None.
    """
    finest, whole = graph, np.arange(graph.n, dtype=np.int32)
    for _ in range(3):
        clusters, mates, marks = np.full((3, graph.n), -1, np.int32)
        count = _match_in_order(graph, labels, limit, clusters, mates, marks)
        if count > tuned.PAIRED * graph.n:
            return None
        graph, labels = contract(graph, clusters, count), coarse_values(labels, clusters, count)
        if len(graph.adjncy) * finest.n > tuned.DENSER * len(finest.adjncy) * graph.n:
            return None
        whole = clusters[whole]
    return graph, whole


def coarse_values(values: Array, clusters: Array, count: int) -> Array:
    """Carry values that are equal within each cluster over to the coarse graph."""
    coarse = np.empty(count, values.dtype)
    coarse[clusters] = values
    return coarse


@kernel
def _match_in_order(
    graph: Csr, labels: Array, limit: int, clusters: Array, mates: Array, marks: Array
) -> int:
    """Prefer a pair that lies alongside a pair already made, which keeps rows in line."""
    xadj, adjncy, loads, weights = graph
    count = 0
    for v in range(len(loads)):
        if clusters[v] >= 0:
            continue
        paired = 0
        for e in range(xadj[v], xadj[v + 1]):
            beside = mates[adjncy[e]]
            paired += beside >= 0
            for f in range(xadj[beside], xadj[beside + 1] if beside >= 0 and paired < 4 else 0):
                marks[adjncy[f]] = v
        # Out of line with two pairs, a vertex stays alone, and the rest of its row falls in line.
        mate, highest = v, 0.0
        for e in range(xadj[v], xadj[v + 1]):
            u = wide(adjncy[e])
            rating = weights[e] * (4 if marks[u] == v else paired < 2)
            is_free = clusters[u] < 0 and labels[u] == labels[v] and loads[u] + loads[v] <= limit
            if is_free and (rating > highest or (0 < rating == highest and u < mate)):
                mate, highest = u, rating
        clusters[v] = clusters[mate] = count
        if mate != v:
            mates[v], mates[mate] = mate, v
        count += 1
    return count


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
    for start in range(0, n, tuned.WINDOW):
        random.shuffle(seed, order, start, start + tuned.WINDOW if start + tuned.WINDOW < n else n)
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
    return _renumber(clusters, sizes, order)


@kernel
def _propagate(
    graph: Csr,
    labels: Array,
    clusters: Array,
    loads: Array,
    ties: Array,
    scratch: tuple[Array, Array, Array, Array],
    limit: int,
    rounds: int,
    seed: Array,
) -> int:
    """`scratch[0]` is the order of visits."""
    order, sizes, touched, waiting = scratch
    for turn in range(rounds):
        for v in order:
            own, load = wide(clusters[v]), graph.vertex_weights[v]
            best, favourite, highest, most = own, -1, 0.0, 0.0
            for j in range(_tie_up(graph, labels, clusters, wide(v), ties, touched)):
                cluster = wide(touched[j])
                rating = ties[cluster] * (1 + 0.01 * random.uniform(seed))
                ties[cluster] = 0
                if rating > most:
                    favourite, most = cluster, rating
                if rating > highest and (cluster == own or loads[cluster] + load <= limit):
                    best, highest = cluster, rating
            if turn == rounds - 1 and best == own and sizes[own] == 1:
                # Those whom a hub turned away join each other, and so do isolated vertices.
                best = wide(waiting[favourite])
                if (
                    best < 0
                    or loads[best] + load > limit
                    or labels[best] != labels[v]
                    or best == own
                ):
                    waiting[favourite] = best = own
            loads[own] -= load
            loads[best] += load
            sizes[own] -= 1
            sizes[best] += 1
            clusters[v] = best
    return _renumber(clusters, sizes, order)


@helper
def _renumber(clusters: Array, sizes: Array, numbers: Array) -> int:
    count = 0
    for v in range(len(clusters)):
        numbers[v] = count
        count += sizes[v] > 0
    for v in range(len(clusters)):
        clusters[v] = numbers[clusters[v]]
    return count
