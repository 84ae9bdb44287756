"""ENHANCE's Algorithms 1 and 2: each border vertex in turn takes the locally cheapest part."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels import rng as random
from partmap.kernels.jit import helper, kernel, step, wide
from partmap.kernels.methods.formulas import Formulas, evaluate

COMPUTATION, CENTRAL, OWN_EDGES = range(3)


class Stream(NamedTuple):
    graph: Csr
    features: Array
    edge_features: Array
    formulas: Formulas  # of each type of node, and last of communication
    types: Array
    speeds: Array
    objective: int
    blocks: Array  # this and the next three are kept up to date
    totals: Array  # of each part's features
    cuts: Array  # of the features of each part's cut edges; last, of all cut edges
    costs: Array  # of each node; last, the central communication
    homes: Array  # where each vertex started; empty if moves are free
    price: float  # of a vertex away from home
    spare: Array  # how many more may leave home
    floor: float  # nodes that cost less than this hold nobody up


class Scratch(NamedTuple):
    part: Array  # the last features of a part that were priced, and of a cut
    cut: Array
    ties: Array  # edge features from the vertex to each part; last, to all
    near: Array
    marks: Array
    order: Array
    failure: Array  # 1 or 2 once the computation or the communication model has given no cost


def new_scratch(stream: Stream) -> Scratch:
    k, width = len(stream.types), stream.edge_features.shape[1]
    vectors = np.zeros(stream.features.shape[1]), np.zeros(width), np.zeros((k + 1, width))
    lists = np.zeros(k, np.int64), np.zeros(k, np.bool_), np.arange(stream.graph.n)
    return Scratch(*vectors, *lists, np.zeros(1, np.int64))


@helper
def _checked(cost: float, scratch: Scratch, which: int) -> float:
    if not 0 <= cost < np.inf:
        scratch.failure[0] = which
    return cost


@helper
def _talk(s: Stream, scratch: Scratch) -> float:
    """The communication cost of the features in `scratch.cut`."""
    if scratch.failure[0]:
        return 0.0
    cost = evaluate(s.formulas, len(s.formulas.addresses) - 1, scratch.cut)
    return _checked(cost, scratch, wide(2))


@helper
def _node_cost(s: Stream, scratch: Scratch, node: int, v: int, sign: float) -> float:
    """What `node` would cost with `v` added or taken away. Its features stay in `scratch`."""
    if scratch.failure[0]:
        return 0.0
    for i in range(len(scratch.part)):
        value = s.totals[node, i] + sign * s.features[v, i]
        scratch.part[i] = value if value > 0 else 0.0
    cost = _checked(evaluate(s.formulas, wide(s.types[node]), scratch.part), scratch, wide(1))
    cost /= s.speeds[node]
    if s.objective == OWN_EDGES:
        # Edges to other parts come or go with the vertex, and those to this part do the reverse.
        k = len(s.types)
        for i in range(len(scratch.cut)):
            value = s.cuts[node, i] + sign * (scratch.ties[k, i] - 2 * scratch.ties[node, i])
            scratch.cut[i] = value if value > 0 else 0.0
        cost += _talk(s, scratch)
    return cost


@step
def _survey(s: Stream, scratch: Scratch, v: int) -> int:
    """List the parts around `v`, its own first, with its edges' features to each."""
    xadj, adjncy, _, _ = s.graph
    near, ties, k, count = scratch.near, scratch.ties, len(s.types), 1
    near[0], scratch.marks[s.blocks[v]] = s.blocks[v], True
    for e in range(xadj[v], xadj[v + 1]):
        part = s.blocks[adjncy[e]]
        if not scratch.marks[part]:
            near[count], scratch.marks[part] = part, True
            count += 1
    for i in range(ties.shape[1] if count > 1 else 0):
        ties[k, i] = 0
        for j in range(count):
            ties[near[j], i] = 0
        for e in range(xadj[v], xadj[v + 1]):
            ties[s.blocks[adjncy[e]], i] += s.edge_features[e, i]
            ties[k, i] += s.edge_features[e, i]
    for j in range(count):
        scratch.marks[near[j]] = False
    return count


@helper
def _leaves_home(s: Stream, v: int, target: int) -> int:
    return wide(s.blocks[v] == s.homes[v]) - wide(target == s.homes[v]) if len(s.homes) else 0


@step
def _visit(s: Stream, scratch: Scratch, v: int, count: int, seed: Array) -> bool:
    near, source, k = scratch.near, wide(s.blocks[v]), len(s.types)
    random.shuffle(seed, near, wide(1), wide(count))
    top, second, slowest = s.floor, s.floor, -1  # among the other parts
    for j in range(1, count):
        if s.costs[near[j]] > top:
            top, second, slowest = s.costs[near[j]], top, near[j]
        elif s.costs[near[j]] > second:
            second = s.costs[near[j]]
    without = _node_cost(s, scratch, source, v, -1.0)
    best, lowest, own, central = source, max(top, s.costs[source]) + s.costs[k], 0.0, 0.0
    lowest *= 1 - 1e-13  # rounding must not pass for a gain
    for j in range(1, count):
        target, talk = near[j], 0.0
        leaves = _leaves_home(s, v, target)
        if leaves > s.spare[0]:
            continue
        if s.objective == CENTRAL:
            for i in range(len(scratch.cut)):
                value = s.cuts[k, i] + scratch.ties[source, i] - scratch.ties[target, i]
                scratch.cut[i] = value if value > 0 else 0.0
            talk = _talk(s, scratch)
        loaded = _node_cost(s, scratch, target, v, 1.0)
        cost = max(without, loaded, second if target == slowest else top) + talk + s.price * leaves
        if cost < lowest:
            best, lowest, own, central = target, cost, loaded, talk
    if best == source:
        return False
    for i in range(s.features.shape[1]):
        s.totals[source, i] -= s.features[v, i]
        s.totals[best, i] += s.features[v, i]
    for i in range(len(scratch.cut)):
        s.cuts[source, i] -= scratch.ties[k, i] - 2 * scratch.ties[source, i]
        s.cuts[best, i] += scratch.ties[k, i] - 2 * scratch.ties[best, i]
        s.cuts[k, i] += scratch.ties[source, i] - scratch.ties[best, i]
    s.spare[0] -= _leaves_home(s, v, best)
    s.blocks[v], s.costs[source], s.costs[best], s.costs[k] = best, without, own, central
    return True


@kernel
def stream_once(s: Stream, scratch: Scratch, seed: Array) -> int:
    """One pass in random order. Return the number of moves."""
    xadj, adjncy, _, _ = s.graph
    count = moves = 0
    for v in range(len(s.blocks)):
        for e in range(xadj[v], xadj[v + 1]):
            if s.blocks[adjncy[e]] != s.blocks[v]:
                scratch.order[count] = v
                count += 1
                break
    random.shuffle(seed, scratch.order, wide(0), wide(count))
    for i in range(count):
        parts = _survey(s, scratch, scratch.order[i])
        if parts > 1:
            moves += _visit(s, scratch, scratch.order[i], parts, seed)
        if scratch.failure[0]:
            break
    return moves
