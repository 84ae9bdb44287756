"""Profiles as whole runs, on cases that can be worked out by hand."""

import json
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import edges, run, write

import partmap as pm

FIGURES = {"bandwidths": [1e9, 1e9], "latencies": [1e-6, 5e-6], "overhead": 1e-6}
MACHINE = pm.Machine.hierarchy("2:2", **FIGURES)
ACROSS = [(0, 2), (2, 0), (1, 3), (3, 1)]  # in the default order, all of it crosses the network


def profile(name, pairs, size=10**6, count=1000, outside=0.01, inside=0.0, hosts="aaaa", **more):
    content = {"format": "partmap-profile", "version": 1, "ranks": len(hosts), "hosts": list(hosts)}
    content |= {"senders": [a for a, _ in pairs], "receivers": [b for _, b in pairs]}
    for key, value in {"bytes": size, "messages": count, "rounds": count, "phases": 1}.items():
        content[key] = [value] * len(pairs)
    content |= {"seconds_outside": [outside] * len(hosts), "seconds_inside": [inside] * len(hosts)}
    return write(name, json.dumps(content | {"collectives": {}, "host_cpus": {}} | more))


def test_a_run_is_its_computation_and_each_of_its_rounds():
    result = pm.map_graph(pm.read_graph(profile("p", ACROSS)), MACHINE, "fast")
    # A round has two overheads, two copies of 1 kB and a latency; between nodes, 2 kB on the link.
    assert result.step_time == pytest.approx(0.01 + 1000 * (2 + 2 + 1) * 1e-6)
    assert result.default_order_time == pytest.approx(0.01 + 1000 * (2 + 2 + 5 + 2) * 1e-6)
    assert result.verdict == "This order would save 29% of the run."
    assert result.step_parts.assumed == ()


@pytest.mark.parametrize(("inside", "saved"), [(0.03, 0.006), (0.0055, 0.003), (0, 0)])
def test_a_run_on_such_nodes_keeps_its_measured_time(inside, saved):
    graph = pm.read_graph(profile("p", ACROSS, inside=inside, hosts="aabb"))
    result = pm.evaluate(graph, [0, 2, 1, 3], MACHINE)
    assert result.default_order_time == pytest.approx(0.01 + inside)
    assert result.default_order_time - result.step_time == pytest.approx(saved)


def test_heavy_computation_is_not_worth_it_and_keeps_the_default_order():
    graph = pm.read_graph(profile("p", ACROSS, outside=10))
    result = pm.map_graph(graph, MACHINE, "fast", objective="time")
    assert "not worth it" in result.verdict and result.assignment.tolist() == [0, 1, 2, 3]


def test_measured_times_are_those_of_the_cores_that_ran_and_sharing_one_gets_no_promise():
    graph = pm.read_graph(profile("p", ACROSS, inside=0.03, hosts="aabb"))
    slow = pm.Machine.hierarchy("2:2", speeds=[0.5] * 4, **FIGURES)
    assert pm.evaluate(graph, [0, 2, 1, 3], slow).step_time == pytest.approx(0.034)
    assert "up to 4 ranks share a PE" in pm.evaluate(graph, [0] * 4, slow).verdict


def test_an_order_that_loses_says_so():
    graph = pm.read_graph(profile("p", [(0, 1), (1, 0), (2, 3), (3, 2)]))
    assert "make the run 40% longer" in pm.evaluate(graph, [0, 2, 1, 3], MACHINE).verdict


def test_by_time_many_small_messages_outweigh_more_bytes():
    pairs = [*ACROSS, (0, 1), (1, 0), (2, 3), (3, 2)]
    counts = [5000] * 4 + [1] * 4
    figures = {"bytes": [10**5] * 4 + [10**6] * 4, "messages": counts, "rounds": counts}
    graph = pm.read_graph(profile("p", pairs, phases=[1] * 4 + [2] * 4, **figures))
    pes = pm.map_graph(graph, MACHINE, "fast", objective="time").assignment
    assert pes[0] // 2 == pes[2] // 2


