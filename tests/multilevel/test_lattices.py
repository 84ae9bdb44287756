import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from support import cost, edges, graphs, relabelled, tree_distance

import partmap as pm
from partmap.graph.csr import to_csr
from partmap.kernels.graphs.skeleton import face_arcs
from partmap.kernels.graphs.twins import twin_clusters
from partmap.multilevel.lattice import recognize


def stencil(shape, periodic, reach, face=1):
    """An edge that differs on j axes weighs ``face ** (reach - j)``."""
    arcs = {}
    for point, offset in itertools.product(np.ndindex(shape), np.ndindex((3,) * len(shape))):
        there, axes = np.add(point, offset) - 1, sum(step != 1 for step in offset)
        if 0 < axes <= reach and (periodic or ((there >= 0) & (there < shape)).all()):
            ends = (np.ravel_multi_index(p, shape, "wrap") for p in (point, there))
            arcs[tuple(ends)] = face ** (reach - axes)
    return pm.Graph.from_edges(list(arcs), edge_weights=list(arcs.values()))


def transposes(rows, columns):
    whole = [sparse.csr_array(1 - np.eye(side)) for side in (rows, columns)]
    return pm.Graph.from_scipy(sparse.kronsum(whole[1], whole[0]))


@pytest.mark.parametrize(
    ("shape", "periodic", "reach", "face"),
    [
        ((40,), True, 1, 1),
        ((9, 7), False, 1, 1),
        ((9, 7), False, 2, 1),
        ((5, 6, 7), True, 1, 1),
        ((5, 6, 7), True, 2, 1),
        ((5, 6, 7), False, 2, 8),
        ((5, 6, 7), False, 3, 1),
        ((2, 3, 7), True, 3, 8),
        ((3, 5, 6, 5), False, 1, 1),
    ],
)
def test_a_stencil_is_recognized_in_any_numbering(shape, periodic, reach, face):
    graph = relabelled(stencil(shape, periodic, reach, face))
    lattice, places = recognize(to_csr(graph))
    assert sorted(lattice.shape) == sorted(shape)
    points, sides = lattice.coordinates(places).T, np.array(lattice.shape)
    for u, v in edges(graph):
        apart = abs(points[u] - points[v])
        assert (np.minimum(apart, sides - apart) if periodic else apart).max() == 1


def test_rows_and_columns_are_recognized_and_other_graphs_are_not():
    assert sorted(recognize(to_csr(relabelled(transposes(5, 8))))[0].shape) == [5, 8]
    holed = pm.restrict(pm.generate.grid([8, 8]), np.arange(64) != 27)
    for graph in holed, pm.generate.delaunay(300), pm.generate.kronecker(6):
        assert recognize(to_csr(graph)) is None


@given(graphs())
def test_faces_are_the_arcs_without_a_shortcut(graph):
    around = [{v, *row} for v, row in enumerate(np.split(graph.adjncy, graph.xadj[1:-1]))]

    def gap(u, v):
        return len(around[u] ^ around[v])

    expected = [
        not any(max(gap(v, w), gap(w, u)) < gap(v, u) for w in around[u] & around[v] - {u, v})
        for v in range(graph.num_vertices)
        for u in sorted(around[v] - {v})
    ]
    assert face_arcs(to_csr(graph)).tolist() == expected


def best_boxes(graph, shape, sizes):
    """Every nesting of boxes whose sides divide, costed in plain Python."""
    boxes = list(itertools.product(*([d for d in range(1, s + 1) if s % d == 0] for s in shape)))
    points, costs = np.array(list(np.ndindex(shape))), []
    for node, socket in itertools.product(boxes, repeat=2):
        volumes = math.prod(node), math.prod(socket)
        if volumes == (sizes[0] * sizes[1], sizes[0]) and not np.mod(node, socket).any():
            apart = [
                [(points[u] // b != points[v] // b).any() for b in (socket, node)]
                for u, v in edges(graph)
            ]
            costs.append(2 * (1 + np.array(apart) @ [9, 90]) @ list(edges(graph).values()))
    return min(costs)


@pytest.mark.parametrize(
    ("shape", "periodic", "reach"),
    [((8, 6, 12), True, 1), ((12, 8, 6), False, 3), ((24, 24), True, 2)],
)
def test_ranks_cost_no_more_than_the_best_nested_boxes(shape, periodic, reach):
    graph = stencil(shape, periodic, reach, 4)
    scrambled = relabelled(graph)
    pes = pm.map_graph(scrambled, "24:2:12", "fast", 0).assignment
    assert sorted(pes) == list(range(576))
    assert cost(scrambled, pes, tree_distance([24, 2, 12], [1, 10, 100])) <= best_boxes(
        graph, shape, [24, 2]
    )


def test_equal_boxes_are_solved_once():
    result = pm.map_graph(relabelled(stencil((16, 16, 16), True, 1)), "32:2:64", "fast", 0)
    assert 0 < sum(task.level == 1 for task in result.trace) < 8
    assert result.level_cuts[1:] == (64 * (48 + 16), 64 * 48)


@given(st.lists(st.integers(2, 7), min_size=1, max_size=3), st.integers(1, 9), st.integers(0, 2))
def test_any_grid_on_any_nodes_gets_a_core_a_rank(shape, cores, spare):
    graph = pm.generate.grid(shape)
    machine = pm.Machine.hierarchy([cores, 2, -(-graph.num_vertices // (2 * cores)) + spare])
    result = pm.map_graph(graph, machine, "fast", 0)
    assert len(set(result.assignment)) == graph.num_vertices
    assert result.cost <= pm.evaluate(graph, range(graph.num_vertices), machine).cost


@given(graphs(most=60), st.integers(2, 12))
def test_only_twins_and_leaves_are_merged_and_within_the_limit(graph, limit):
    loads = np.arange(graph.num_vertices) % 3
    clusters = twin_clusters(to_csr(graph, loads), limit)
    around = [set(row) for row in np.split(graph.adjncy, graph.xadj[1:-1])]
    for members in (np.flatnonzero(clusters == cluster) for cluster in range(clusters.max() + 1)):
        assert len(members) == 1 or (len(members) > 0 and loads[members].sum() <= limit)
        are_twins = all(around[v] == around[members[0]] for v in members)
        assert are_twins or any(all(around[v] == {u} for v in set(members) - {u}) for u in members)


def test_the_leaves_of_a_star_are_merged():
    star = pm.Graph.from_edges([(0, v) for v in range(1, 4000)])
    result = pm.partition(star, 4)
    assert max(task.size for task in result.trace) < 1000
    assert result.balanced
    assert result.cut < 3000


def test_groups_that_leave_one_vertex_a_core_and_a_fixed_imbalance():
    grid, groups = pm.generate.grid([8, 8, 2]), np.arange(128) // 2
    pes = pm.map_graph(grid, "4:4:4", "fast", 0, groups=groups).assignment
    assert np.bincount(pes).tolist() == [2] * 64
    large = pm.generate.grid([150, 140])
    assert pm.map_graph(large, "50:20:21", "fast", 0, adaptive=False).balanced
