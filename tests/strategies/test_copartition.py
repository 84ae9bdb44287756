import itertools
import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BACKENDS, cut, edges, graphs, is_balanced

import partmap as pm
from partmap.strategies.copartition.system import two_thirds_power


def cube(side, shift):
    graph = pm.generate.grid([side] * 3)
    return graph, (graph.coordinates[:, None] + [[0], [1]]) / side + [shift, 0, 0]


def coupled(side_a, side_b):
    (a, boxes_a), (b, boxes_b) = cube(side_a, 0), cube(side_b, 1)
    return a, b, pm.interedges_from_boxes(boxes_a, boxes_b)


ALIGNED, MISALIGNED = coupled(12, 24), coupled(13, 22)


def check(result, components, interedges, parts, imbalance=0.05):
    blocks = [assignment.tolist() for assignment in result.assignments]
    for i, graph in enumerate(components):
        ends = [rows[:, pair.index(i)] for pair, rows in interedges.items() if i in pair]
        interface = np.unique(np.concatenate(ends))
        own = np.unique(result.assignments[i][interface], return_inverse=True)[1]
        assert is_balanced(graph, blocks[i], parts[i], imbalance)
        assert is_balanced(graph.vertex_weights[interface], own, result.coupled_parts[i], imbalance)
        assert result.cuts[i] == cut(graph, blocks[i])
        assert result.coupled_cuts[i] == cut(pm.restrict(graph, interface), own)
    links = [(i, j, u, v) for (i, j), rows in interedges.items() for u, v in rows.tolist()]
    assert result.totZ == len({(i, j, blocks[i][u], blocks[j][v]) for i, j, u, v in links})
    assert result.totV == len({(i, j, u, blocks[j][v]) for i, j, u, v in links})


@pytest.mark.parametrize("parts", [(8, 27), (27, 8)])
def test_the_methods_balance_all_four_and_lean_sends_least(parts):
    a, b, links = MISALIGNED
    results = {m: pm.copartition(a, b, links, parts, m) for m in ("aware", "projrepart", "lean")}
    for result in results.values():
        check(result, [a, b], {(0, 1): links}, parts)
        assert sorted(result.coupled_parts) == [4, 9]
    assert results["lean"].totZ <= min(results["aware"].totZ, results["projrepart"].totZ)
    assert results["lean"].totZ < max(results["aware"].totZ, results["projrepart"].totZ)
    if parts == (8, 27):  # the other way round, it ties with the better one
        assert results["lean"].totZ < min(results["aware"].totZ, results["projrepart"].totZ)


def test_an_interface_whose_cells_do_not_touch_is_still_split_by_place():
    # The coupled cells are every other one of a wall, as tetrahedra on a wall share no faces.
    graph = pm.generate.grid([6, 24, 24])
    wall = np.flatnonzero(np.indices([24, 24]).sum(axis=0).ravel() % 2)
    shuffled = np.random.default_rng(0).permutation(graph.num_vertices)
    other = pm.Graph.from_scipy(graph.to_scipy()[shuffled][:, shuffled])
    links = np.column_stack([wall, np.argsort(shuffled)[wall]])
    result = pm.copartition(graph, other, links, (8, 8), "aware", preset="fast")
    check(result, [graph, other], {(0, 1): links}, (8, 8))
    assert result.coupled_cuts == (0, 0)
    assert result.totZ < 16  # parts that are scattered over the wall would all meet
    # Over seeds, it is 2 to 2.15 times.
    assert max(result.cuts) < 2.25 * pm.partition(graph, 8, repair=False).cut


@pytest.mark.parametrize(("m", "n"), [(4, 4), (4, 6), (3, 7), (6, 4)])
def test_projrepart_reaches_the_bound_on_aligned_meshes(m, n):
    result = pm.copartition(*ALIGNED, (8, 12), "projrepart", coupled_parts=(m, n), preset="fast")
    assert result.balanced
    assert result.totZ <= m + n - math.gcd(m, n)


def test_naive_ignores_the_interface():
    a, b, links = ALIGNED
    one, other = (
        pm.copartition(a, b, e, (5, 7), "naive", preset="fast") for e in (links, links[:9])
    )
    assert one.balanced
    assert (one.assignments[1] == other.assignments[1]).all()


def test_the_default_count_is_exact():
    assert all(
        two_thirds_power(n) ** 3 <= n * n < (two_thirds_power(n) + 1) ** 3 for n in range(1, 5000)
    )


def test_a_volume_coupling_uses_all_parts():
    (a, boxes_a), (b, boxes_b) = cube(6, 0), cube(9, 0)
    links = pm.interedges_from_boxes(boxes_a, boxes_b)
    result = pm.copartition(a, b, links, (4, 8), preset="fast")
    assert result.coupled_parts == (4, 8)
    check(result, [a, b], {(0, 1): links}, (4, 8))
    with pytest.raises(pm.InputError, match="too heavy for 2 of 4"):
        pm.copartition(a, b, links, (4, 8), coupled_parts=(2, 8))


def test_three_components_that_share_an_interface():
    (a, boxes_a), (b, boxes_b), (c, boxes_c) = cube(8, 0), cube(12, 1), cube(10, 1)
    boxes = boxes_a, boxes_b * [1, 0.5, 1], boxes_c * [1, 0.5, 1] + [0, 0.5, 0]
    pairs = itertools.combinations(range(3), 2)
    links = {(i, j): pm.interedges_from_boxes(boxes[i], boxes[j]) for i, j in pairs}
    results = [
        pm.copartition_many([a, b, c], links, (6, 8, 5), m, preset="fast")
        for m in ("lean", "aware")
    ]
    check(results[0], [a, b, c], links, (6, 8, 5))
    assert results[0].totZ <= results[1].totZ