def test_open_mpis_counts_are_used_and_what_it_lacks_is_said():
    for rank, other in ACROSS:
        write(f"run.{rank}.prof", f"# POINT TO POINT\nE {rank} {other} 1000000 bytes 1000 msgs\n")
    result = pm.map_graph(graph := pm.read_graph("run"), MACHINE, "fast")
    assert result.step_time == pytest.approx(0.005)
    assert "at most 55%" in result.verdict and "lacks" in result.step_parts.assumed[0]
    told = pm.map_graph(graph, MACHINE, "fast", step=pm.Step("10ms")).verdict
    assert "save 29%" in told and "10 ms in the whole run" in told


def test_several_profiles_count_alike_and_may_disagree():
    same = [profile("a", ACROSS), profile("b", ACROSS, size=3 * 10**6)]
    assert edges(pm.read_graph(same)) == {(0, 2): 8e6, (1, 3): 8e6}
    with pytest.warns(pm.InputWarning, match="a and c disagree: only 50%"):
        pm.read_graph([*same, profile("c", [(0, 2), (0, 1)])])
    with pytest.raises(pm.InputError, match="d has 3 ranks, but a has 4"):
        pm.read_graph(["a", profile("d", [(0, 1)], hosts="aaa")])
    with pytest.raises(pm.InputError, match="only profiles"):
        pm.read_graph(["a", write("e.edges", "0 1\n2 3\n")])
    for words in ("map", "a", "b", "-o", "order"), ("evaluate", "a", "b", "order"):
        text = run(sys.executable, "-m", "partmap", *words, "--hierarchy", "2:2").stdout
        assert "in the default order" in text and "% of b." in text.splitlines()[-1]


def test_what_a_profile_cannot_show_is_named():
    with pytest.warns(pm.InputWarning, match="4 ranks shared the 2 CPUs of a"):
        pm.read_graph(profile("p", ACROSS, host_cpus={"a": 2}))
    rows = {"Alltoall": {"calls": 8, "partial_calls": 8, "bytes": 99, "seconds": 0.04}}
    with pytest.warns(pm.InputWarning, match="50% of the run went to collectives among some"):
        pm.read_graph(profile("p", ACROSS, inside=0.01, collectives=rows))


@pytest.mark.parametrize(
    "fault",
    [
        {"version": 2},
        {"senders": [0, 1, 2, 4]},
        {"bytes": [1]},
        {"messages": [1, 1, 1, -1]},
        {"seconds_inside": None},
        {"collectives": {"Bcast": {}}},
        {"ranks": 0},
    ],
)
def test_a_damaged_profile_is_refused_by_name(fault):
    with pytest.raises(pm.InputError, match=r"^run\.profile: "):
        pm.read_graph(profile("run.profile", ACROSS, **fault))


@pytest.mark.filterwarnings("ignore:.*no messages")
@settings(max_examples=40)
@given(
    st.lists(st.tuples(*[st.integers(0, 5)] * 2), unique=True),
    st.sampled_from([0, 8, 10**7]),
    st.sampled_from(["aaaaaa", "aabbcc", "abcdef"]),
    st.sampled_from([pm.Machine.hierarchy("2:3"), pm.Machine.torus("3x3"), MACHINE]),
)
def test_by_time_no_run_is_slower_than_in_the_default_order(pairs, size, hosts, machine):
    graph = pm.read_graph(profile("p", pairs, size, inside=0.002, hosts=hosts))
    result = pm.map_graph(graph, machine, "fast", objective="time")
    parts = result.step_parts
    assert 0.01 <= parts.lower_bound <= result.step_time * (1 + 1e-9)
    assert result.step_time <= result.default_order_time
    assert parts.computation + parts.messages + parts.bytes == pytest.approx(result.step_time)
    assert np.isclose(pm.evaluate(graph, result.assignment, machine).step_time, result.step_time)
