"""Breadth-first walks."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import group
from partmap.kernels.jit import kernel, step


def breadth_first(graph: Csr, blocks: Array | None = None, roots: Array | None = None) -> Array:
    """All vertices, as met by walks that stay within a block: first from `roots`, then anywhere."""
    order, seen = np.empty(graph.n, np.int32), np.zeros(graph.n, np.bool_)
    count = 0 if roots is None else len(roots)
    if roots is not None:
        order[:count], seen[roots] = roots, True
    _walk(graph, np.zeros(0, np.int32) if blocks is None else blocks, order, seen, count, graph.n)
    return order


def in_rows(graph: Csr, root: int) -> Array:
    """All vertices breadth first, those met together in the order of their last earlier neighbour.

    From a corner of a grid, each front then runs through the axes in the same order.
    """
    order, (places, keys) = np.empty(graph.n, np.int32), np.full((2, graph.n), -1, np.int32)
    order[0], places[root] = root, 0
    _walk_in_rows(graph, order, places, keys)
    return order


def growth(graph: Csr, start: int, count: int) -> float:
    """How many vertices a walk from `start` has met for each of the first `count` that it left."""
    order, seen = np.full(graph.n, start, np.int32), np.zeros(graph.n, np.bool_)
    seen[start] = True
    return _walk(graph, order[:0], order, seen, 1, count) / count


def spread(graph: Csr, blocks: Array) -> None:
    """Give each vertex of block -1 the block that reaches it first, in place."""
    _spread(graph, blocks, np.empty(graph.n, np.int32))


def link(graph: Csr, labels: Array, components: Array, turns: Array, *, cross: bool) -> int:
    """Extend each set of one label along shortest paths, until it is connected in each component.

    Sets take `turns`, and change `labels` in place. With `cross`, a set that is walled in by others
    takes them over. Without, return one of its vertices that cannot be reached, or else -1.
    """
    count = int(labels.max()) + 1
    starts, members = group(np.where(labels < 0, count, labels).astype(np.int32), count + 1)
    scratch = np.full((5, graph.n), -1, np.int32)
    merged = np.arange(count, dtype=np.int32)
    stuck = _link(graph, labels, components, turns, starts, members, scratch, merged, cross)
    while (merged != merged[merged]).any():
        merged = merged[merged]
    labels[labels >= 0] = merged[labels[labels >= 0]]
    return stuck


@kernel
def _walk(graph: Csr, blocks: Array, order: Array, seen: Array, count: int, stop: int) -> int:
    xadj, adjncy, _, _ = graph
    root = 0
    for i in range(stop):
        if i == count:
            while seen[root]:
                root += 1
            order[i], seen[root], count = root, True, count + 1
        v = order[i]
        for e in range(xadj[v], xadj[v + 1]):
            u = adjncy[e]
            if not seen[u] and (len(blocks) == 0 or blocks[u] == blocks[v]):
                order[count], seen[u], count = u, True, count + 1
    return count


@kernel
def _walk_in_rows(graph: Csr, order: Array, places: Array, keys: Array) -> None:
    xadj, adjncy, _, _ = graph
    root, count = 0, 1
    for i in range(len(order)):
        if i == count:
            while places[root] >= 0:
                root += 1
            order[i], places[root], count = root, i, count + 1
        v, first = order[i], count
        for e in range(xadj[v], xadj[v + 1]):
            u = adjncy[e]
            if places[u] != -1:
                continue
            places[u], key, at = -2, -1, count  # met, but not yet in its place
            for f in range(xadj[u], xadj[u + 1]):
                key = max(key, places[adjncy[f]])
            while at > first and keys[at - 1] > key:
                order[at], keys[at], at = order[at - 1], keys[at - 1], at - 1
            order[at], keys[at], count = u, key, count + 1
        for at in range(first, count):
            places[order[at]] = at


@kernel
def _spread(graph: Csr, blocks: Array, queue: Array) -> None:
    xadj, adjncy, _, _ = graph
    at = count = 0
    for v in range(len(blocks)):
        if blocks[v] >= 0:
            queue[count], count = v, count + 1
    while at < count:
        v, at = queue[at], at + 1
        for e in range(xadj[v], xadj[v + 1]):
            if blocks[adjncy[e]] < 0:
                blocks[adjncy[e]], queue[count], count = blocks[v], adjncy[e], count + 1


@step
def _path_to_tree(
    graph: Csr, labels: Array, scratch: Array, label: int, start: int, stamp: int, cross: bool
) -> int:
    """Walk from `start` until the set's connected part is met. Return where, or -1."""
    xadj, adjncy, _, _ = graph
    joined, seen, parents, queue = scratch[0], scratch[1], scratch[2], scratch[3]
    queue[0], seen[start], parents[start] = start, stamp, -1
    at, count = 0, 1
    while at < count:
        v, at = queue[at], at + 1
        for e in range(xadj[v], xadj[v + 1]):
            u = adjncy[e]
            if joined[u] == label:
                return v
            if seen[u] != stamp and (cross or labels[u] < 0 or labels[u] == label):
                queue[count], seen[u], parents[u], count = u, stamp, v, count + 1
    return -1


@step
def _flood(graph: Csr, labels: Array, scratch: Array, label: int, start: int) -> None:
    xadj, adjncy, _, _ = graph
    joined, queue = scratch[0], scratch[3]
    queue[0], joined[start] = start, label
    at, count = 0, 1
    while at < count:
        v, at = queue[at], at + 1
        for e in range(xadj[v], xadj[v + 1]):
            u = adjncy[e]
            if labels[u] == label and joined[u] != label:
                queue[count], joined[u], count = u, label, count + 1


@kernel
def _link(
    graph: Csr,
    labels: Array,
    components: Array,
    turns: Array,
    starts: Array,
    members: Array,
    scratch: Array,
    merged: Array,
    cross: bool,
) -> int:
    joined, parents, rooted, stamp = scratch[0], scratch[2], scratch[4], 0
    for label in turns:
        for start in members[starts[label] : starts[label + 1]]:
            if joined[start] == label:
                continue
            v = -1
            for attempt in range(1 + cross if rooted[components[start]] == label else 0):
                stamp += 1
                v = _path_to_tree(graph, labels, scratch, label, start, stamp, attempt == 1)
                if v >= 0:
                    break
                if not cross:
                    return start
            rooted[components[start]] = label
            while v >= 0:
                other, own = labels[v] if labels[v] >= 0 else label, label
                while merged[other] != other:
                    other = merged[other]
                while merged[own] != own:
                    own = merged[own]
                merged[other] = own
                labels[v], v = labels[v] if labels[v] >= 0 else label, parents[v]
            _flood(graph, labels, scratch, label, start)
    return -1
