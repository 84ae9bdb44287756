"""The model of a step, on cases known by hand. The client tests hold it to a simulator."""

import json
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import edges, graphs, run, write

import partmap as pm
from partmap.metrics.contacts import contacts_of
from partmap.metrics.step_model import StepModel, link_name

FIGURES = {"bandwidths": [1e9, 1e8], "latencies": [1e-6, 3e-6], "overhead": 1e-7}
NODES = pm.Machine.hierarchy("2:2", **FIGURES)
PAIR = pm.Graph.from_edges([(0, 1)], edge_weights=[1000], vertex_weights=[5, 2])


def test_a_file_of_traffic_counts_each_byte_once():
    read = pm.read_graph(write("traffic.csv", "0,1000\n1000,0\n"), format="traffic")
    times = [
        pm.evaluate(graph, [0, 2], NODES, step=pm.Step(1e-9, 1)).step_time
        for graph in (PAIR, read.replace(vertex_weights=[5, 2]))
    ]
    assert read.edge_weights[0] == 2000 and times[0] == times[1]


def test_one_message_within_a_node_and_between_nodes():
    near, far = (pm.evaluate(PAIR, pes, NODES, step=pm.Step(1e-6, 1)) for pes in ([0, 1], [0, 2]))
    # Computing, then sending, the latency, and receiving. Between nodes, two links are crossed.
    assert near.step_time == pytest.approx((5 + 1.1 + 1 + 1.1) * 1e-6)
    assert far.step_time == pytest.approx((5 + 1.1 + 3 + 1.1 * 10 + 1.1) * 1e-6)
    parts = far.step_parts
    assert parts.computation + parts.messages + parts.bytes == pytest.approx(far.step_time)
    assert (parts.rank, parts.link, parts.assumed) == (0, "out of PEs 0-1", ())
    assert far.bottleneck.startswith(
        "The last message to arrive waits for the link out of PEs 0-1: 5 us of computation"
    )


def test_a_mesh_sends_each_border_vertex_once_to_each_block():
    star = pm.Graph.from_edges([(0, v) for v in range(1, 6)], edge_weights=[9] * 5)
    machine = pm.Machine.hierarchy("3", bandwidths=1e9, latencies=0, overhead=1e-6)
    result = pm.evaluate(star, [0, 1, 1, 1, 2, 2], machine, step=pm.Step(1e-5, 100))
    assert result.step_time == pytest.approx(3e-5 + 2e-6 + 6e-7)  # 300 B, at both ends
    by_edges = pm.evaluate(star, [0, 1, 1, 1, 2, 2], machine, step=pm.Step(0, 100, sends="edges"))
    assert by_edges.step_time == pytest.approx(4e-6 + 9e-6)
    assert by_edges.bottleneck.startswith("Rank 0 is the slowest: 0 ns of computation, 4 us for 4")


