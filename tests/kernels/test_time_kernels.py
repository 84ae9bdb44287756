from collections import Counter

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import cases

import partmap as pm
from partmap.kernels import routes
from partmap.kernels.refinement import anneal, link_swaps, moves, step_time
from partmap.metrics.step_model import Messages, StepModel


def sent(case, blocks, sizes):
    """The bytes from each block to each other."""
    arcs = [(v, u) for v in case.nx for u in case.nx[v] if blocks[u] != blocks[v]]
    amounts = Counter()
    if len(sizes):
        for v, there in {(v, blocks[u]) for v, u in arcs}:
            amounts[blocks[v], there] += sizes[v]
    for v, u in [] if len(sizes) else arcs:
        amounts[blocks[v], blocks[u]] += case.nx[v][u]["weight"]
    return dict(sorted(amounts.items()))


def as_messages(amounts):
    ends = np.array(list(amounts), np.int64).reshape(-1, 2).T.copy()
    return Messages(*ends, np.array(list(amounts.values()), float))


def busy_times(network, messages):
    return routes.queue(network, *messages, messages.sizes)[3]


@numba.njit(_nrt=False)
def make_moves(state, terms, seed):
    """Move each vertex on a border whatever that loses, and add up the losses."""
    total = 0.0
    for v in range(len(state.blocks)):
        moves.enlist(state, v)
        target = anneal.to_a_neighbour(state, 0, v, seed)
        if target >= 0 and moves.may_leave(state, v):
            total += step_time.move_loss(state, terms, v, target)
            step_time.enter(state, terms, v, target)
            moves.move(state, v, target)
    return total


@given(cases, st.booleans())
def test_moves_keep_the_table_and_lose_what_they_were_priced_at(case, sends_vertices):
    k, rng = case.k, case.rng
    sizes = rng.integers(1, 5, case.n * sends_vertices).astype(float)
    network = StepModel.of(case.machine, pm.Step(), pm.generate.grid([1])).network
    ranks, starts, queues, seconds = rng.random((4, k))
    links, width = rng.random(len(network.slowness)), 50.0

    def parts(blocks):
        messages, exchange = as_messages(sent(case, blocks, sizes)), np.zeros(k)
        for a, b, size in zip(*messages, strict=True):
            exchange[[a, b]] += 3 * (1 - 0.5 * 2 / (size + 2)) + 0.25 * size
        on_links = (busy_times(network, messages) / network.slowness) @ links
        return case.block_loads(blocks) * seconds, exchange, on_links

    state = moves.new_state(
        case.csr, case.topology, case.blocks.copy(), np.full(k, 999), floor=np.ones(k, int)
    )
    traffic = step_time.Traffic.of(*as_messages(sent(case, case.blocks, sizes)), k)
    weights = ranks.copy(), starts.copy(), queues.copy(), links
    prices = step_time.Prices(*weights, 0.7, width, seconds, 3.0, 0.25, 0.5, 2.0)
    heat = step_time.Heat(1.0, 0.0, anneal.Thrift(np.inf, np.inf))
    scratch = np.zeros((k, 4)), network.scratch()
    terms = step_time.TimeTerms(sizes, traffic, network, prices, heat, *scratch)
    loss = make_moves(state, terms, np.ones(1, np.uint64))

    messages = tuple(as_messages(sent(case, state.blocks, sizes)))
    np.testing.assert_equal(tuple(Messages.of(*traffic.messages(), k)), messages)
    step_time.recount(state, sizes, traffic)
    np.testing.assert_equal(tuple(Messages.of(*traffic.messages(), k)), messages)
    computed, exchanged, linked = (
        b - a for a, b in zip(parts(case.blocks), parts(state.blocks), strict=True)
    )
    rises = (ranks, computed + exchanged), (starts, computed), (queues, exchanged / 2)
    expected = sum(width * slopes @ np.expm1(change / width) for slopes, change in rises)
    assert loss == pytest.approx(expected + 0.7 * (computed + exchanged).sum() + linked, abs=0.02)


@given(cases)
def test_swaps_keep_classes_and_never_make_the_busiest_link_busier(case):
    network = StepModel.of(case.machine, pm.Step(), pm.generate.grid([1])).network
    messages = as_messages(sent(case, case.blocks, np.ones(case.n)))
    classes = np.append([-1, 1], np.zeros(case.k - 2, int))
    pes = link_swaps.relieve_links(network, messages, classes, np.arange(case.k), 500, case.rng)
    assert [*pes[:2], *sorted(pes[2:])] == list(range(case.k))
    moved = Messages(pes[messages.senders], pes[messages.receivers], messages.sizes)
    assert busy_times(network, moved).max(initial=0) <= busy_times(network, messages).max(initial=0)


@given(cases)
def test_what_remains_for_each_owner(case):
    # Times are sorted by short keys, so very close ones may swap.
    costs, times = case.rng.random(case.n), case.rng.permutation(case.n) / case.n
    expected = [
        costs[(case.blocks == b) & (times >= t)].sum()
        for b, t in zip(case.blocks, times, strict=True)
    ]
    assert routes.remaining(case.blocks.astype(int), costs, times, case.k) == pytest.approx(
        expected
    )
