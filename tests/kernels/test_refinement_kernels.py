from unittest import mock

import networkx as nx
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import cases, cooling

import partmap as pm
from partmap.graph.csr import ExtraWeights, to_csr
from partmap.kernels import heap
from partmap.kernels import rng as random
from partmap.kernels.refinement import anneal, fm, moves, packing, propagation, swaps, volume
from partmap.kernels.refinement import rebalance as rebalancing
from partmap.kernels.refinement.floors import raise_floors
from partmap.kernels.refinement.multiconstraint import rebalance_multiconstraint
from partmap.kernels.refinement.paths import follow_paths
from partmap.kernels.refinement.rebalance import rebalance
from partmap.kernels.refinement.seeding import seed_blocks
from partmap.kernels.refinement.trading import trade
from partmap.kernels.topology import CUT, table_topology
from partmap.multilevel.borders import Borders
from partmap.multilevel.levels import Level
from partmap.multilevel.regions import ThreadRegions
from partmap.multilevel.rules import Rules
from partmap.tuning.cooling import quench


def state_of(case, capacity, **rules):
    return moves.new_state(case.csr, case.topology, case.blocks.copy(), capacity, **rules)


def roomy(case):
    return case.block_loads(case.blocks) + 4


def assert_books_are_right(case, state, capacity):
    """The room, the border and each vertex's links, against a count from nothing."""
    assert (state.room == capacity - case.block_loads(state.blocks)).all()
    listed = state.border[: state.counts[moves.LISTED]]
    for v, vertex in enumerate(state.vertices):
        ties = {}
        for u, edge in case.nx[v].items():
            ties[state.blocks[u]] = ties.get(state.blocks[u], 0) + edge["weight"]
        assert v in listed or set(ties) <= {state.blocks[v]}
        if vertex["first"]:
            links = state.links[vertex["first"] :][: vertex["links"]]
            assert dict(zip(links["block"], links["weight"], strict=True)) == ties


@given(cases, st.integers(1, 3), st.sampled_from([1, 25]))
def test_local_search_reports_the_gain_that_it_made(case, rounds, patience):
    state = state_of(case, capacity := roomy(case), fixed=np.arange(case.n) < 2)
    gain = fm.local_search(state, case.rng, rounds, patience)
    assert gain == case.cost(case.blocks) - case.cost(state.blocks) >= 0
    assert state.room.min() >= 0
    assert (state.blocks[:2] == case.blocks[:2]).all()
    assert_books_are_right(case, state, capacity)


@numba.njit(_nrt=False)
def best_moves(state, targets, gains):
    for v in range(len(targets)):
        moves.enlist(state, v)
        targets[v], gains[v] = moves.best_move(state, v, state.room, state.room[:0])


@given(cases)
def test_the_best_move_is_the_best_of_all_that_fit(case):
    state, targets = state_of(case, roomy(case) - 2), np.zeros(case.n, int)
    best_moves(state, targets, gains := np.zeros(case.n))
    for v in range(8):
        near = {case.blocks[u] for u in case.nx[v]} - {case.blocks[v]}
        costs = [case.cost(np.where(np.arange(case.n) == v, b, case.blocks)) for b in near]
        if costs and case.loads[v] <= 2:
            assert gains[v] == case.cost(case.blocks) - min(costs)
        else:
            assert targets[v] == -1


@given(cases, st.booleans())
def test_annealing_keeps_its_books_and_splits_no_block(case, connected):
    state = state_of(case, capacity := roomy(case), connected=connected)
    anneal.sweep_cut(state, cooling(np.linspace(2, 0.1, 12), np.ones(12)))
    assert_books_are_right(case, state, capacity)
    before, after = (
        nx.number_connected_components(case.within(b)) for b in (case.blocks, state.blocks)
    )
    assert after <= before or not connected


@given(cases)
def test_the_typical_border_vertex(case):
    border = [v for v in case.nx if any(case.blocks[u] != case.blocks[v] for u in case.nx[v])]
    ties = [np.array([edge["weight"] for edge in case.nx[v].values()]) for v in border]
    strength = np.exp(np.mean([np.log(w.sum()) for w in ties]))
    degree = np.mean([w.sum() ** 2 / (w**2).sum() for w in ties])
    found = Borders(
        Rules(roomy(case)), ThreadRegions(Level(case.csr)), case.blocks
    ).typical_vertex()
    assert found == pytest.approx((strength, case.loads[border].mean(), degree))


