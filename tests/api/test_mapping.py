import json
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    BACKENDS,
    as_weighed,
    cost,
    graphs,
    greedy_fits,
    is_balanced,
    needs_backend,
    relabelled,
    tree_distance,
)

import partmap as pm

MESH = pm.generate.delaunay(4000)
TREE = pm.Machine.hierarchy("2:4:3", "1:10:100")
RING = np.minimum(*[(np.arange(6)[:, None] - np.arange(6)) * sign % 6 for sign in (1, -1)])
MACHINES = [
    pm.Machine.hierarchy("2:1:3"),
    pm.Machine.hierarchy("1"),
    pm.Machine.hierarchy("3:2", "5:0.5", speeds=[1, 2, 1, 4, 1, 1]),
    pm.Machine.tree([[2, 1], [3], 2]),
    pm.Machine.mesh("2x3"),
    pm.Machine.torus("2x2x2", speeds=[1, 2] * 4),
    pm.Machine.from_distances(RING),
]
METHODS = {"tree": ["core-tree"], "mesh": ["som"], "torus": ["som"], "matrix": []}


def check_promise(graph, machine, imbalance, **settings):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = pm.map_graph(graph, machine, imbalance=imbalance, **settings)
    speeds, weights = machine.speeds.tolist(), graph.vertex_weights.tolist()
    assert result.balanced == is_balanced(graph, result.assignment, speeds, imbalance)
    assert [w.category for w in caught] == ([] if result.balanced else [pm.BalanceWarning])
    if not result.balanced and greedy_fits(weights, speeds, imbalance):
        # Only the rule against empty blocks outranks the promise, where a PE is too slow for it.
        assert len(set(speeds)) > 1
        assert pm.map_graph(
            graph, machine, imbalance=imbalance, allow_empty=True, **settings
        ).balanced


@pytest.mark.parametrize("machine", MACHINES, ids=str)
@given(graph=graphs().map(as_weighed), imbalance=st.sampled_from([0, 0.03, 1]), data=st.data())
def test_the_balance_promise_holds_for_every_method(machine, graph, imbalance, data):
    method = data.draw(st.sampled_from([None, None, "block", "hash", *METHODS[machine.kind]]))
    refine = data.draw(st.sampled_from([None, True]))
    preset = None if method in ("block", "hash", "core-tree") else "fast"
    check_promise(graph, machine, imbalance, preset=preset, method=method, refine=refine)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("adaptive", [True, False])
def test_plain_multisection_with_each_backend(backend, adaptive):
    star = pm.Graph.from_networkx(nx.star_graph(199))
    for graph in MESH, star, pm.Graph.from_edges([], num_vertices=30), pm.generate.grid([5]):
        for machine in TREE, MACHINES[2], MACHINES[3]:
            check_promise(graph, machine, 0, backend=backend, adaptive=adaptive, threads=1)


def test_adaptive_imbalance_follows_the_formula_and_needs_no_repair():
    grid = pm.generate.grid([240, 100])
    result = pm.map_graph(grid, TREE, backend=pm.partition(MESH, 2).settings["backend"], threads=1)
    assert is_balanced(grid, result.raw_assignment, 24, 0.03)
    assert [task.level for task in result.trace].count(0) == 12
    for task in result.trace:
        pes = [2, 8, 24][task.level]
        expected = (1.03 * pes * 1000 / task.size) ** (1 / (task.level + 1)) - 1
        assert task.imbalance == pytest.approx(expected, abs=0.002)


@needs_backend("mtkahypar")
@needs_backend("kaffpa")
def test_backends_are_chosen_by_level_and_by_threads():
    backends = ["metis", "kaffpa:fast", "kaffpa:eco"]
    result = pm.map_graph(MESH, TREE, backend=backends, parallel_backend="mtkahypar", threads=2)
    for task in result.trace:
        expected = "mtkahypar" if task.threads > 1 else backends[task.level]
        assert task.backend.startswith(expected)
    assert result.trace[0].threads == 2


def test_presets_beat_plain_multisection_and_report_the_true_cost():
    plain = pm.map_graph(MESH, TREE, backend=pm.partition(MESH, 2).settings["backend"])
    fast, strong = (pm.map_graph(MESH, TREE, preset) for preset in ("fast", "strong"))
    assert strong.cost < fast.cost < plain.cost
    assert fast.cost == cost(MESH, fast.assignment, tree_distance([2, 4, 3], [1, 10, 100]))
    assert json.loads(json.dumps(fast.to_dict()))["settings"]["preset"] == "fast"


