"""Anneal the time of a step: move border vertices against prices that mark the bottleneck.

A table holds what each pair of ranks sends each other, so that a move knows which messages it
starts and ends. A rank's price rises exponentially with its time, and follows each move. The
prices of links are set between sweeps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels import rng as random
from partmap.kernels.jit import helper, kernel, step, wide
from partmap.kernels.refinement.moves import (
    LISTED,
    State,
    crowding,
    edges_into,
    enlist,
    is_inside,
    may_leave,
    move,
    prune_border,
    tie_at,
)
from partmap.kernels.routes import Network, route
from partmap.kernels.topology import distance

_PAIR = np.dtype([("key", np.int64), ("forth", np.float64), ("back", np.float64)])
_SCATTER = 0x2545F4914F6CDD1D
# What a move changes between another block and its own two, by direction.
_FROM_SOURCE, _TO_SOURCE, _FROM_TARGET, _TO_TARGET = range(4)


class Traffic(NamedTuple):
    pairs: Array  # _PAIR, as a hash table; "forth" goes from the lower rank to the higher
    free: Array  # how many more pairs it may take
    k: int
    nothing: float  # bytes that are only the rounding left by a message that has ended

    @classmethod
    def of(cls, senders: Array, receivers: Array, sizes: Array, k: int) -> Traffic:
        pairs = np.zeros(1 << (2 * len(sizes) + 4 * k).bit_length(), _PAIR)
        traffic = cls(pairs, np.array([len(pairs) * 3 // 4]), k, 1e-12 * sizes.max(initial=0))
        _fill(traffic, senders, receivers, sizes)
        return traffic

    def messages(self) -> tuple[Array, Array, Array]:
        """The senders, receivers and sizes, in that order of sorting."""
        pairs = self.pairs[self.pairs["key"] > 0]
        low, high = np.divmod(pairs["key"], self.k)
        keys, sizes = (
            np.append(pairs["key"], high * self.k + low),
            np.append(pairs["forth"], pairs["back"]),
        )
        order = np.argsort(keys)
        order = order[sizes[order] > self.nothing]
        return *np.divmod(keys[order], self.k), sizes[order]


class Prices(NamedTuple):
    """Each is what one more second there adds to the objective."""

    ranks: Array  # of a rank's own time, beyond `base`
    starts: Array  # of its computation, for the messages that wait on it
    queues: Array  # of its sending, or its receiving, for the same
    links: Array  # of a byte on each link, and so with its slowness taken in
    base: float  # of any rank's time; it makes the mean count beside the maximum
    width: float  # the seconds in which a price grows by a factor of e
    seconds: Array  # for a unit of load on each PE
    overhead: float
    slowness: float
    rebate: float  # the share of the overhead that a tiny message is spared, so that it may shrink
    small: float  # the bytes at which half of that is gone


class Heat(NamedTuple):
    temperature: float  # in units of what `unit` bytes cost across the border
    unit: float
    stiffness: float  # the price of a squared excess, in the same units
    load_stiffness: float  # and more, in seconds of the two ranks
    hub: float  # the degree past which a vertex is offered a move only now and then


@helper
def _slot(traffic: Traffic, a: int, b: int) -> int:
    key, mask = min(a, b) * traffic.k + max(a, b), len(traffic.pairs) - 1
    slot = (key * _SCATTER >> 32) & mask
    while traffic.pairs[slot]["key"] != key and traffic.pairs[slot]["key"] != 0:
        slot = (slot + 1) & mask
    return slot


@helper
def _add(traffic: Traffic, slot: int, a: int, b: int, out: float, back: float) -> None:
    pair = traffic.pairs[slot]
    traffic.free[0] -= pair["key"] == 0
    pair["key"] = min(a, b) * traffic.k + max(a, b)
    pair["forth"] += out if a < b else back
    pair["back"] += back if a < b else out


@kernel
def _fill(traffic: Traffic, senders: Array, receivers: Array, sizes: Array) -> None:
    for m in range(len(sizes)):
        a, b = senders[m], receivers[m]
        _add(traffic, _slot(traffic, a, b), a, b, sizes[m], 0.0)


@helper
def _messages(traffic: Traffic, prices: Prices, size: float) -> float:
    """What a message of this size counts as."""
    return (
        1 - prices.rebate * prices.small / (size + prices.small) if size > traffic.nothing else 0.0
    )


@helper
def _route_price(network: Network, prices: Prices, a: int, b: int, links: Array) -> float:
    price = 0.0
    for i in range(route(network, a, b, links)[0]):
        price += prices.links[links[i]]
    return price


@helper
def _rise(weights: Array, rank: int, change: float, width: float, commit: bool) -> float:
    """What `change` seconds add to the exponential whose slope is ``weights[rank]``."""
    x = change / width
    growth = 1 + x * (1 + x * (0.5 + x / 6)) if abs(x) < 0.1 else math.exp(min(x, 30.0))
    loss = weights[rank] * width * (growth - 1)
    if commit:
        weights[rank] = min(weights[rank] * growth, 1e30)
    return loss


@helper
def _rank_loss(
    prices: Prices, rank: int, computation: float, exchange: float, commit: bool
) -> float:
    loss = _rise(prices.ranks, rank, computation + exchange, prices.width, commit)
    loss += _rise(prices.queues, rank, exchange / 2, prices.width, commit)
    return loss + prices.base * (computation + exchange)


@step
def _find_flows(state: State, sizes: Array, v: int, target: int, flows: Array) -> None:
    """Without `sizes`, edges are sent. The flows between its two blocks go under the target."""
    vertex, source = state.vertices[v], wide(state.blocks[v])
    flows[source, _FROM_TARGET] = flows[source, _TO_TARGET] = 0
    for i in range(vertex["first"], vertex["first"] + vertex["links"]):
        block, weight = state.links[i]["block"], state.links[i]["weight"]
        out, back = (sizes[v], 0.0) if len(sizes) else (weight, weight)
        flows[block, _FROM_SOURCE], flows[block, _TO_SOURCE] = -out, -back
        flows[block, _FROM_TARGET], flows[block, _TO_TARGET] = out, back
    for e in range(state.graph.xadj[v], state.graph.xadj[v + 1] if len(sizes) else 0):
        u = wide(state.graph.adjncy[e])
        home = state.blocks[u]
        if state.vertices[u]["first"] == 0:
            enlist(state, u)
        if home != target and edges_into(state, u, target) == 0:
            flows[home, _TO_TARGET] += sizes[u]
        if home != source and edges_into(state, u, source) == 1:
            flows[home, _TO_SOURCE] -= sizes[u]
    flows[target, _FROM_SOURCE] += flows[source, _TO_TARGET]
    flows[target, _TO_SOURCE] += flows[source, _FROM_TARGET]


@step
def _loss(
    state: State,
    traffic: Traffic,
    network: Network,
    prices: Prices,
    v: int,
    target: int,
    scratch: tuple[Array, Array],
    commit: bool,
) -> float:
    """What the flows that were found add to the objective. With `commit`, they are entered."""
    vertex, source, (flows, links) = state.vertices[v], wide(state.blocks[v]), scratch
    load = state.graph.vertex_weights[v]
    less, more = -load * prices.seconds[source], load * prices.seconds[target]
    loss = _rise(prices.starts, source, less, prices.width, commit)
    loss += _rise(prices.starts, target, more, prices.width, commit)
    at_source = at_target = 0.0
    for i in range(vertex["first"], vertex["first"] + vertex["links"]):
        block, there = wide(state.links[i]["block"]), 0.0
        for side in range(0 if block == source else 1 if block == target else 2):
            own = target if side else source
            out, back = flows[block, 2 * side], flows[block, 2 * side + 1]
            slot = _slot(traffic, own, block)
            pair = traffic.pairs[slot]
            sent, got = (
                (pair["forth"], pair["back"]) if own < block else (pair["back"], pair["forth"])
            )
            count = _messages(traffic, prices, sent + out) - _messages(traffic, prices, sent)
            count += _messages(traffic, prices, got + back) - _messages(traffic, prices, got)
            change = prices.overhead * count + prices.slowness * (out + back)
            at_source, at_target = at_source + change * (1 - side), at_target + change * side
            there += change
            if commit:
                _add(traffic, slot, own, block, out, back)
                continue
            if out != 0:
                loss += out * _route_price(network, prices, own, block, links)
            if back != 0:
                loss += back * _route_price(network, prices, block, own, links)
        if block == target:
            at_target += there
        elif block != source:
            loss += _rank_loss(prices, block, 0.0, there, commit)
    loss += _rank_loss(prices, source, less, at_source, commit)
    return loss + _rank_loss(prices, target, more, at_target, commit)


@kernel
def sweep(
    state: State,
    sizes: Array,
    traffic: Traffic,
    network: Network,
    prices: Prices,
    heat: Heat,
    scratch: tuple[Array, Array],
    seed: Array,
) -> float:
    """Offer each border vertex a move. Return what those that were made added to the objective."""
    xadj, total = state.graph.xadj, 0.0
    for i in range(state.counts[LISTED]):
        v = wide(state.border[i])
        vertex, source = state.vertices[v], wide(state.blocks[v])
        if is_inside(state, v) or vertex["fixed"] or traffic.free[0] < 2 * vertex["links"]:
            continue
        if random.uniform(seed) * (xadj[v + 1] - xadj[v]) > heat.hub:
            continue
        pick = random.below(seed, wide(vertex["links"]))
        if state.links[vertex["first"] + pick]["block"] == source:
            pick = (pick + 1) % vertex["links"]
        target = wide(state.links[vertex["first"] + pick]["block"])
        # Each border anneals at the scale of its own price, so dear and cheap ones cool together.
        ends = 2 * prices.base + prices.ranks[source] + prices.ranks[target]
        ends += (prices.queues[source] + prices.queues[target]) / 2
        unit = heat.unit * (
            prices.slowness * ends + _route_price(network, prices, source, target, scratch[1])
        )
        excess = crowding(state, v, target) * (heat.stiffness * unit + heat.load_stiffness * ends)
        # A tie is in bytes, which cost what those across this border do.
        tie = tie_at(state, v, target) - tie_at(state, v, source)
        excess += (
            tie / (distance(state.topology, source, target) + 1e-30) * unit / (heat.unit + 1e-300)
        )
        _find_flows(state, sizes, v, target, scratch[0])
        for commit in range(2):
            loss = _loss(state, traffic, network, prices, v, target, scratch, commit == 1)
            if commit:
                move(state, v, target)
            elif random.accepts(seed, loss + excess, heat.temperature * unit) and may_leave(
                state, v
            ):
                total += loss
            else:
                break
    prune_border(state)
    return total