@given(cases)
def test_quenching_never_raises_the_volume(case):
    state, sizes = state_of(case, capacity := roomy(case)), case.rng.integers(1, 5, case.n) * 1.0
    terms = volume.VolumeTerms(sizes, anneal.Thrift(np.inf, np.inf))
    volume.sweep_volume(state, terms, cooling(*quench(6)[:2]))
    assert case.volume(state.blocks, sizes) <= case.volume(case.blocks, sizes)
    assert state.room.min() >= 0
    assert_books_are_right(case, state, capacity)


@given(cases)
def test_rebalancing_succeeds_where_any_vertex_fits_somewhere(case):
    state = state_of(case, capacity := np.full(case.k, case.loads.sum() // case.k + 3))
    assert rebalance(state)
    assert (case.block_loads(state.blocks) <= capacity).all()
    assert_books_are_right(case, state, capacity)


@given(cases)
def test_floors_are_raised_and_nothing_is_overloaded(case):
    capacity, floor = roomy(case) + 99, np.full(case.k, max(0, case.loads.sum() // case.k - 5))
    raise_floors(state := state_of(case, capacity, floor=floor))
    assert (case.block_loads(state.blocks) >= floor).all()
    assert_books_are_right(case, state, capacity)


@given(cases)
def test_trading_never_adds_to_the_excess(case):
    capacity = np.full(case.k, -(-case.loads.sum() // case.k))
    trade(state := state_of(case, capacity))
    before, after = (
        (case.block_loads(b) - capacity).clip(0).sum() for b in (case.blocks, state.blocks)
    )
    assert after <= before
    assert_books_are_right(case, state, capacity)


def test_trading_passes_on_less_than_any_vertex_weighs():
    graph = to_csr(pm.generate.grid([6, 2]), np.array([5, 5, 6, 5, 5, 5, 6, 5, 5, 5, 5, 4]))
    blocks = np.repeat(np.arange(3, dtype=np.int32), 4)  # they weigh 21, 21 and 19
    trade(moves.new_state(graph, CUT, blocks, capacity := np.array([20, 21, 20])))
    assert (np.bincount(blocks, graph.vertex_weights) == capacity).all()


@given(cases)
def test_rebalancing_several_weights_tells_the_truth(case):
    more = case.rng.integers(0, 4, (case.n, 1))
    capacity, limits = (np.full(case.k, w.sum() // case.k + 4) for w in (case.loads, more))
    state = state_of(case, capacity, extra=ExtraWeights(more, limits[:, None]))
    fits = rebalance_multiconstraint(state)
    assert (state.extra_room == limits[:, None] - case.block_loads(state.blocks, more)).all()
    assert fits == (min(state.room.min(), state.extra_room.min()) >= 0)
    assert_books_are_right(case, state, capacity)


@given(cases)
def test_packing_fits_whatever_plain_greedy_packing_does(case):
    loads, held = case.loads**3, [0] * case.k
    for load in sorted(loads, reverse=True):
        held[held.index(min(held))] += load
    packed = packing.repack(loads, case.blocks, np.full(case.k, max(held)), None)
    assert case.block_loads(packed, loads).max() <= max(held)


@given(cases)
def test_one_quiet_sweep_of_label_propagation(case):
    weights = case.csr.edge_weights + 1e-3 * np.sqrt(2.0 + case.csr.adjncy)  # no ties
    graph, blocks, expected = (
        case.csr._replace(edge_weights=weights),
        case.blocks.copy(),
        case.blocks.copy(),
    )
    search = propagation.Propagation(graph, blocks, np.full(case.k, 10**9), None, case.rng)
    search.sweep(propagation.Sweep(stiffness=1.0, noise=0.0))
    for v in range(case.n):
        arcs = slice(graph.xadj[v], graph.xadj[v + 1])
        ties = np.bincount(expected[graph.adjncy[arcs]], weights[arcs], case.k)
        expected[v] = ties.argmax() if ties.any() else expected[v]
    assert (blocks == expected).all()


@given(cases)
def test_swaps_permute_and_never_cost_more(case):
    graph = case.csr._replace(vertex_weights=np.ones(case.n, np.int64))
    places = np.arange(case.n)
    line = table_topology(abs(places[:, None] - places))
    start, steps = case.rng.permutation(case.n).astype(np.int32), np.array([-1, 1])
    pes = swaps.anneal_swaps(graph, line, start, graph.vertex_weights, steps, case.rng, 2400, 0.01)
    before, after = (
        sum(w * abs(p[u] - p[v]) for u, v, w in case.nx.edges(data="weight")) for p in (start, pes)
    )
    assert sorted(pes) == list(places)
    assert after <= before


@given(cases)
def test_an_empty_block_takes_the_cheapest_vertex_on_offer(case):
    blocks = np.minimum(case.blocks, case.k - 2)
    spare = np.unique(blocks, return_index=True)[1]
    cheapest = min(case.cost(np.where(np.arange(case.n) == v, case.k - 1, blocks)) for v in spare)
    seed_blocks(case.csr, case.topology, blocks, np.full(case.k, 9), spare, np.array([case.k - 1]))
    assert (blocks == case.k - 1).sum() == 1
    assert case.cost(blocks) == cheapest


@numba.njit(_nrt=False)
def heap_sort(queue, items, keys, order):
    for i in range(len(items)):
        heap.push(queue, items[i], keys[i])
    for i in range(len(order)):
        order[i] = heap.pop(queue)


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(-9, 9)), min_size=1))
def test_the_heap_gives_items_by_their_last_key(pushes):
    last, (items, keys) = dict(pushes), np.array(pushes).T.copy()
    heap_sort(heap.new_heap(21), items, keys * 1.0, order := np.zeros(len(last), int))
    assert sorted(order) == sorted(last)
    assert [last[item] for item in order] == sorted(last.values(), reverse=True)


@given(cases)
def test_paths_lower_the_excess_of_equal_vertices(case):
    graph, capacity = to_csr(case.graph), np.full(case.k, -(-case.n // case.k))
    state = moves.new_state(graph, case.topology, case.blocks.copy(), capacity)
    before = state.room.clip(max=0).sum()
    follow_paths(state)
    assert (state.room == capacity - np.bincount(state.blocks, minlength=case.k)).all()
    assert state.room.clip(max=0).sum() >= before


def test_excess_crosses_many_full_blocks_in_a_few_passes(monkeypatch):
    """One pass over the border for each block on the way would be quadratic."""
    graph = to_csr(pm.generate.grid([3000, 1]))
    blocks = (np.arange(-1, 2999).clip(0) // 10).astype(np.int32)
    monkeypatch.setattr(rebalancing, "_drain", mock.Mock(wraps=rebalancing._drain))
    assert rebalance(moves.new_state(graph, CUT, blocks, np.full(300, 10)), jump=False)
    assert blocks.tolist() == (np.arange(3000) // 10).tolist()
    assert rebalancing._drain.call_count < 10


def test_a_rank_that_talks_to_all_is_seldom_offered_for_a_swap(monkeypatch):
    """In plain Python, so that the edges that are looked at can be counted."""
    n, looked_at = 400, []
    star = to_csr(pm.Graph.from_edges([(0, v) for v in range(1, n)]))
    monkeypatch.setattr(swaps, "_loss", lambda *given: looked_at.append(given[3]) or 1.0)
    rng = np.random.default_rng(0)
    monkeypatch.setattr(random, "uniform", lambda _: rng.random())
    monkeypatch.setattr(random, "below", lambda _, stop: rng.integers(stop))
    monkeypatch.setattr(random, "affords", random.affords.py_func)
    pes, steps = np.arange(n), np.array([-1, 0, 1])
    swaps._offer.py_func(star, CUT, pes, pes.copy(), np.ones(n), steps, None, 4000, 0.0)
    assert np.diff(star.xadj)[looked_at].sum() < 15 * 4000
