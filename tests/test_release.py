"""What was released keeps working. Each folder of release/ was written by that release."""

import json
import pickle
import pkgutil
import re
from dataclasses import asdict

import numpy as np
import pytest
from release import interface
from support import ROOT, cost, cut, run_examples, same_graph

import partmap as pm
from partmap.io.traces import read_trace

RELEASE = ROOT / "tests" / "release" / "0.1.0"
FILES = RELEASE / "files"
PINNED = json.loads((RELEASE / "interface.json").read_text())


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((FILES / "objects.pickle").read_bytes())


def resolve(place):
    path, _, member = place.rpartition(".") if re.search(r":.*\.", place) else (place, "", "")
    owner = pkgutil.resolve_name(path)
    if member:
        return interface.members(owner)[member]
    return interface.parameters(owner) if callable(owner) else []


def test_names_and_parameters_are_kept():
    for place, before in PINNED["names"].items():
        now = resolve(place)
        if before:
            by_position = [p[:2] for p in before if p[1].startswith("POSITIONAL")]
            assert [p[:2] for p in now[: len(by_position)]] == by_position, place
            assert {p[0] for p in before} <= {p[0] for p in now}, place
            assert {p[0] for p in now if p[2]} <= {p[0] for p in before if p[2]}, place


def test_commands_and_flags_are_kept():
    commands = interface.commands()
    for name, before in PINNED["commands"].items():
        now = commands[name]
        assert now["arguments"] == before["arguments"], name
        for flag, (_, is_switch) in before["flags"].items():
            assert now["flags"][flag][1] == is_switch, (name, flag)
        for flag, (required, _) in now["flags"].items():
            assert not required or before["flags"][flag][0], (name, flag)


@pytest.mark.parametrize("page", sorted((RELEASE / "manual").iterdir()), ids=lambda p: p.stem)
def test_its_manual_still_runs(page):
    run_examples(page.read_text())


def test_pickled_graphs_and_results_load_and_work(stored):
    graph, result, machine = stored["graph"], stored["result"], stored["machines"]["tree"]
    assert same_graph(graph, pm.generate.grid([6, 4]).replace(vertex_weights=np.arange(24) % 3 + 1))
    assert graph.labels[5] == "v5"
    assert result.cost == cost(graph, result.assignment, machine.distance)
    assert pm.map_graph(graph, machine, "fast", 0.2).balanced
    for name in "result", "partition", "repartition", "enhance", "prediction", "coupled":
        assert json.loads(json.dumps(stored[name].to_dict()))["cut"] == stored[name].cut
        assert "cut=" in repr(stored[name])
    assert stored["enhance"].cut == cut(graph, stored["enhance"].assignment)
    assert isinstance(stored["enhance"], pm.EnhanceResult)
    assert isinstance(stored["repartition"], pm.RepartitionResult)


@pytest.mark.parametrize("name", ["tree", "torus", "mesh", "matrix", "hosts"])
def test_machine_files_open(stored, name):
    read, before = pm.read_machine(FILES / f"machine-{name}.json"), stored["machines"][name]
    pes = np.arange(before.num_pes)
    assert (read.distance(pes[:, None], pes) == before.distance(pes[:, None], pes)).all()
    for key, value in vars(before).items():
        np.testing.assert_equal(getattr(read, key), value)


def test_machines_with_hosts_still_launch(stored):
    pm.write_hostfile("hosts", [5, 0], stored["machines"]["hosts"])
    with open("hosts") as file:
        assert file.read().split() == ["n2", "n1"]


@pytest.mark.parametrize("format", ["plain", "pairs", "scotch"])
def test_assignments_open(stored, format):
    graph = pm.generate.grid([6, 4]) if format == "scotch" else stored["graph"]
    read = pm.read_assignment(FILES / f"assignment-{format}.txt", graph)
    assert read.tolist() == stored["result"].assignment.tolist()


def test_models_traces_and_records_open(stored):
    np.testing.assert_equal(asdict(pm.read_model(FILES / "model.json")), asdict(stored["model"]))
    assert tuple(read_trace(FILES / "trace.json")) == stored["result"].trace
    assert pm.bench.read_records(FILES / "records.jsonl") == json.loads(
        json.dumps(stored["records"])
    )
