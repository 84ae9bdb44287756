"""The loss of a move for the time of a step, against prices that mark the bottleneck.

A table holds what each pair of ranks sends each other, so that a move knows which messages it
starts and ends. A rank's price rises exponentially with its time, and follows each move. The
prices of links are set between sweeps.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import helper, kernel, step, wide
from partmap.kernels.refinement.anneal import (
    Cooling,
    Thrift,
    annealer,
    per_distance,
    thriftily,
)
from partmap.kernels.refinement.moves import LISTED, State, copies_changed, crowding, tie_at
from partmap.kernels.routes import Network, route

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

    def copy(self) -> Traffic:
        return self._replace(pairs=self.pairs.copy(), free=self.free.copy())

    def messages(self) -> tuple[Array, Array, Array]:
        """The senders, receivers and sizes, in no order."""
        ends, sizes = np.empty((2, 2 * len(self.pairs)), np.int64), np.empty(2 * len(self.pairs))
        count = _list(self, ends, sizes)
        return ends[0, :count].copy(), ends[1, :count].copy(), sizes[:count].copy()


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
    unit: float  # bytes; temperature and stiffness count in what they cost across a border
    load_stiffness: float  # a further price of a squared excess, in seconds of the two ranks
    thrift: Thrift


class TimeTerms(NamedTuple):
    sizes: Array  # of each vertex, in bytes; empty if edges are sent
    traffic: Traffic
    network: Network
    prices: Prices
    heat: Heat
    flows: Array  # scratch: what the move on offer changes, for each block
    route: Array  # scratch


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


@kernel
def _list(traffic: Traffic, ends: Array, sizes: Array) -> int:
    count = 0
    for pair in traffic.pairs:
        low, high = divmod(pair["key"], traffic.k)
        for a, b, size in (low, high, pair["forth"]), (high, low, pair["back"]):
            ends[0, count], ends[1, count], sizes[count] = a, b, size
            count += size > traffic.nothing
    return count


@kernel
def recount(state: State, sizes: Array, traffic: Traffic) -> None:
    """Leave in the table only what the listed vertices send, so that regions' tables add up."""
    for pair in traffic.pairs:
        pair["forth"] = pair["back"] = 0
    for v in state.border[: state.counts[LISTED]]:
        vertex, own = state.vertices[v], wide(state.blocks[v])
        for i in range(vertex["first"], vertex["first"] + vertex["links"]):
            block = wide(state.links[i]["block"])
            if block != own and traffic.free[0] > 0:
                size = sizes[v] if len(sizes) else state.links[i]["weight"]
                _add(traffic, _slot(traffic, own, block), own, block, size, 0.0)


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
        is_added, is_dropped = copies_changed(state, u, source, target)
        flows[state.blocks[u], _TO_TARGET] += sizes[u] * is_added
        flows[state.blocks[u], _TO_SOURCE] -= sizes[u] * is_dropped
    flows[target, _FROM_SOURCE] += flows[source, _TO_TARGET]
    flows[target, _TO_SOURCE] += flows[source, _FROM_TARGET]


@helper
def _price_flows(state: State, terms: TimeTerms, v: int, target: int, commit: bool) -> float:
    """What the flows that were found add to the objective. With `commit`, they are entered."""
    _, traffic, network, prices, _, flows, links = terms
    vertex, source = state.vertices[v], wide(state.blocks[v])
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


@helper
def move_loss(state: State, terms: TimeTerms, v: int, target: int) -> float:
    """What moving `v` adds to the objective."""
    _find_flows(state, terms.sizes, v, target, terms.flows)
    return _price_flows(state, terms, v, target, False)


@helper
def _loss(state: State, terms: TimeTerms, v: int, target: int, stiffness: float) -> float:
    prices, heat, source = terms.prices, terms.heat, wide(state.blocks[v])
    ends = 2 * prices.base + prices.ranks[source] + prices.ranks[target]
    ends += (prices.queues[source] + prices.queues[target]) / 2
    # Each border anneals at the scale of its own price, so dear and cheap ones cool together.
    a_byte = prices.slowness * ends
    a_byte += _route_price(terms.network, prices, source, target, terms.route)
    excess = crowding(state, v, target)
    loss = move_loss(state, terms, v, target) + excess * heat.load_stiffness * ends
    # A tie is in bytes, which cost what those across this border do.
    loss += a_byte * per_distance(
        state, v, target, tie_at(state, v, target) - tie_at(state, v, source)
    )
    return loss / (heat.unit * a_byte + 1e-100) + excess * stiffness


@helper
def _offer(state: State, terms: TimeTerms, v: int, seed: Array) -> int:
    has_table_room = terms.traffic.free[0] >= 2 * state.vertices[v]["links"]
    return thriftily(state, terms.heat.thrift, v, seed) if has_table_room else -1


@helper
def enter(state: State, terms: TimeTerms, v: int, target: int) -> None:
    """Enter the move whose loss was worked out last into the table and the prices."""
    _price_flows(state, terms, v, target, True)


_sweeps = annealer(_loss, _offer, enter)


@kernel
def sweep_time(state: State, terms: TimeTerms, cooling: Cooling) -> None:
    _sweeps(state, terms, cooling)
