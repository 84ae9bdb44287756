import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import as_weighed, edges, graphs, is_balanced, relabelled

import partmap as pm
from partmap import cancel
from partmap.objectives.time_loss import TimeLoss
from partmap.objectives.volume import VolumeLoss

MESH, STEP = pm.generate.delaunay(4000, dimensions=3), pm.Step(1e-7, 40)
MACHINES = {
    "tree": pm.Machine.hierarchy("4:4:2"),
    "torus": pm.Machine.torus("4x4x2"),
    "uneven": pm.Machine.tree([[8, 8], [6]], speeds=[1] * 16 + [2] * 6),
    "matrix": pm.Machine.from_distances(1 - np.eye(16)),
}


def slowest_rank(graph, pes, machine):
    """Computation, overheads and copying with the typical figures, counted in plain Python."""
    times = np.bincount(pes, minlength=machine.num_pes) * STEP.seconds / machine.speeds
    copies = {(a, pes[b]) for u, v in edges(graph) for a, b in ((u, v), (v, u)) if pes[u] != pes[v]}
    for v, there in copies:
        times[[pes[v], there]] += 40 / 10e9
    for pair in {(pes[v], there) for v, there in copies}:
        times[list(pair)] += 0.2e-6
    return times.max()


@pytest.mark.parametrize("machine", MACHINES.values(), ids=MACHINES)
def test_the_slowest_rank_is_quicker_than_under_j(machine):
    by_j, by_time = (
        pm.map_graph(MESH, machine, "fast", objective=o, step=STEP) for o in ("cut", "time")
    )
    assert by_time.step_time < 0.97 * by_j.step_time
    before, after = (slowest_rank(MESH, r.assignment, machine) for r in (by_j, by_time))
    assert after < 0.97 * before
    assert is_balanced(MESH, by_time.assignment, machine.speeds, 0.03)
    assert by_time.pieces <= 1.1 * machine.num_pes


def test_partition_and_refine_take_it_and_never_lose():
    first = pm.partition(MESH, 32, objective="time", step=STEP)
    assert first.step_time < 0.97 * pm.partition(MESH, 32, step=STEP).step_time
    again = pm.refine(MESH, first.assignment, "32", "fast", objective="time", step=STEP)
    assert again.step_time <= first.step_time


def test_every_rule_holds_beside_it():
    fixed, groups = np.full((2, 4000), -1)
    fixed[[0, 9]], groups[100:112] = (3, 20), np.arange(12) // 3
    graph = MESH.replace(vertex_weights=np.column_stack([np.ones(4000), np.arange(4000) % 2]))
    rules = {"fixed": fixed, "groups": groups, "connected": True, "least": 0.9, "step": STEP}
    by_j, result = (
        pm.map_graph(graph, "4:4:2", "fast", 0.1, objective=o, **rules) for o in ("cut", "time")
    )
    pes = result.assignment
    assert result.step_time < by_j.step_time
    assert (result.balanced, result.pieces, pes[0], pes[9]) == (True, 32, 3, 20)
    assert not np.ptp(pes[100:112].reshape(4, 3), axis=1).any()
    assert np.bincount(pes).min() >= 0.9 * 125


def test_it_repeats_on_any_number_of_threads():
    options = {"objective": "time", "reproducible": True}
    one, three = (pm.map_graph(MESH, "4:4", "fast", threads=t, **options) for t in (1, 3))
    assert (one.assignment == three.assignment).all()


@pytest.mark.parametrize(
    "machine",
    [
        pm.Machine.hierarchy("4:8", bandwidths=[1e10, 1e9]),
        pm.Machine.torus("4x4x2", bandwidths=1e9),
    ],
    ids=["tree", "torus"],
)
def test_ranks_are_never_slower_than_in_default_order_or_by_j(machine):
    rng, step = np.random.default_rng(0), pm.Step(0, 1e4)
    pairs = rng.integers(32, size=(90, 2))
    graph = relabelled(pm.Graph.from_edges(pairs, edge_weights=rng.integers(1, 30, 90)))
    options = {"step": step, "reproducible": True}
    by_j, by_time = (
        pm.map_graph(graph, machine, "fast", 0, objective=o, **options) for o in ("cut", "time")
    )
    assert sorted(by_time.assignment) == list(range(32))
    assert (
        by_time.step_time
        < by_j.step_time
        < pm.evaluate(graph, range(32), machine, step=step).step_time
    )


@pytest.mark.filterwarnings("ignore::partmap.errors.BalanceWarning")
@settings(max_examples=60)
@given(
    graphs().map(as_weighed),
    st.sampled_from(["1", "3", "2:2", "2:3:2"]),
    st.sampled_from([0, 1e-9, 1e3]),
    st.sampled_from([0, 40]),
    st.sampled_from(["vertices", "edges"]),
)
def test_odd_graphs_and_steps_are_as_balanced_as_under_j(graph, machine, seconds, size, sends):
    step = pm.Step(seconds, size, sends=sends)
    by_j, result = (
        pm.map_graph(graph, machine, "fast", objective=o, step=step) for o in ("cut", "time")
    )
    assert np.isfinite(result.step_time)
    assert result.balanced or not by_j.balanced or graph.vertex_weights.max() > 1


@pytest.mark.filterwarnings("ignore::partmap.errors.BalanceWarning")
@given(
    graphs().map(as_weighed),
    st.sampled_from(["3", "2:2", "2:3:2"]),
    st.sampled_from([0, 1e-7, 1e-3]),
)
def test_it_is_never_slower_than_the_same_preset_by_j(graph, machine, seconds):
    by_j, by_time = (
        pm.map_graph(graph, machine, "fast", objective=o, step=pm.Step(seconds, 40))
        for o in ("cut", "time")
    )
    assert by_time.step_time <= by_j.step_time or not by_j.balanced


@pytest.mark.parametrize("connected", [False, True])
@pytest.mark.parametrize("imbalance", [0.03, 0.3])
@pytest.mark.parametrize("seconds", [1e-6, 1e-4])
def test_no_slack_is_left_where_computation_decides(seconds, imbalance, connected):
    graph, step = pm.generate.delaunay(8000), pm.Step(seconds, 40)
    machine = pm.Machine.hierarchy("3:2", speeds=[3, 3, 2, 1, 1, 1])
    options = {"step": step, "connected": connected}
    by_time = pm.map_graph(graph, machine, "fast", imbalance, objective="time", **options)
    assert (
        by_time.step_time < 1.01 * pm.map_graph(graph, machine, "fast", 0.001, **options).step_time
    )


@pytest.mark.parametrize(("objective", "loss"), [("time", TimeLoss), ("volume", VolumeLoss)])
def test_the_time_limit_stops_the_objective_too(objective, loss, monkeypatch):
    def endless(*_):
        while True:
            cancel.check()
            time.sleep(0.01)

    monkeypatch.setattr(loss, "anneal", endless)
    assert pm.map_graph(MESH, "4:2", "strong", objective=objective, time_limit=1).balanced