@settings(max_examples=60)
@given(graphs(25), graphs(25), st.data())
def test_any_small_coupling_gives_an_honest_result(a, b, data):
    link = st.tuples(st.integers(0, a.num_vertices - 1), st.integers(0, b.num_vertices - 1))
    links, parts = (
        data.draw(st.lists(link, max_size=20)),
        data.draw(st.tuples(*[st.integers(1, 7)] * 2)),
    )
    method = data.draw(st.sampled_from(["lean", "aware", "projrepart"]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = pm.copartition(a, b, links, parts, method, preset="fast")
    caught = [w for w in caught if len(result.exchanges) or "no interedges" not in str(w.message)]
    assert {w.category for w in caught} == (set() if result.balanced else {pm.BalanceWarning})
    assert result.balanced or any((graph.vertex_weights != 1).any() for graph in (a, b))
    if result.balanced and links:
        check(result, [a, b], {(0, 1): np.array(links)}, parts)


def test_interedge_weights_count():
    a, b = pm.generate.grid([1]), pm.generate.grid([2])
    assert pm.copartition(a, b, [(0, 0, 2.5), (0, 1, 4)], (1, 2), coupled_parts=(1, 2)).totV == 6.5
    assert pm.project([0, 1], a, [(0, 0, 1), (1, 0, 5)]).tolist() == [1]


@pytest.mark.parametrize(
    ("links", "settings", "message"),
    [
        ([(0, 99999)], {}, r"interedges\[0, 1\] is 99999, out of range"),
        ([0, 1, 2], {}, r"shape \(m, 2\)"),
        ([(0, 0, -1)], {}, "negative"),
        ([(0, 0)], {"coupled_parts": (2, 1)}, "2 coupled parts are too many"),
    ],
)
def test_bad_interedges(links, settings, message):
    with pytest.raises(pm.InputError, match=message):
        pm.copartition(*ALIGNED[:2], links, (4, 4), **settings)


@pytest.mark.parametrize("backend", [None, *BACKENDS])
def test_extension_keeps_fixed_vertices_and_balance(backend):
    graph, face = pm.generate.grid([20] * 3), np.arange(400)
    tiles = face // 20 // 4 * 5 + face % 20 // 4
    result = pm.extend(graph, face, tiles, 60, backend=backend, preset="fast")
    assert (result.assignment[face] == tiles).all()
    assert is_balanced(graph, result.assignment, 60, 0.05)
    assert result.cut < 1.5 * pm.partition(graph, 60).cut


@given(graphs(), st.sets(st.integers(0, 39)))
def test_restriction(graph, chosen):
    chosen = sorted(v for v in chosen if v < graph.num_vertices)
    inside = {e: w for e, w in edges(graph).items() if set(e) <= set(chosen)}
    part = pm.restrict(graph, chosen)
    assert {(chosen[u], chosen[v]): w for (u, v), w in edges(part).items()} == inside
    assert part.vertex_weights.tolist() == graph.vertex_weights[chosen].tolist()


def test_projection_follows_interedges_and_then_neighbours():
    path = pm.generate.grid([7])
    links = [(0, 1), (0, 2), (1, 2), (0, 3), (1, 5)]
    assert pm.project([4, 2], path, links).tolist() in ([4] * 4 + [b, 2, 2] for b in (4, 2))


@pytest.mark.parametrize(("m", "n"), [(5, 7), (8, 12), (12, 8), (1, 5), (6, 1), (7, 7)])
def test_repartitioning_is_a_staircase(m, n):
    graph = pm.generate.delaunay(5000)
    old = pm.partition(graph, m, imbalance=0).assignment
    result = pm.repartition(graph, old, n)
    matrix = np.zeros((m, n), int)
    np.add.at(matrix, (old, result.assignment), 1)
    assert (result.migration_matrix == matrix).all()
    assert np.count_nonzero(matrix) <= m + n - math.gcd(m, n)
    assert result.migration_volume == 5000 - matrix.trace()
    assert result.migration_messages == np.count_nonzero(matrix) - np.count_nonzero(
        matrix.diagonal()
    )
    assert is_balanced(graph, result.assignment, n, 0.05)
    assert result.cut <= 1.4 * pm.partition(graph, n).cut
    assert m != n or result.migration_volume == 0


def test_interedges_from_boxes_and_points_match_brute_force():
    (_, a), (_, b) = cube(3, 0), cube(4, 1)
    expected = [
        [i, j]
        for (i, p), (j, q) in itertools.product(enumerate(a), enumerate(b))
        if np.isclose(p[1, 0], q[0, 0])
        and (np.minimum(p[1], q[1]) - np.maximum(p[0], q[0]))[1:].min() > 1e-9
    ]
    assert pm.interedges_from_boxes(a, b).tolist() == expected
    assert pm.interedges_from_boxes(a, b + 5).shape == (0, 2)
    p, q = np.random.default_rng(0).random((2, 60, 3))
    apart = np.linalg.norm(p[:, None] - q, axis=2)
    nearest = (apart == apart.min(axis=0)) | (apart == apart.min(axis=1)[:, None])
    assert (
        pm.interedges_from_points(p, q, 0.15).tolist()
        == np.argwhere(nearest & (apart <= 0.15)).tolist()
    )