@pytest.mark.parametrize("seed", range(3))
def test_one_rank_a_core_finds_the_boxes_of_a_shuffled_grid(seed):
    graph = relabelled(pm.generate.grid([8, 8, 8]), seed)
    result = pm.map_graph(graph, "8:2:32", "eco", imbalance=0, seed=seed)
    assert sorted(result.assignment) == list(range(512))
    assert result.cost == 2 * (64 * 12 + 32 * 4 * 10 + 448 * 100)


def test_the_lowest_level_stays_compact_when_the_slack_is_used_up():
    graph = pm.generate.delaunay(16_000)
    fast, eco = (pm.map_graph(graph, "4:8:6", preset, 0.005) for preset in ("fast", "eco"))
    assert fast.cut < 1.15 * eco.cut


def test_a_large_grid_is_cut_flat():
    assert pm.map_graph(pm.generate.grid([56, 56, 56]), "4", "fast").cut <= 1.03 * 2 * 56**2


@given(graphs(most=12).map(as_weighed), st.sampled_from([None, "core-tree"]))
def test_never_worse_than_the_default_order(graph, method):
    graph = graph.replace(vertex_weights=np.ones(graph.num_vertices))
    machine = pm.Machine.hierarchy("2:3:2")
    result = pm.map_graph(graph, machine, "fast", method=method)
    plain = cost(graph, range(12), tree_distance([2, 3, 2], [1, 10, 100]))
    assert result.cost <= result.default_order_cost == plain


@pytest.mark.parametrize("machine", MACHINES, ids=str)
@given(graph=graphs().map(as_weighed), seed=st.integers(0, 9))
def test_refinement_never_worsens(machine, graph, seed):
    with warnings.catch_warnings(action="ignore", category=pm.BalanceWarning):
        start = pm.map_graph(graph, machine, method="hash", imbalance=0.2, seed=seed)
        result = pm.refine(graph, start.assignment, machine, "fast", 0.2, seed=seed)
    assert not start.balanced or (result.balanced and result.cost <= start.cost)


def test_refinement_improves_and_leaves_its_input_alone():
    start = pm.map_graph(MESH, TREE, method="core-tree")
    before = start.assignment.copy()
    assert pm.refine(MESH, start.assignment, TREE).cost < 0.7 * start.cost
    assert pm.refine(MESH, start.assignment, TREE, time_limit=0.3).cost <= start.cost
    assert (start.assignment == before).all()


def test_a_time_limit_gives_a_balanced_mapping_however_short():
    pm.map_graph(MESH, TREE, "fast", refine=True)  # compiles the kernels
    hurried, patient = (pm.map_graph(MESH, TREE, time_limit=limit) for limit in (1e-6, 4))
    assert hurried.balanced
    assert is_balanced(MESH, patient.assignment, 24, 0.03)
    assert patient.cost < hurried.cost
    assert len(patient.trace) > 2 * len(hurried.trace)


@pytest.mark.parametrize("backend", [None, *BACKENDS[:4]])
def test_reproducible_on_any_threads_and_scheduler(backend):
    def answer(threads, scheduler, seed=3):
        settings = {"backend": backend, "scheduler": scheduler, "reproducible": True}
        preset = None if backend else "fast"
        return pm.map_graph(MESH, TREE, preset, 0.03, threads, seed, **settings).assignment.tolist()

    first = answer(1, "queue")
    answer(2, "naive", seed=4)
    assert first == answer(2, "naive") == answer(3, "nb_layer") == answer(5, "layer")


def test_progress_counts_the_tasks():
    calls = []
    result = pm.map_graph(MESH, TREE, "fast", progress=lambda *counts: calls.append(counts))
    assert calls[-1] == (len(result.trace), len(result.trace))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"preset": "quick"}, "unknown preset 'quick'; choose from fast, eco, strong"),
        ({"method": "som"}, "som cannot map onto a tree machine; these can: multisection"),
        ({"method": "hash", "backend": "metis"}, "runs no backend"),
        ({"backend": ["metis", "metis"]}, "one for each of 3 levels"),
        ({"imbalance": -1}, "imbalance must be 0 or more"),
        ({"threads": 0}, "threads must be at least 1"),
        ({"options": {"steps": 3}}, "unknown multisection option"),
        ({"time_limit": 1, "reproducible": True}, "cannot be reproducible"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(pm.InputError, match=message):
        pm.map_graph(MESH, TREE, **settings)


def test_an_empty_graph():
    for machine in MACHINES:
        for method in None, "block", *METHODS[machine.kind]:
            assert pm.map_graph(pm.Graph.from_edges([]), machine, method=method).cost == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_team_gets_the_one_node_that_holds_it(seed):
    team = pm.Graph.from_edges(np.column_stack(np.triu_indices(4, 1)), num_vertices=6)
    assert pm.map_graph(relabelled(team, seed), pm.Machine.tree([[4, 1], [1]]), "fast").cost == 12
