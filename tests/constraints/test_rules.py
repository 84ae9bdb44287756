import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from soak import oracle
from support import BACKENDS, as_weighed, graphs, is_balanced, needs_backend

import partmap as pm
from partmap.graph.csr import to_csr
from partmap.kernels.graphs.walks import spread
from partmap.kernels.refinement.ejection import eject
from partmap.multilevel.heavy_edges import moderated

MESH = pm.generate.delaunay(3000)
GRID = pm.generate.grid([30, 30])
MACHINES = [
    pm.Machine.hierarchy("2:3"),
    pm.Machine.tree([[2, 1], [3]], speeds=[1, 2, 1, 1, 2, 1]),
    pm.Machine.mesh("2x3"),
    pm.Machine.torus("3x2"),
]


def clustered(graph, count):
    """Cells everywhere, and further kinds of work that gather round points."""
    centres = np.random.default_rng(0).random((count - 1, 1, 2))
    heaps = 1 + 9 * np.exp(-20 * ((graph.coordinates - centres) ** 2).sum(axis=2))
    return graph.replace(vertex_weights=np.vstack([np.ones(graph.num_vertices), heaps.round()]).T)


def doors(graph, machine, **options):
    k, n = machine.num_pes, graph.num_vertices
    yield pm.map_graph(graph, machine, **options)
    yield pm.refine(graph, np.arange(n) * k // n, machine, **options)
    yield pm.partition(graph, k, target_weights=machine.speeds, **{"preset": "fast"} | options)


@pytest.mark.parametrize("machine", MACHINES, ids=str)
@given(graph=graphs().map(as_weighed), data=st.data())
def test_any_set_of_rules_holds_through_every_door(machine, graph, data):
    n, shares = graph.num_vertices, machine.speeds.tolist()
    labels = st.none() | st.lists(
        st.sampled_from([-1] * 12 + list(range(6))), min_size=n, max_size=n
    )
    options = {"fixed": data.draw(labels), "groups": data.draw(labels), "preset": "fast"}
    options |= {rule: data.draw(st.booleans()) for rule in ("connected", "allow_empty")}
    options["objective"] = data.draw(st.sampled_from(["cut", "volume"]))
    try:
        with warnings.catch_warnings(action="ignore", category=pm.BalanceWarning):
            results = list(doors(graph, machine, **options))
    except pm.InputError as error:
        assert "one group" in str(error) or "cannot be connected" in str(error)
        assert options["fixed"] or options["groups"]
        return
    for result in results:
        oracle.check_metrics(result, graph, 6)
        oracle.check_rules(result, graph, shares, options)
        assert result.balanced == is_balanced(graph, result.assignment, shares, 0.03)


@pytest.mark.parametrize("machine", MACHINES, ids=str)
def test_all_rules_together_are_balanced_on_a_mesh(machine):
    graph, fixed = clustered(GRID.replace(coordinates=GRID.coordinates / 30), 2), np.full(900, -1)
    fixed[[0, 899]] = 4, 1
    options = {"fixed": fixed, "groups": np.arange(900) // 2, "connected": True, "imbalance": 0.15}
    for result in doors(graph, machine, objective="volume", preset="fast", **options):
        oracle.check_rules(result, graph, machine.speeds.tolist(), options)
        assert result.balanced
        assert result.pieces == 6


def test_no_core_is_idle_unless_that_is_allowed():
    graph = pm.generate.grid([33, 9])
    for imbalance in 0.03, 0.5:
        assert len(set(pm.map_graph(graph, "8:8", "fast", imbalance).assignment)) == 64
    idle = pm.map_graph(graph, "8:8", "fast", 0.5, allow_empty=True)
    assert idle.empty_blocks == 64 - len(set(idle.assignment)) > 0
    assert pm.refine(graph, idle.assignment, "8:8", "fast").empty_blocks == 0


def test_a_block_that_no_vertex_fits_gets_one_and_says_so():
    graph = pm.generate.grid([4]).replace(vertex_weights=[50] * 4)
    with pytest.warns(pm.BalanceWarning, match="allow_empty"):
        assert pm.partition(graph, 2, target_weights=[1, 100]).empty_blocks == 0
    assert pm.partition(graph, 2, target_weights=[1, 100], allow_empty=True).balanced


@needs_backend("metis")
def test_without_repair_blocks_stay_empty():
    result = pm.partition(pm.generate.grid([4, 4]), 15, "metis", 1.0, repair=False)
    assert result.empty_blocks == 15 - len(set(result.raw_assignment)) > 0


@pytest.mark.parametrize("backend", [None, *BACKENDS])
def test_connected_blocks_are_balanced_on_a_mesh_in_two_parts(backend):
    both = nx.disjoint_union(nx.grid_2d_graph(20, 33), nx.from_scipy_sparse_array(MESH.to_scipy()))
    result = pm.map_graph(both, "8:2:4", backend=backend, connected=True, threads=1)
    assert oracle.is_connected(pm.Graph.from_networkx(both), result.assignment.tolist())
    assert result.balanced


def test_a_star_is_connected_and_says_that_it_is_not_balanced():
    with pytest.warns(pm.BalanceWarning, match="connected"):
        result = pm.partition(nx.star_graph(99), 4, connected=True)
    assert sorted(result.loads) == [1, 1, 1, 97]


def test_fixed_vertices_that_cannot_be_joined_are_refused():
    with pytest.raises(pm.InputError, match=r"cannot be connected.*fixed vertex 4"):
        pm.partition(pm.generate.grid([5]), 2, fixed=[0, -1, 1, -1, 0], connected=True)


@needs_backend("metis")
def test_repair_keeps_what_contig_made():
    assert pm.partition(MESH, 100, "metis", 0.0, options={"contig": 1}).pieces == 100


@pytest.mark.parametrize("backend", [None, *BACKENDS])
def test_several_weights_on_every_backend_and_level(backend):
    graph, speeds, bounds = clustered(MESH, 3), [1, 2] * 6, [0.03, 0.05, 0.1]
    machine = pm.Machine.hierarchy("2:3:2", speeds=speeds)
    result = pm.map_graph(graph, machine, backend=backend, imbalance=bounds, threads=1)
    for weights, bound, found in zip(
        graph.vertex_weights.T, bounds, result.imbalances, strict=True
    ):
        assert is_balanced(weights, result.assignment, speeds, bound)
        targets = np.ceil(np.array(speeds) * weights.sum() / 18)
        assert found == pytest.approx((np.bincount(result.assignment, weights) / targets).max() - 1)
    assert result.cut < 2.5 * pm.partition(MESH, 12).cut


@needs_backend("kaffpa")
def test_repair_keeps_the_edges_balanced_that_kaffpa_balanced():
    graph = pm.Graph.from_networkx(nx.barabasi_albert_graph(2000, 3, seed=0))
    result = pm.partition(graph, 4, "kaffpa:fast", options={"balance_edges": True})
    assert is_balanced(graph, result.assignment, 4, 0.03)
    assert is_balanced(graph.degrees, result.assignment, 4, 0.03)


@pytest.mark.parametrize("backend", [None, *BACKENDS])
def test_groups_and_fixed_vertices_on_every_backend(backend):
    groups, fixed = np.full((30, 30), -1), np.full(900, -1)
    groups[0] = groups[-1] = np.arange(30) * 1000  # a periodic face
    fixed[[0, 450]] = 3, 1
    options = {"groups": groups.ravel(), "fixed": fixed}
    for result in (
        pm.partition(GRID, 4, backend, **options),
        pm.map_graph(GRID, "2:2", backend=backend, **options),
    ):
        oracle.check_rules(result, GRID, [1] * 4, options)
        assert result.balanced
        assert result.cut < 200


def test_contradictions_are_named():
    with pytest.raises(pm.InputError, match="vertices 0 and 2 are in one group"):
        pm.partition(pm.generate.grid([4]), 2, groups=[7, -1, 7, -1], fixed=[0, -1, 1, -1])
    with pytest.warns(pm.BalanceWarning, match="the group of vertex 1 weighs 3"):
        result = pm.partition(pm.generate.grid([4]), 2, groups=[-1, 0, 0, 0])
    assert len(set(result.assignment[1:])) == 1


@pytest.mark.parametrize("graph", [MESH, pm.generate.kronecker(10)], ids=["mesh", "skewed"])
def test_the_volume_objective_counts_sizes_and_distances(graph):
    sizes = np.random.default_rng(0).choice([1, 20], graph.num_vertices)
    rows = np.split(graph.adjncy + 1, graph.xadj[1:-1])
    with open("sized.graph", "w") as file:
        print(graph.num_vertices, graph.num_edges, 100, file=file)
        for size, row in zip(sizes, rows, strict=True):
            print(size, *row, file=file)
    graph, machine = pm.read_graph("sized.graph"), pm.Machine.hierarchy("3:2")
    by_cut, by_volume = (
        pm.map_graph(graph, machine, "fast", objective=o) for o in ("cut", "volume")
    )
    oracle.check_metrics(by_volume, graph, 6, machine)
    assert by_volume.volume_cost < 0.95 * by_cut.volume_cost


def test_each_partner_has_a_balanced_share_of_an_interface():
    cube, faces = pm.generate.grid([8, 8, 8]), np.arange(512).reshape(8, 8, 8)
    ends = {(0, 1): faces[0].ravel(), (0, 2): faces[-1, :4].ravel()}
    links = {pair: np.column_stack([own, np.arange(len(own))]) for pair, own in ends.items()}
    for method in "aware", "projrepart", "lean":
        result = pm.copartition_many([cube] * 3, links, [8, 8, 8], method, preset="fast")
        for own in ends.values():
            parts = np.unique(result.assignments[0][own], return_counts=True)[1]
            assert parts.tolist() == [len(own) // 4] * 4
        assert result.partner_imbalances[0] == 0


@needs_backend("metis")
def test_the_volume_is_never_above_that_of_metis_on_a_skewed_graph():
    graph = pm.generate.kronecker(11, seed=3)
    theirs = pm.partition(graph, 16, "metis", options={"objtype": 1}, repair=False)
    ours = pm.partition(graph, 16, objective="volume")
    assert any(task.backend == "metis:kway" and task.level == -1 for task in ours.trace)
    assert ours.total_volume <= theirs.total_volume


@pytest.mark.parametrize(
    ("shape", "size"), [((24, 24), 2), ((18, 18), 3), ((20, 20), 4), ((8, 8, 6), 2), ((30, 30), 9)]
)
def test_small_connected_aggregates_are_balanced(shape, size):
    graph = pm.generate.grid(shape)
    result = pm.partition(graph, graph.num_vertices // size, connected=True, threads=1)
    assert set(np.bincount(result.assignment)) == {size}
    whole = nx.from_scipy_sparse_array(graph.to_scipy())
    blocks = np.argsort(result.assignment).reshape(-1, size)
    assert all(nx.is_connected(whole.subgraph(block)) for block in blocks)


@given(st.integers(0, 2**32), st.integers(2, 30), st.integers(1, 3))
def test_ejection_chains_keep_every_rule_and_overload_no_block_more(seed, k, heaviest):
    rng, graph = np.random.default_rng(seed), pm.generate.grid([8, 8])
    loads, whole = rng.integers(heaviest + 1, size=64), nx.from_scipy_sparse_array(graph.to_scipy())
    old = np.full(64, -1, np.int32)
    old[rng.choice(64, k, replace=False)] = range(k)
    spread(csr := to_csr(graph, loads), old)
    pinned, capacity, floor = rng.random(64) < 0.1, -(-loads.sum() // k), loads.sum() // k // 2
    before, new = np.bincount(old, loads).astype(int), old.copy()
    room, order = capacity - before, rng.permutation(64).astype(np.int32)
    eject(csr, new, pinned, room, np.full(k, capacity - floor), 12, order)
    after = np.bincount(new, loads, k)
    assert (room == capacity - after).all() and (new == old)[pinned].all()
    assert (after <= np.maximum(before, capacity)).all() and (
        after >= np.minimum(before, floor)
    ).all()
    assert all(nx.is_connected(whole.subgraph(np.flatnonzero(new == b))) for b in range(k))


@pytest.mark.parametrize(("unit", "huge"), [(1e-12, 3.4e38), (1, 2**62), (1e-200, 1e200)])
@pytest.mark.parametrize("backend", [None, "metis"])
def test_huge_edges_are_ties_and_the_others_still_count(unit, huge, backend):
    cells = np.arange(1600).reshape(40, 40)
    across = np.column_stack([cells[:, :-1].ravel(), cells[:, 1:].ravel()])
    edges = np.vstack([across, np.column_stack([cells[:-1].ravel(), cells[1:].ravel()])])
    weights = 4 ** np.random.default_rng(0).integers(4, size=len(edges))
    ties = np.column_stack([cells[10:20, 2::6].ravel(), cells[12:22, 2::6].ravel()])

    def cut(unit, tie):
        given = np.append(weights * unit, np.full(len(ties), tie))
        graph = pm.Graph.from_edges(np.vstack([edges, ties]), edge_weights=given)
        runs = [pm.partition(graph, 6, backend, threads=1, seed=seed) for seed in range(8)]
        return sum(result.cut for result in runs) / unit

    assert cut(unit, huge) < 1.05 * cut(1, 2000)


@given(st.lists(st.floats(0, 1e308) | st.sampled_from([1.0, 3.0]), min_size=1))
def test_moderated_weights_keep_their_order_and_the_lightest(weights):
    weights = np.sort(weights)
    new = moderated(weights)
    assert (np.sign(np.diff(new)) == np.sign(np.diff(weights))).all() and (new <= weights).all()
    assert new[weights > 0][:1].tolist() == weights[weights > 0][:1].tolist()


HEAVY = {
    "corner": lambda points: (points < 0.4).all(axis=1),
    "edge": lambda points: points[:, 0] < 0.15,
    "middle": lambda points: np.linalg.norm(points - 0.5, axis=1) < 0.2,
}


def with_second_weight(where):
    mesh = pm.generate.delaunay(10_000)
    weights = np.column_stack([np.ones(10_000, int), HEAVY[where](mesh.coordinates)])
    return mesh.replace(vertex_weights=weights)


@pytest.mark.parametrize("k", [3, 4, 8])
@pytest.mark.parametrize("where", HEAVY)
def test_connected_blocks_all_reach_a_weight_that_lies_in_one_place(where, k):
    graph = with_second_weight(where)
    blocks = pm.partition(graph, k, imbalance=[0.03, 0.1], connected=True).assignment
    assert len(oracle.pieces(graph, blocks)) == k
    assert all(map(is_balanced, graph.vertex_weights.T, [blocks] * 2, [k] * 2, [0.03, 0.1]))


def test_refine_keeps_what_was_all_but_connected():
    graph = with_second_weight("corner")
    slices = np.arctan2(*graph.coordinates.T).argsort().argsort() * 4 // 10_000
    slices[graph.coordinates[:, 0].argmax()] = 0
    fixed = np.full(10_000, -1)  # which rules out a fresh start from slices
    fixed[0] = slices[0]
    result = pm.refine(graph, slices, "4", "fast", [0.03, 0.1], connected=True, fixed=fixed)
    assert (result.balanced, len(oracle.pieces(graph, result.assignment))) == (True, 4)
    assert result.cut <= pm.evaluate(graph, slices).cut
