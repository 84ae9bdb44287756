"""The links that a message crosses, and how long it waits for them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import helper, kernel, wide
from partmap.kernels.topology import TORUS, TREE
from partmap.tuning import kernel_presets as tuned


class Network(NamedTuple):
    """One-way links. In a tree, 2d leads out of domain d and 2d + 1 into it.

    In a grid, 2 × (PE × dimensions + axis) leads forward from a PE, and the next one backward.
    """

    kind: int
    places: Array  # for each PE: its domain at each level but the top, or its coordinates
    sides: Array  # of a grid
    latencies: Array  # by lowest common level; on a grid, of the two ends and of each hop
    slowness: Array  # of each link, in seconds a byte
    exits: Array  # as `places` in a tree, but a node with several adapters is a domain for each

    def scratch(self) -> Array:
        """Room for the links of the longest route."""
        return np.empty(2 * self.places.shape[1] + int(self.sides.sum()), np.int64)


@helper
def route(network: Network, a: int, b: int, links: Array) -> tuple[int, float]:
    """List the links from PE `a` to `b`. Return their number, and the latency."""
    kind, places, sides, latencies, _, exits = network
    count, axes = 0, places.shape[1]
    if kind == TREE:
        while count < 2 * axes and places[a, count >> 1] != places[b, count >> 1]:
            links[count], links[count + 1] = (
                2 * exits[a, count >> 1],
                2 * exits[b, count >> 1] + 1,
            )
            count += 2
        return count, latencies[count >> 1]
    pe, stride = a, len(places)
    for axis in range(axes):  # in dimension order, and on a torus the shorter way round
        side, at, goal = sides[axis], wide(places[a, axis]), wide(places[b, axis])
        stride //= side
        backward = 2 * ((goal - at) % side) > side if kind == TORUS else goal < at
        while at != goal:
            links[count], count = 2 * (pe * axes + axis) + backward, count + 1
            after = (at + 1 - 2 * backward) % side
            pe, at = pe + (after - at) * stride, after
    return count, latencies[0] + count * latencies[1]


def queue(
    network: Network, senders: Array, receivers: Array, sizes: Array, releases: Array
) -> tuple[Array, Array, Array, Array]:
    """For each message its wait, latency and worst link; and for each link its busy seconds.

    A link cannot be idle before the bytes that are released from some moment on have passed. A
    message's wait is the time for those on the worst of its links, from its own release on, and a
    little more if a second link is busy too.
    """
    waits, latencies = np.empty((2, len(sizes)))
    worst, busy = np.empty(len(sizes), np.int64), np.zeros(len(network.slowness))
    order = _latest_first(releases)
    _queue(
        network,
        senders,
        receivers,
        sizes,
        order,
        (waits, latencies, busy),
        worst,
        network.scratch(),
    )
    return waits, latencies, worst, busy


@kernel
def _queue(
    network: Network,
    senders: Array,
    receivers: Array,
    sizes: Array,
    order: Array,
    times: tuple[Array, Array, Array],
    worst: Array,
    links: Array,
) -> None:
    waits, latencies, busy = times
    for m in order:
        count, latencies[m] = route(network, senders[m], receivers[m], links)
        longest, second, worst[m] = 0.0, 0.0, -1
        for i in range(count):
            busy[links[i]] += sizes[m] * network.slowness[links[i]]
            second = max(second, min(longest, busy[links[i]]))
            if busy[links[i]] > longest:
                longest, worst[m] = busy[links[i]], links[i]
        waits[m] = longest + tuned.BLOCKING * second


def crossings(network: Network, senders: Array, receivers: Array) -> tuple[Array, Array, Array]:
    """Each message's latency; and for each link that a message crosses, that message and link."""
    counts, latencies = np.empty(len(senders), np.int64), np.empty(len(senders))
    _cross(network, senders, receivers, counts, latencies, counts[:0], network.scratch())
    links = np.empty(counts.sum(), np.int64)
    _cross(network, senders, receivers, counts, latencies, links, network.scratch())
    return latencies, np.repeat(np.arange(len(senders)), counts), links


@kernel
def _cross(
    network: Network,
    senders: Array,
    receivers: Array,
    counts: Array,
    latencies: Array,
    links: Array,
    scratch: Array,
) -> None:
    """If `links` is empty, they are only counted."""
    listed = 0
    for m in range(len(senders)):
        counts[m], latencies[m] = route(network, senders[m], receivers[m], scratch)
        for i in range(counts[m] if len(links) else 0):
            links[listed], listed = scratch[i], listed + 1


def _latest_first(times: Array) -> Array:
    """To within 1/65,000 of their range, since keys of 16 bits are sorted in linear time."""
    last = times.max(initial=0)
    ticks = (last - times) / (last - times.min(initial=last) or 1) * (2**16 - 1)
    return np.argsort(ticks.astype(np.uint16), kind="stable")


def remaining(owners: Array, costs: Array, times: Array, k: int) -> Array:
    """For each item, its own cost and those of its owner's later ones."""
    sums = np.empty(len(costs))
    _add_up(owners, costs, _latest_first(times), np.zeros(k), sums)
    return sums


@kernel
def _add_up(owners: Array, costs: Array, order: Array, totals: Array, sums: Array) -> None:
    for m in order:
        totals[owners[m]] += costs[m]
        sums[m] = totals[owners[m]]
