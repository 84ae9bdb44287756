"""The search on regions and in synchronous rounds, with small graphs that count as large."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kernels.plain import cases, dense
from scipy import sparse
from soak import oracle
from support import fine_grain, graphs, is_balanced, same_graph

import partmap as pm
from partmap.graph.csr import to_csr
from partmap.kernels.graphs.cells import by_cells
from partmap.kernels.graphs.ghosts import with_ghosts
from partmap.kernels.refinement import moves
from partmap.multilevel.borders import Borders
from partmap.multilevel.coarsening import coarsen
from partmap.multilevel.layout import lay_out
from partmap.multilevel.levels import Level
from partmap.multilevel.losses import Loss
from partmap.multilevel.regions import ThreadRegions
from partmap.multilevel.rules import Rules
from partmap.tuning.coarsening_plans import Coarsening
from partmap.tuning.configure import Polish

MESH = pm.generate.delaunay(6000, dimensions=3)


@given(cases, st.sampled_from([{}, {"pairs": True}, {"rounds": 3}]))
def test_coarsening_in_rounds_is_a_true_contraction_within_its_limits(case, how):
    labels, plan = case.blocks % 2, Coarsening(2, clusters=4, **how)
    with fine_grain(10):
        levels = coarsen(Level(case.csr).labelled(labels), plan, case.rng)
    for fine, coarse in itertools.pairwise(levels):
        merge = np.eye(coarse.n)[coarse.clusters]
        expected = merge.T @ dense(fine.graph) @ merge
        np.fill_diagonal(expected, 0)
        assert (dense(coarse.graph) == expected).all()
        assert (merge.T @ fine.graph.vertex_weights == coarse.graph.vertex_weights).all()
        assert (coarse.labels[coarse.clusters] == fine.labels).all()
        assert coarse.graph.vertex_weights.max() <= max(3, case.loads.sum() // 4)


@given(cases, st.integers(1, 2))
def test_a_region_has_every_edge_of_all_but_its_outermost_ghosts(case, rings):
    members = np.flatnonzero(case.blocks == case.blocks[0]).astype(np.int32)
    local, ids = with_ghosts(case.csr, members, rings, equal_edges=False)
    hops = nx.multi_source_dijkstra_path_length(case.nx, set(members), rings, lambda *_: 1)
    assert (ids[: len(members)].tolist(), sorted(ids)) == (members.tolist(), sorted(hops))
    is_inner = np.array([hops[v] < rings for v in ids])
    expected = dense(case.csr)[np.ix_(ids, ids)] * (is_inner | is_inner[:, None])
    assert (dense(local) == expected).all()
    assert local.vertex_weights.sum() == case.loads[members].sum()


@given(cases, st.integers(2, 5))
def test_regions_together_keep_the_bounds_that_each_keeps_for_itself(case, count):
    loads, labels = case.block_loads(case.blocks), case.rng.integers(count, size=case.n)
    rules = Rules(loads + 3, case.topology, floor=(loads - 2).clip(0))
    borders = Borders(rules, ThreadRegions(Level(case.csr), labels.astype(np.int32)), case.blocks)
    for _ in range(3):
        Loss().polish(borders, Polish(rounds=1, patience=5), case.rng)
        held = case.block_loads(borders.blocks)
        assert (borders.loads == held).all()
        assert ((rules.floor <= held) & (held <= rules.capacity)).all()


@given(cases, st.integers(2, 5))
def test_after_a_round_each_region_sees_the_borders_as_they_are(case, count):
    labels = case.rng.integers(count, size=case.n, dtype=np.int32)
    regions = ThreadRegions(Level(case.csr), labels)
    borders = Borders(Rules(np.full(case.k, case.loads.sum()), case.topology), regions, case.blocks)
    Loss().anneal(borders, 8, case.rng, finest=True)

    def cut_arcs(state):
        listed = state.border[: state.counts[moves.LISTED]]
        own_links = ((v, state.links[state.vertices["first"][v] :]) for v in listed)
        return sum(
            link["weight"]
            for v, links in own_links
            for link in links[: state.vertices["links"][v]]
            if link["block"] != state.blocks[v]
        )

    blocks = borders.blocks
    cut = sum(w for u, v, w in case.nx.edges(data="weight") if blocks[u] != blocks[v])
    assert sum(borders.round(cut_arcs)) == 2 * cut


def test_regions_are_compact_and_equal():
    graph = pm.generate.delaunay(40_000)
    labels = lay_out(to_csr(graph), np.zeros(40_000, np.int32), 16, np.random.default_rng(0))
    assert np.ptp(np.bincount(labels, minlength=16)) < 0.2 * 2500
    for merged in 1, 4:
        seams = pm.evaluate(graph, labels // merged).cut
        assert seams < 4 * pm.partition(graph, 16 // merged).cut


def test_the_order_by_cells_brings_neighbours_together():
    graph = pm.generate.delaunay(50_000)
    order = by_cells(graph._xadj, graph._adjncy)
    assert sorted(order) == list(range(50_000))
    tails, heads = graph.to_scipy()[order][:, order].nonzero()
    assert (abs(tails - heads) < 5000).mean() > 0.85


@given(graphs(), st.sampled_from(["sorted", "shuffled", "loops", "one way", "unequal"]))
def test_a_matrix_is_checked_in_pieces_as_it_is_whole(graph, flaw):
    matrix, rng = graph.to_scipy(), np.random.default_rng(0)
    if flaw == "shuffled":
        order = rng.permutation(graph.num_vertices)
        matrix = matrix[order][:, order]
    elif flaw == "loops":
        matrix = sparse.csr_array(matrix + sparse.eye(graph.num_vertices))
    elif flaw == "one way":
        matrix = sparse.triu(matrix, format="csr")
    elif flaw == "unequal":
        matrix.data[-1:] += 1
    before = matrix.indices.copy()
    with fine_grain(10):
        assert same_graph(pm.Graph.from_scipy(matrix), pm.Graph.from_scipy(matrix.tocoo()))
    assert (matrix.indices == before).all()


OLD = (MESH.coordinates[:, 0] ** 1.2 * 12).astype(int)
CALLS = {
    "J": ({}, "cost"),
    "eco": ({"preset": "eco"}, "cost"),
    "volume": ({"objective": "volume"}, "volume_cost"),
    "time": ({"objective": "time", "step": pm.Step(1e-7, 40)}, "step_time"),
    "refine": ({"initial": OLD}, "cost"),
    "price": ({"initial": OLD, "migration": 0.5}, "cost"),
    "time at a price": ({"initial": OLD, "steps": 100, "objective": "time"}, "step_time"),
}


@pytest.mark.parametrize(("options", "figure"), CALLS.values(), ids=CALLS)
def test_every_objective_keeps_the_rules_on_regions_and_ignores_the_threads(options, figure):
    rng, machine = np.random.default_rng(0), pm.Machine.hierarchy("4:3")
    graph = MESH.replace(
        vertex_weights=rng.integers(1, 4, (6000, 2)), vertex_sizes=rng.integers(1, 3, 6000)
    )
    fixed, groups = np.full((2, 6000), -1)
    fixed[[0, 3000, -1]], groups[100:112] = (5, 0, 11), np.arange(12) // 3
    options = {"preset": "fast", "fixed": fixed, "groups": groups, "least": 0.8} | options
    whole = pm.map_graph(graph, machine, **options)
    with fine_grain(20_000):
        one, three = (
            pm.map_graph(graph, machine, threads=t, reproducible=True, **options) for t in (1, 3)
        )
    assert (one.assignment == three.assignment).all()
    assert {"renumber", "regions"} <= {record.backend for record in one.trace}
    oracle.check_metrics(one, graph, 12, machine)
    oracle.check_balance(one, graph, [1] * 12, options, [])
    oracle.check_rules(one, graph, [1] * 12, options)
    if "initial" in options:
        oracle.check_migration(one, graph, OLD.tolist())
    assert getattr(one, figure) < 1.12 * getattr(whole, figure)


def test_a_network_in_synchronous_rounds_is_cut_as_well_and_ignores_the_threads():
    graph = pm.generate.kronecker(13, seed=2)
    whole = pm.map_graph(graph, "4:3", "fast")
    with fine_grain(20_000):
        one, three = (pm.map_graph(graph, "4:3", "fast", threads=t) for t in (1, 3))
    assert (one.assignment == three.assignment).all()
    assert is_balanced(graph, one.assignment, 12, 0.03)
    assert one.cost < 1.03 * whole.cost
    assert any(record.backend == "refine" and record.pieces > 1 for record in one.trace)