def plain_route(machine, a, b):
    if machine.kind == "tree":
        spans = [span for span in np.cumprod(machine.sizes[:-1]) if a // span != b // span]
        ends = [("out of", a), ("into", b)]
        return [f"{way} PEs {pe // s * s}-{pe // s * s + s - 1}" for s in spans for way, pe in ends]
    at, goal, links = (
        list(np.unravel_index(a, machine.shape)),
        np.unravel_index(b, machine.shape),
        [],
    )
    for axis, side in enumerate(machine.shape):
        while at[axis] != goal[axis]:
            ahead = (goal[axis] - at[axis]) % side
            forward = ahead <= side - ahead if machine.kind == "torus" else goal[axis] > at[axis]
            before, at[axis] = (
                np.ravel_multi_index(at, machine.shape),
                (at[axis] + 2 * forward - 1) % side,
            )
            links.append(f"from PE {before} to PE {np.ravel_multi_index(at, machine.shape)}")
    return links


MACHINES = [
    pm.Machine.hierarchy("2:3:2", bandwidths=[1, 1, 1]),
    pm.Machine.mesh("3x4", bandwidths=1),
    pm.Machine.torus("4x3", bandwidths=1),
]


@given(graphs(least=2), st.sampled_from(MACHINES), st.integers(0, 99))
def test_links_carry_what_their_routes_bring(graph, machine, seed):
    pes = np.random.default_rng(seed).integers(12, size=graph.num_vertices)
    copies = {(a, pes[b]) for u, v in edges(graph) for a, b in ((u, v), (v, u))}
    expected = {}
    for link in (link for v, pe in copies for link in plain_route(machine, pes[v], pe)):
        expected[link] = expected.get(link, 0) + 8
    model = StepModel.of(machine, pm.Step(0, 8, sends="vertices"), pm.generate.grid([1]))
    busy = model.timeline(
        np.zeros(12), model.messages(contacts_of(graph, pes, graph.vertex_sizes, 12))
    ).busy
    assert {link_name(machine, link): busy[link] for link in np.flatnonzero(busy)} == expected


@given(graphs(), st.sampled_from([NODES, *MACHINES]), st.integers(0, 99))
def test_no_mapping_gets_below_the_bound(graph, machine, seed):
    pes = np.random.default_rng(seed).integers(machine.num_pes, size=graph.num_vertices)
    result = pm.evaluate(graph, pes, machine)
    parts = result.step_parts
    assert parts.lower_bound <= result.step_time * (1 + 1e-9)
    assert parts.computation + parts.messages + parts.bytes == pytest.approx(result.step_time)


def test_it_says_when_remapping_would_not_help():
    grid, halves = pm.generate.grid([20, 20]), np.arange(400) // 100
    slow, quick = (pm.evaluate(grid, halves, NODES, step=pm.Step(s, 8)) for s in (1e-3, 1e-8))
    assert "Remapping would not help" in slow.bottleneck
    assert "would not help" not in quick.bottleneck


def test_the_bound_is_told_as_a_share_unless_it_is_next_to_nothing():
    grid, halves = pm.generate.grid([20, 20]), np.arange(400) // 100
    some, none = (pm.evaluate(grid, halves, NODES, step=pm.Step(s, 8)) for s in (1e-7, 1e-14))
    assert f"at least {some.step_parts.lower_bound / some.step_time:.0%} of" in some.bottleneck
    assert "best mapping" not in none.bottleneck


def test_typical_figures_are_named_and_follow_the_hosts():
    result = pm.partition(pm.generate.grid([9, 9]), 3, step=pm.Step(bytes="1kB"))
    assert result.step_parts.assumed == (
        "40 ns a unit of vertex weight",
        "200 ns of overhead a message",
        "bandwidths 10 GB/s",
        "latencies 1.3 us",
    )
    hosts = pm.evaluate(PAIR, [0, 2], pm.cluster(hosts="n[1-2]", cores_per_node=2))
    assert hosts.step_parts.link == "out of PEs 0-1 on n1"
    assert "latencies 500 ns : 1.3 us" in hosts.step_parts.assumed


def test_figures_have_units_and_are_stored():
    machine = pm.Machine.hierarchy(
        "2:2", bandwidths="1GiB/s:100Gbit/s", latencies=["500ns", "1.3 µs"], overhead="0.2us"
    )
    pm.write_machine("machine.json", machine)
    read = pm.read_machine("machine.json")
    assert read.bandwidths.tolist() == [2**30, 12.5e9]
    assert [*read.latencies, read.overhead] == pytest.approx([5e-7, 1.3e-6, 2e-7])
    with open("machine.json") as file:
        assert json.load(file)["version"] == 3
    pm.write_machine("torus.json", pm.Machine.torus("2x2", bandwidths="8Gbps"))
    assert pm.read_machine("torus.json").bandwidths.tolist() == [1e9]


@pytest.mark.parametrize(
    ("figures", "message"),
    [
        ({"bandwidths": "1GB/s"}, "needs 2 bandwidths, innermost first, not 1"),
        ({"bandwidths": "1GB/s:100gb/s"}, r"bandwidths\[1\] must be a number with a unit"),
        ({"bandwidths": [1e9, 0]}, r"bandwidths\[1\] must be above 0"),
        ({"latencies": ["1GB/s", 1]}, "such as 1.3us"),
        ({"latencies": [1, float("nan")]}, "finite"),
        ({"overhead": "-1us"}, "overhead must be 0 or more"),
    ],
)
def test_bad_figures_are_named(figures, message):
    with pytest.raises(pm.InputError, match=message):
        pm.Machine.hierarchy("2:2", **figures)


def test_a_bad_step_is_named():
    with pytest.raises(pm.InputError, match="the step's seconds must be 0 or more"):
        pm.Step(-1)
    with pytest.raises(pm.InputError, match="choose from vertices, edges"):
        pm.Step(sends="cells")
    with pytest.raises(pm.InputError, match=r"step must be a partmap\.Step, not float"):
        pm.partition(PAIR, 2, step=1e-6)


def test_the_commands_give_and_draw_the_prediction():
    pm.write_graph("pair.graph", PAIR)
    pm.write_assignment("pair.map", [0, 2])
    flags = "pair.graph pair.map --hierarchy 2:2 --bandwidth 1GB/s:0.8Gbit/s --latency 1us:3us"
    flags = f"{flags} --overhead 100ns --step-seconds 1us --step-bytes 1".split()
    said = json.loads(
        run(
            sys.executable, "-m", "partmap", "evaluate", *flags, "--imbalance", "2", "--json"
        ).stdout
    )
    assert said["step_time"] == pytest.approx(21.2e-6)
    assert said["step_parts"]["link"] in said["bottleneck"]
    run(sys.executable, "-m", "partmap", "plot", *flags, "--kind", "step-time", "-o", "step.svg")
    side = pm.plot.step_time(PAIR, [0, 2], NODES, step=pm.Step(1e-6, 1)).child_axes[1]
    assert [bar.get_width() for bar in side.patches] == pytest.approx([10] * 4)
