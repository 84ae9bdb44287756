import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BACKENDS, as_weighed, edges, graphs, is_balanced

import partmap as pm

MESH = pm.generate.delaunay(6000)


@pytest.mark.parametrize("objective", ["cut", "volume", "time"])
def test_no_block_gets_less_than_half_of_its_share(objective):
    result = pm.map_graph(MESH, "32:2", "fast", 0.2, objective=objective)
    lightest = np.bincount(result.assignment, minlength=64).min() / (6000 / 64)
    assert result.lightest_block == pytest.approx(lightest)
    assert lightest >= 0.5


def test_the_floor_can_be_lifted():
    for options in {"least": 0}, {"allow_empty": True}:
        assert pm.map_graph(MESH, "32:2", "fast", 0.2, **options).lightest_block < 0.2


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_high_floor_holds_for_plain_runs(backend):
    blocks = pm.partition(MESH, 30, backend, 0.3, least=0.98).assignment
    assert np.bincount(blocks).min() >= 196
    assert is_balanced(MESH, blocks, 30, 0.3)


@given(
    graphs(most=60).map(as_weighed),
    st.integers(1, 7),
    st.sampled_from([0.5, 0.9, 1]),
    st.integers(0, 9),
)
def test_with_unit_weights_any_floor_is_met_from_any_start(graph, k, least, seed):
    n, graph = graph.num_vertices, graph.replace(vertex_weights=np.ones(graph.num_vertices))
    start = np.random.default_rng(seed).integers(max(1, k - 2), size=n)
    result = pm.refine(graph, start, str(k), "fast", 2.0, least=least)
    assert np.bincount(result.assignment, minlength=k).min() >= min(least * n / k, n // k)
    assert result.balanced


def test_a_floor_that_cannot_be_met_is_named():
    graph = pm.generate.grid([6]).replace(vertex_weights=[20, 1, 1, 1, 1, 1])
    with pytest.warns(pm.InputWarning, match=r"40\.0% of its share, and not the 90\.0%"):
        pm.partition(graph, 2, imbalance=0.6, least=0.9)
    with pytest.raises(pm.InputError, match="from 0 to 1"):
        pm.partition(graph, 2, least=90)
    with pytest.raises(pm.InputError, match="allow_empty allows; drop one"):
        pm.partition(graph, 2, least=0.5, allow_empty=True)


@pytest.mark.parametrize(
    ("n", "weights", "imbalance"),
    [(128_000, "unit", 0), (128_000, "whole", 0.001), (20_000, "fractional", 0.001)],
)
def test_tight_balance_leaves_blocks_in_one_piece(n, weights, imbalance):
    rng, graph = np.random.default_rng(0), pm.generate.delaunay(n)
    loads = {"unit": np.ones(n), "whole": rng.integers(1, 11, n), "fractional": rng.random(n) + 0.5}
    graph = graph.replace(vertex_weights=loads[weights])
    pes = pm.map_graph(graph, "8:4:2", "fast", imbalance, reproducible=True).assignment
    within = nx.empty_graph(n)
    within.add_edges_from((u, v) for u, v in edges(graph) if pes[u] == pes[v])
    assert nx.number_connected_components(within) <= 1.1 * 64
    assert is_balanced(graph, pes, 64, imbalance)


@pytest.mark.parametrize("weight", [1, 0.25, 10**17])
@pytest.mark.parametrize(("k", "least"), [(8, 0.9), (4, 1), (20, 0.1)])
def test_a_floor_that_whole_vertices_cannot_reach_is_warned_of(k, least, weight):
    graph = pm.generate.grid([5, 3]).replace(vertex_weights=[weight] * 15)
    with pytest.warns(pm.InputWarning, match="that least asks for"):
        assert pm.partition(graph, k, imbalance=1, least=least).lightest_block < least


@pytest.mark.filterwarnings("ignore::partmap.errors.BalanceWarning")
def test_a_floor_that_heavy_vertices_rule_out_starves_no_block():
    graph = pm.generate.delaunay(5000).replace(vertex_weights=[900] * 3 + [1] * 4997)
    with pytest.warns(pm.InputWarning, match="that least asks for"):
        assert pm.partition(graph, 16, least=0.95).loads.min() > 0.95 * 4997 / 13
