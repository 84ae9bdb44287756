"""Order the blocks within each node, so that heavy traffic has the fastest links between GPUs.

The search sees a node's GPUs as equally far apart, since their links need not form a tree. What
leaves a node costs the same from each of its PEs, so each node can be put in order by itself.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.graph.arcs import run_starts
from partmap.machine import Tree
from partmap.tuning import presets


def gpu_order(machine: Tree, senders: Array, receivers: Array, sizes: Array, held: Array) -> Array:
    """The new PE of each PE's block. Those that are `held` stay."""
    assert machine.gpus is not None
    firsts = machine.node_firsts()
    nodes = np.repeat(np.arange(len(firsts) - 1), np.diff(firsts))
    inside = np.flatnonzero(nodes[senders] == nodes[receivers])
    inside = inside[np.argsort(senders[inside], kind="stable")]
    stops = np.searchsorted(senders[inside], firsts)
    order = np.arange(machine.num_pes, dtype=np.int32)
    for node in np.flatnonzero(np.diff(stops)):
        cancel.check()
        pes, own = np.arange(*firsts[node : node + 2]), inside[slice(*stops[node : node + 2])]
        traffic = np.zeros((len(pes),) * 2)
        np.add.at(traffic, (senders[own] - pes[0], receivers[own] - pes[0]), sizes[own])
        # Only PEs of one class can hold each other's blocks.
        classes = np.where(held[pes], -1 - pes, machine.speeds[pes])
        distances = machine.distance(pes[:, None], pes).astype(np.float64)
        order[pes] = pes[_node_order(traffic + traffic.T, distances, classes, machine.gpus[pes])]
    return order


def _node_order(traffic: Array, distances: Array, classes: Array, gpus: Array) -> Array:
    """With many PEs, the blocks of a GPU move together, in turns with swaps of single ones."""
    if len(gpus) <= presets.ALL_ORDERS:
        return _best(traffic, distances, classes)
    groups = np.split(np.arange(len(gpus)), np.flatnonzero(run_starts(gpus))[1:])
    shapes = [tuple(classes[group]) for group in groups]
    kinds, leads = np.array(list(map(shapes.index, shapes))), [group[0] for group in groups]
    order, members = np.arange(len(gpus)), np.unique(gpus, return_inverse=True)[1]
    while True:
        between = np.zeros((len(groups),) * 2)
        np.add.at(between, np.ix_(members[order], members[order]), traffic)
        np.fill_diagonal(between, 0)
        moves = _best(between, distances[np.ix_(leads, leads)], kinds)
        moved = np.concatenate([groups[place] for place in moves])[order]
        order = _swapped(traffic, distances, classes, moved)
        if np.array_equal(order, moved):
            return order


def _best(traffic: Array, distances: Array, classes: Array) -> Array:
    """The place of each item. Unless there are too many to try, it is the best of all orders."""
    n = len(classes)
    if n > presets.ALL_ORDERS:
        return _swapped(traffic, distances, classes, np.arange(n))
    orders, costs = _orders(
        tuple(distances.ravel()), tuple(np.unique(classes, return_inverse=True)[1])
    )
    totals = costs @ traffic[np.triu_indices(n, 1)]
    return orders[totals.argmin() if totals.min() < totals[0] * (1 - 1e-12) else 0]


@functools.lru_cache(8)
def _orders(distances: tuple[float, ...], classes: tuple[int, ...]) -> tuple[Array, Array]:
    """Each order that no earlier one mirrors, and the distance that it gives each pair."""
    n, kinds = len(classes), np.array(classes)
    orders = np.array(list(itertools.permutations(range(n))))
    orders, (a, b) = orders[(kinds[orders] == kinds).all(axis=1)], np.triu_indices(n, 1)
    costs = np.reshape(distances, (n, n))[orders[:, a], orders[:, b]]
    firsts = {row.tobytes(): i for i, row in reversed(list(enumerate(costs)))}
    kept = sorted(firsts.values())
    return orders[kept], costs[kept]


def _swapped(traffic: Array, distances: Array, classes: Array, order: Array) -> Array:
    """Make the best swap of two items, for as long as one gains."""
    order, is_allowed = order.copy(), np.equal.outer(classes, classes)
    while True:
        apart = distances[np.ix_(order, order)]
        at = traffic @ apart  # what item i would cost in the place of item j
        changes = (
            at + at.T - np.add.outer(*[at.diagonal()] * 2) + 2 * traffic * apart
        ) * is_allowed
        i, j = np.unravel_index(changes.argmin(), changes.shape)
        if changes[i, j] >= -1e-12 * at.trace():
            return order
        order[[i, j]] = order[[j, i]]
