"""Relieve the busiest links by swapping whole ranks between PEs.

The objective is a soft maximum of the links' busy times, plus their sum at a low price.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.kernels import rng as random
from partmap.kernels.jit import helper, kernel, subroutine, wide
from partmap.kernels.routes import Network, queue, route
from partmap.tuning import kernel_presets as tuned


class Ranks(NamedTuple):
    """The messages of each rank, those that it receives too."""

    starts: Array
    partners: Array
    sizes: Array  # negative for one that is received
    classes: Array  # only ranks of one class trade places, and those of class -1 never
    pes: Array  # changed in place, like the next
    holders: Array  # the rank on each PE


class Links(NamedTuple):
    busy: Array  # in seconds
    changes: Array  # that the offer at hand makes
    touched: Array  # the links that it changes, after their number
    is_touched: Array
    route: Array


def relieve_links(
    network: Network,
    messages: tuple[Array, Array, Array],
    classes: Array,
    steps: Array,
    offers: int,
    rng: np.random.Generator,
) -> Array:
    """The PE of each rank in the order whose busiest link was least so. At first, rank r has PE r.

    An offer takes a rank to one of the `steps` from a partner's PE.
    """
    (senders, receivers, sizes), k = messages, len(classes)
    owners = np.append(senders, receivers)
    order, starts = (
        np.argsort(owners, kind="stable"),
        np.append(0, np.cumsum(np.bincount(owners, minlength=k))),
    )
    lists = np.append(receivers, senders)[order], np.append(sizes, -sizes)[order]
    ranks = Ranks(starts, *lists, classes, np.arange(k), np.arange(k))
    busy, seed = queue(network, *messages, sizes)[3], random.new_state(rng)
    count = len(busy)
    links = Links(
        busy,
        np.zeros(count),
        np.zeros(count + 1, np.int64),
        np.zeros(count, np.bool_),
        network.scratch(),
    )
    best, lowest = ranks.pes.copy(), busy.max(initial=0)
    message = sizes.mean() * network.slowness.mean() if lowest else 0
    for fraction in np.linspace(1, 0, tuned.SWAP_STAGES if lowest else 0):
        cancel.check()
        width = max(busy.max() * tuned.LINK_WIDTH * (1 + 2 * fraction), 1e-300)
        # The prices of the links in use have a mean of 1.
        level = busy.max() + width * math.log(
            np.exp((busy - busy.max()) / width).sum() / max(1, np.count_nonzero(busy))
        )
        scales = level, width, tuned.LINK_HEAT * message * fraction**2 + 1e-300
        _offer(network, ranks, links, steps, offers // tuned.SWAP_STAGES + 1, scales, seed)
        if busy.max() < lowest * (1 - 1e-9):
            best, lowest = ranks.pes.copy(), busy.max()
    return best


@helper
def _load(network: Network, links: Links, a: int, b: int, size: float) -> None:
    for i in range(route(network, a, b, links.route)[0]):
        link = links.route[i]
        if not links.is_touched[link]:
            links.touched[0] += 1
            links.touched[links.touched[0]], links.is_touched[link] = link, True
        links.changes[link] += size * network.slowness[link]


@subroutine
def _reroute(network: Network, ranks: Ranks, links: Links, v: int, u: int) -> None:
    """Enter the changes for the messages of `v`, when it and `u` have swapped."""
    for m in range(ranks.starts[v], ranks.starts[v + 1]):
        partner, size = ranks.partners[m], ranks.sizes[m]
        if partner == u and size < 0:  # it is among those that `u` sends
            continue
        for is_new in range(2):
            here = ranks.pes[u if is_new else v]
            there = ranks.pes[v if is_new and partner == u else partner]
            a, b = (here, there) if size > 0 else (there, here)
            _load(network, links, a, b, abs(size) * (2 * is_new - 1))


@kernel
def _offer(
    network: Network,
    ranks: Ranks,
    links: Links,
    steps: Array,
    offers: int,
    scales: tuple[float, float, float],
    seed: Array,
) -> None:
    (level, width, temperature), k = scales, len(ranks.pes)
    hub_messages = tuned.SWAP_HUB * len(ranks.partners) / k
    for _ in range(offers):
        v = wide(random.below(seed, k))
        count = ranks.starts[v + 1] - ranks.starts[v]
        if count == 0 or ranks.classes[v] < 0:
            continue
        anchor = ranks.pes[ranks.partners[ranks.starts[v] + random.below(seed, count)]]
        source, target = ranks.pes[v], (anchor + steps[random.below(seed, len(steps))]) % k
        u = ranks.holders[target]
        if (
            ranks.classes[u] != ranks.classes[v]
            or not route(network, source, target, links.route)[0]
        ):
            continue
        if not random.affords(seed, float(ranks.starts[u + 1] - ranks.starts[u]), hub_messages):
            continue
        _reroute(network, ranks, links, v, u)
        _reroute(network, ranks, links, u, v)
        loss = 0.0
        for link in links.touched[1 : links.touched[0] + 1]:
            change, above = links.changes[link], (links.busy[link] - level) / width
            if change != 0:
                rise = math.exp(min(above + change / width, 50.0)) - math.exp(min(above, 50.0))
                loss += tuned.LINK_BASE * change + width * rise
        accepted = random.accepts(seed, loss, temperature)
        if accepted:
            ranks.pes[v], ranks.pes[u], ranks.holders[source], ranks.holders[target] = (
                target,
                source,
                u,
                v,
            )
        for link in links.touched[1 : links.touched[0] + 1]:
            links.busy[link] += links.changes[link] * accepted
            links.changes[link], links.is_touched[link] = 0, False
        links.touched[0] = 0
