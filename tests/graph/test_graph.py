import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from support import edges, graphs, same_graph

import partmap as pm
from partmap.graph.derived import subgraph


@given(st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6), st.integers(0, 9)), max_size=30))
def test_repeats_add_up_and_the_heavier_direction_wins(arcs):
    sums = {}
    for u, v, w in arcs:
        sums[u, v] = sums.get((u, v), 0) + w
    expected = {
        (min(u, v), max(u, v)): max(w, sums.get((v, u), 0)) for (u, v), w in sums.items() if u != v
    }
    weights = [w for _, _, w in arcs]
    graph = pm.Graph.from_edges([a[:2] for a in arcs], num_vertices=7, edge_weights=weights)
    assert edges(graph) == expected
    assert graph.num_edges == len(expected)


@given(graphs())
def test_csr_and_scipy_round_trips(graph):
    arrays = graph.xadj, graph.adjncy, graph.vertex_weights, graph.edge_weights
    assert same_graph(pm.Graph.from_csr(*arrays), graph)
    assert same_graph(pm.Graph.from_scipy(graph.to_scipy(), graph.vertex_weights), graph)


def test_csr_drops_loops_and_merges_repeats():
    assert edges(pm.Graph.from_csr([0, 3, 5], [1, 0, 1, 0, 0])) == {(0, 1): 2}


def test_networkx_and_scipy_work_in_place_of_a_graph():
    ring = nx.cycle_graph("abcdefgh")
    ring.edges["a", "b"]["weight"] = 2.5
    assert pm.Graph.from_networkx(ring).labels.tolist() == list("abcdefgh")
    for source in ring, nx.to_scipy_sparse_array(ring), sp.tril(nx.to_scipy_sparse_array(ring)):
        assert pm.evaluate(source, [0, 1, 1, 1, 1, 0, 0, 0]).cut == 3.5


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pm.Graph.from_csr([0, 1, 1], [1]), "one-way edge: vertex 0 lists vertex 1"),
        (lambda: pm.Graph.from_csr([0, 1, 2], [1, 5]), r"adjncy\[1\].*out of range"),
        (lambda: pm.Graph.from_csr([0, 1, 2], [1, 0], None, [1, 2]), "weighs 1 one way"),
        (lambda: pm.Graph.from_csr([0, 1, 2], [1, 0], [1, -1]), r"vertex_weights\[1\]"),
        (lambda: pm.Graph.from_csr([0, 2, 1, 2], [1, 0]), "must not fall"),
        (lambda: pm.Graph.from_edges([(0, 1)], edge_weights=[np.nan]), r"edge 0 \(0, 1\) is nan"),
        (lambda: pm.Graph.from_edges([(0, -1)]), r"edges\[0, 1\]"),
        (lambda: pm.Graph.from_scipy(sp.eye(2, 3)), "square"),
        (lambda: pm.partition("mesh.graph", 2), "read_graph"),
    ],
)
def test_bad_graphs_name_the_place(build, message):
    with pytest.raises(pm.InputError, match=message):
        build()


def test_a_graph_is_immutable_and_independent_of_its_input():
    heads = np.array([1, 0])
    graph = pm.Graph.from_csr([0, 1, 2], heads)
    heads[0] = 0
    assert graph.adjncy.tolist() == [1, 0]
    with pytest.raises(ValueError, match="read-only"):
        graph.adjncy[0] = 0


def test_generators():
    grid = nx.convert_node_labels_to_integers(nx.grid_graph([5, 4, 3]), ordering="sorted")
    assert same_graph(pm.generate.grid([3, 4, 5]), pm.Graph.from_networkx(grid))
    assert nx.is_planar(nx.Graph(list(edges(pm.generate.delaunay(200)))))
    assert 9 < pm.generate.geometric(5000, degree=10).degrees.mean() < 10.5
    skewed = pm.generate.kronecker(10)
    assert skewed.num_vertices == 1024
    assert skewed.degrees.max() > 10 * skewed.degrees.mean()
    assert same_graph(skewed, pm.generate.kronecker(10))
    assert not same_graph(skewed, pm.generate.kronecker(10, seed=1))


@given(graphs(), st.sampled_from(["csr", "csc"]), st.integers(0, 2))
def test_a_clean_matrix_and_a_flawed_one_follow_one_rule(graph, layout, flaws):
    dense = graph.to_scipy().toarray()
    np.fill_diagonal(dense, -1 if flaws == 2 else 7)
    dense[0, -1] += flaws
    expected = np.triu(np.maximum(dense, dense.T), 1)
    built = pm.Graph.from_scipy(sp.csr_array(dense).asformat(layout))
    assert (built.to_scipy().toarray() == expected + expected.T).all()


def test_the_neighbours_of_a_hub_are_sorted_and_merged():
    leaves = np.random.default_rng(0).integers(1, 70_000, 5000)
    graph = pm.Graph.from_edges(np.column_stack([0 * leaves, leaves]), edge_weights=[2**40] * 5000)
    heads, counts = np.unique(leaves, return_counts=True)
    assert graph.adjncy[: graph.xadj[1]].tolist() == heads.tolist()
    assert graph.edge_weights[: graph.xadj[1]].tolist() == (counts * 2**40).tolist()


def test_every_constructor_takes_sizes_and_remembers_that_it_did():
    path = pm.Graph.from_edges([(0, 1), (1, 2)])
    assert not path.has_vertex_sizes
    assert not subgraph(path.replace(labels=list("abc")), np.arange(3) > 0).has_vertex_sizes
    for sizes in [4, 0, 2.5], [1, 1, 1]:
        for graph in (
            path.replace(vertex_sizes=sizes),
            pm.Graph.from_edges([(0, 1)], vertex_sizes=sizes),
            pm.Graph.from_csr(path.xadj, path.adjncy, vertex_sizes=sizes),
            pm.Graph.from_scipy(path.to_scipy(), vertex_sizes=sizes),
            pm.Graph.from_scipy(path.to_scipy().tocoo(), vertex_sizes=sizes),
        ):
            part = subgraph(graph.replace(vertex_weights=[1, 2, 3]), np.arange(3) > 0)
            assert part.has_vertex_sizes
            assert part.vertex_sizes.tolist() == sizes[1:]
    for bad in [1, 2], [1, -1, 1], np.ones((3, 2)):
        with pytest.raises(pm.InputError, match="vertex_sizes"):
            path.replace(vertex_sizes=bad)


@pytest.mark.parametrize("entry", [-3, 3j])
def test_a_stiffness_matrix_is_refused_with_two_ways_that_work(entry):
    matrix = pm.Graph.from_edges([(0, 1), (1, 2)]).to_scipy() * entry
    with pytest.raises(pm.InputError, match=r"matrix\[0, 1\].*`matrix != 0`.*`abs\(matrix\)`"):
        pm.Graph.from_scipy(matrix)
    assert pm.Graph.from_scipy(matrix != 0).edge_weights.tolist() == [1] * 4
    assert pm.Graph.from_scipy(abs(matrix)).edge_weights.tolist() == [3] * 4
