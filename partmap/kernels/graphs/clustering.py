"""Find the vertices that belong together: by matching, by gathering, or by label propagation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels import rng as random
from partmap.kernels.hashing import EMPTY, new_keys, slot_of
from partmap.kernels.jit import helper, kernel, step, wide
from partmap.kernels.rounds import CHOOSE, MOVE, Rounds, is_synchronous
from partmap.tuning import kernel_presets as tuned

_PAIRS, _GATHER, _PROPAGATE, _LAST_PROPAGATION = range(4)
_NO_LABELS = np.zeros(0, np.int32)


class _Clusters(NamedTuple):
    """A cluster has the number of the vertex that it began as."""

    graph: Csr
    labels: Array  # empty if any neighbours may be merged
    limit: int
    of: Array  # the cluster of each vertex
    loads: Array
    sizes: Array
    waiting: Array  # for each cluster, the last vertex that it turned away


class _Ties(NamedTuple):
    """The edge weight from one vertex to each cluster, as a hash table."""

    clusters: Array
    weights: Array
    slots: Array  # those in use


def cluster(
    graph: Csr,
    labels: Array | None,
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
    n, degrees = graph.n, np.diff(graph.xadj)
    clusters = _Clusters(
        graph,
        _NO_LABELS if labels is None else labels,
        limit,
        of=np.arange(n, dtype=np.int32),
        loads=graph.vertex_weights.copy(),
        sizes=np.ones(n, np.int32),
        waiting=np.full(n + 1, -1, np.int32),  # the last stands for no cluster
    )
    if rounds:
        methods = [_PROPAGATE] * (rounds - 1) + [_LAST_PROPAGATION]
        visits = _by_rising_degree(graph, degrees, rng)
    else:
        methods, visits = [_PAIRS if pairs else _GATHER], _shuffled(graph, rng)
    choices, most = np.empty((n, 2), np.int32), int(degrees.max(initial=0))

    def visit(places: slice, phases: int, seed: Array) -> None:
        vertices = visits.order[places]
        # Only a chunk that holds a hub needs a large table.
        has_hubs = most > tuned.LEAST_TABLE and phases & CHOOSE
        keys = new_keys(max(tuned.LEAST_TABLE, int(degrees[vertices].max()) if has_hubs else 0))
        ties = _Ties(keys, np.zeros(len(keys)), np.empty(len(keys), np.int32))
        _visit(clusters, method, vertices, phases, choices[places], ties, seed)

    for method in methods:  # noqa: B007
        visits.run("coarsen", visit)
    return clusters.of, _renumber(clusters.of, clusters.sizes)


def _by_rising_degree(graph: Csr, degrees: Array, rng: np.random.Generator) -> Rounds:
    first = rng.integers(graph.n + 1)
    keys = np.roll(degrees.clip(max=2**15).astype(np.uint16), -first)
    order = np.roll(np.arange(graph.n, dtype=np.int32), -first)[np.argsort(keys, kind="stable")]
    return Rounds(graph, order, tuned.CLUSTERING_ROUNDS, rng)


def _shuffled(graph: Csr, rng: np.random.Generator) -> Rounds:
    if is_synchronous(graph):
        return Rounds.at_random(graph, tuned.CLUSTERING_ROUNDS, rng)
    _shuffle_windows(order := np.arange(graph.n, dtype=np.int32), random.new_state(rng))
    return Rounds(graph, order, 1, rng)


@kernel
def _shuffle_windows(order: Array, seed: Array) -> None:
    for start in range(0, len(order), tuned.WINDOW):
        random.shuffle(seed, order, start, min(start + tuned.WINDOW, len(order)))


@step
def _tie_up(clusters: _Clusters, v: int, ties: _Ties) -> int:
    """Add up the edges from `v` to each cluster, and count those clusters."""
    xadj, adjncy, _, weights = clusters.graph
    labels, count, mask = clusters.labels, 0, 2 * tuned.LEAST_TABLE - 1
    # A vertex of low degree keeps to the start of the table, which stays in the cache.
    while mask < 2 * (xadj[v + 1] - xadj[v]) and mask < len(ties.clusters) - 1:
        mask = 2 * mask + 1
    for e in range(xadj[v], xadj[v + 1]):
        u = adjncy[e]
        if (len(labels) == 0 or labels[u] == labels[v]) and weights[e] > 0:
            slot = slot_of(ties.clusters, wide(mask), wide(clusters.of[u]))
            ties.slots[count] = slot
            count += ties.clusters[slot] == EMPTY
            ties.clusters[slot] = clusters.of[u]
            ties.weights[slot] += weights[e]
    return count


@helper
def _has_room(clusters: _Clusters, method: int, v: int, cluster: int) -> bool:
    if clusters.loads[cluster] + clusters.graph.vertex_weights[v] > clusters.limit:
        return False
    return method != _PAIRS or clusters.sizes[cluster] == 1


@step
def _choose(clusters: _Clusters, method: int, v: int, ties: _Ties, seed: Array) -> tuple[int, int]:
    """The best cluster that has room for `v`, and the best of all. Either may be -1."""
    best = favourite = -1
    highest = most = 0.0
    for i in range(_tie_up(clusters, v, ties)):
        slot = ties.slots[i]
        cluster, rating = wide(ties.clusters[slot]), ties.weights[slot]
        ties.clusters[slot], ties.weights[slot] = EMPTY, 0
        rating *= 1 + tuned.TIE_BREAK * random.uniform(seed)
        if method == _GATHER:
            rating *= rating / (clusters.loads[cluster] + 0.5)
        if rating > most:
            favourite, most = cluster, rating
        if rating > highest:  # noqa: SIM102
            if cluster == clusters.of[v] or _has_room(clusters, method, v, cluster):
                best, highest = cluster, rating
    return best, favourite


@step
def _move(clusters: _Clusters, method: int, v: int, best: int, favourite: int) -> None:
    own, sizes = wide(clusters.of[v]), clusters.sizes
    if best >= 0 and sizes[best] == 0:  # its last vertex has left since the choice was made
        best = wide(clusters.of[best]) if method == _GATHER else own
    if best < 0 or not _has_room(clusters, method, v, best):
        best = own
    # Those whom a full hub turned away join each other, or stars would never shrink. After label
    # propagation, so do isolated vertices.
    may_wait = method == _LAST_PROPAGATION or (method != _PROPAGATE and favourite >= 0)
    if best == own and sizes[own] == 1 and may_wait:
        best, labels = wide(clusters.waiting[favourite]), clusters.labels
        if (
            best < 0
            or sizes[best] == 0
            or not _has_room(clusters, method, v, best)
            or (len(labels) and labels[best] != labels[v])
        ):
            best = own
        clusters.waiting[favourite] = best
    clusters.loads[own] -= clusters.graph.vertex_weights[v]
    clusters.loads[best] += clusters.graph.vertex_weights[v]
    sizes[own] -= 1
    sizes[best] += 1
    clusters.of[v] = best


@kernel
def _visit(
    clusters: _Clusters,
    method: int,
    vertices: Array,
    phases: int,
    choices: Array,
    ties: _Ties,
    seed: Array,
) -> None:
    for i in range(len(vertices)):
        v = wide(vertices[i])
        if method < _PROPAGATE and clusters.sizes[v] != 1:
            continue
        if phases & CHOOSE:
            choices[i, 0], choices[i, 1] = _choose(clusters, method, v, ties, seed)
        if phases & MOVE:
            _move(clusters, method, v, wide(choices[i, 0]), wide(choices[i, 1]))


@kernel
def _renumber(clusters: Array, sizes: Array) -> int:
    """Number the clusters that are not empty from 0. This uses up `sizes`."""
    count = 0
    for cluster in range(len(sizes)):
        is_used = sizes[cluster] > 0
        sizes[cluster] = count
        count += is_used
    for v in range(len(clusters)):
        clusters[v] = sizes[clusters[v]]
    return count
