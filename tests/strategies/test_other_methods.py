import numpy as np
import pytest
from support import is_balanced, needs_backend, relabelled

import partmap as pm

SKEWED = pm.generate.kronecker(11)
MESH = pm.generate.delaunay(3000)


@pytest.mark.parametrize("balance", ["weight", "degree"])
def test_refined_core_trees_beat_the_baselines(balance):
    machine, weights = pm.Machine.tree([[2, 2], [2, 1, 1]]), {"degree": SKEWED.degrees}
    results = [
        pm.map_graph(SKEWED, machine, method=method, refine=refine, balance=balance)
        for method, refine in [("core-tree", True), ("block", None), ("hash", None)]
    ]
    assert results[0].cost < min(results[1].cost, results[2].cost)
    assert all(is_balanced(weights.get(balance, SKEWED), r.assignment, 8, 0.03) for r in results)


def test_core_trees_start_at_the_hub_and_isolated_vertices_come_last():
    pes = pm.map_graph(SKEWED, "4:2", method="core-tree").assignment
    assert pes[SKEWED.degrees.argmax()] == 0
    assert pes[SKEWED.degrees == 0].min() >= pes[SKEWED.degrees > 0].max()
    small = pm.map_graph(SKEWED, "4:2", method="core-tree", options={"tree_volume": 4})
    assert (small.assignment != pes).any()


def test_a_leftover_leaf_follows_its_hub():
    stars = [(hub, leaf) for hub in (0, 10) for leaf in range(hub + 1, hub + 10)]
    graph, options = pm.Graph.from_edges(stars), {"tree_volume": 2}
    assert pm.map_graph(graph, "2", method="core-tree", options=options).cut == 0


def test_a_long_path_needs_no_recursion():
    assert pm.map_graph(pm.generate.grid([2_000_000]), "2", method="core-tree").cut <= 2


def test_block_gives_runs():
    pes = pm.map_graph(pm.generate.grid([12]), "2:2", method="block").assignment
    assert pes.tolist() == np.repeat(range(4), 3).tolist()


@pytest.mark.parametrize("multilevel", [True, False])
@pytest.mark.parametrize(("shape", "sides"), [((4, 4), (48, 48)), ((2, 2, 2), (12, 12, 12))])
def test_the_map_learns_a_grid(shape, sides, multilevel):
    graph, machine = relabelled(pm.generate.grid(sides)), pm.Machine.mesh(shape)
    settings = {"method": "som", "options": {"multilevel": multilevel}}
    rough = pm.map_graph(graph, machine, refine=False, **settings)
    regions = np.ravel_multi_index(tuple((rough.positions * shape).astype(int).T), shape)
    assert (regions == rough.raw_assignment).all()
    assert rough.cost < 0.2 * pm.map_graph(graph, machine, method="hash").cost
    assert pm.map_graph(graph, machine, **settings).cost < rough.cost


def test_the_map_counts_vertex_weights():
    graph = MESH.replace(vertex_weights=np.where(MESH.coordinates[:, 0] < 0.3, 5, 1))
    result = pm.map_graph(
        graph, pm.Machine.mesh("3x3"), method="som", options={"multilevel": False}
    )
    assert is_balanced(graph, result.raw_assignment, 9, 0.2)


def test_the_map_refuses_four_dimensions():
    with pytest.raises(pm.CapabilityError, match="placement takes any"):
        pm.map_graph(MESH, pm.Machine.mesh("2x2x2x2"), method="som")


@needs_backend("scotch")
@pytest.mark.parametrize("machine", ["mesh:4x4", "torus:2x3x2x2"])
def test_placement_beats_scotch(machine):
    sweep = pm.bench.Sweep({"mesh": MESH}, [machine], ["eco", "scotch-mapping:quality"])
    ours, theirs = pm.bench.run(sweep)
    assert ours["balanced"]
    assert ours["cost"] < theirs["cost"]


def test_placement_finds_the_ring_in_a_shuffled_distance_matrix():
    order = np.random.default_rng(0).permutation(10)
    apart = abs(order[:, None] - order)
    machine = pm.Machine.from_distances(np.minimum(apart, 10 - apart))
    ring = pm.Graph.from_edges([(v, (v + 1) % 500) for v in range(500)])
    assert pm.map_graph(ring, machine).cost == 20
