"""SimGrid judges the model of a step, after cases known by hand have judged the platforms."""

import sys

import numpy as np
import pytest
from scipy import sparse
from support import ROOT

import partmap as pm

sys.path.append(str(ROOT / "benchmarks"))
import calibration
import predictions
import simulator

MB, CORE = 1_000_000, 0.2 + 100  # its microseconds at each end; a cable takes 80, and memory 20
TREE, RING = simulator.FatTree(2, 4, 2), simulator.torus(1, 6)
DRAGONFLY = simulator.Dragonfly(1, 6, 1, 2)


@pytest.mark.parametrize(
    ("platform", "pairs", "microseconds"),
    [
        (TREE, [], 0),
        (TREE, [(0, 1)], 2 * CORE + 0.5 + 20),
        (simulator.Switch(4, 1), [(0, 1), (2, 3)], 2 * CORE + 0.5 + 40),  # memory is shared
        (TREE, [(0, 2)], 2 * CORE + 1.3 + 80),
        (TREE, [(0, 2), (3, 1)], 2 * CORE + 1.3 + 80),  # each way has its own bandwidth
        (TREE, [(0, 2), (1, 3)], 2 * CORE + 1.3 + 160),  # the adapter is shared
        (TREE, [(0, 4), (2, 6)], 2 * CORE + 1.6 + 160),  # and so is the uplink
        (RING, [(0, 5)], 2 * CORE + 1.45 + 80),
        (RING, [(0, 2), (1, 3)], 2 * CORE + 1.6 + 160),
        (DRAGONFLY, [(1, 2)], 2 * CORE + 1.45 + 80),
        (DRAGONFLY, [(0, 3)], 2 * CORE + 1.75 + 80),
    ],
)
def test_cases_known_by_hand(platform, pairs, microseconds):
    sent = sparse.lil_array((platform.ranks,) * 2)
    for pair in pairs:
        sent[pair] = MB
    seconds = simulator.simulate(platform, np.full(platform.ranks, 1e-5), sent)
    assert seconds * 1e6 == pytest.approx(10 + microseconds, abs=0.01)


def test_steps_add_up():
    nothing, seconds = sparse.csr_array((8, 8)), np.arange(8) * 1e-6
    assert simulator.simulate(TREE, seconds, nothing, 16) == pytest.approx(7e-6, rel=1e-3)
    assert simulator.simulate(TREE, seconds, nothing, 16, allreduce=True) > 8e-6


def test_the_prediction_holds_and_the_step_is_shorter():
    graph, step = pm.generate.delaunay(8000, dimensions=3), pm.Step(2e-7, 40)
    figures = {"bandwidths": "10GB/s:12.5GB/s:12.5GB/s", "latencies": "0.5us:1.3us:1.6us"}
    machine, times = pm.Machine.hierarchy("4:4:4", overhead="0.2us", **figures), []
    ours = pm.map_graph(graph, machine, "fast", objective="time", step=step, reproducible=True)
    for pes in pm.partition(graph, 64, "metis").assignment, ours.assignment:
        sent = simulator.halo_bytes(graph.to_scipy(), pes, 64, 40)
        times.append(simulator.simulate(simulator.FatTree(4, 16, 4), np.bincount(pes) * 2e-7, sent))
        assert pm.evaluate(graph, pes, machine, step=step).step_time == pytest.approx(
            times[-1], rel=0.1
        )
    assert times[1] < 0.95 * times[0]


def test_calibrating_recovers_the_figures_and_the_leaves():
    machine, rows = calibration.calibrate_simulated(simulator.FatTree(4, 9, 3))
    leaves = np.array([int(host[1:]) // 3 for host in machine.hosts]).reshape(3, 12)
    assert machine.sizes == [4, 3, 3] and (leaves == leaves[:, :1]).all()
    assert rows["switches"].startswith("3 groups, sure")
    assert machine.overhead == pytest.approx(0.2e-6, rel=0.15)
    assert machine.latencies == pytest.approx([0.5e-6, 1.3e-6, 1.6e-6], rel=0.15)
    assert machine.bandwidths == pytest.approx([10e9, 12.5e9, 12.5e9], rel=0.15)


@pytest.mark.filterwarnings("ignore:.*ranks shared")
@pytest.mark.parametrize(("kind", "size"), [("small", 500), ("multigrid", 40_000)])
def test_the_saving_that_a_profile_promises_is_the_simulated_one(kind, size):
    figures = {"bandwidths": "10GB/s:12.5GB/s:12.5GB/s", "latencies": "0.5us:1.3us:1.6us"}
    machine = pm.Machine.hierarchy("2:4:2", overhead="0.2us", **figures)
    for is_here in True, False:
        words = kind, 4, size, 5e-5, 7
        found = predictions.compare(simulator.FatTree(2, 8, 4), machine, words, is_here)
        assert found["predicted"] == pytest.approx(found["simulated"], abs=0.05)
        assert found["time"] == pytest.approx(1, rel=0.15)
