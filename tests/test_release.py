"""What was released keeps working. Each folder of release/ was written by that release."""

import json
import pickle
import pkgutil
import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from packaging.version import Version
from release import interface
from support import ROOT, cost, cut, run_examples, same_graph

import partmap as pm
from partmap.io.traces import read_trace

RELEASES = sorted((ROOT / "tests" / "release").glob("*.*.*/"))
PAGES = [page for release in RELEASES for page in sorted((release / "manual").iterdir())]
# They tell how a machine was found, or matter only where a host has one PE.
NOT_STORED = {"origin", "is_allotted", "knows_cores"}


@pytest.fixture(scope="module", params=RELEASES, ids=lambda release: release.name)
def files(request):
    return request.param / "files"


@pytest.fixture(scope="module")
def pinned(files):
    return json.loads(files.with_name("interface.json").read_text())


@pytest.fixture(scope="module")
def stored(files):
    return pickle.loads((files / "objects.pickle").read_bytes())


def test_the_package_is_newer_than_every_release():
    assert len(RELEASES) >= 2
    assert all(Version(release.name) < Version(pm.__version__) for release in RELEASES)


def resolve(place):
    path, _, member = place.rpartition(".") if re.search(r":.*\.", place) else (place, "", "")
    owner = pkgutil.resolve_name(path)
    if member:
        return interface.members(owner)[member]
    return interface.parameters(owner) if callable(owner) else []


def test_names_and_parameters_are_kept(pinned):
    for place, before in pinned["names"].items():
        now = resolve(place)
        if before:
            by_position = [p[:2] for p in before if p[1].startswith("POSITIONAL")]
            assert [p[:2] for p in now[: len(by_position)]] == by_position, place
            assert {p[0] for p in before} <= {p[0] for p in now}, place
            assert {p[0] for p in now if p[2]} <= {p[0] for p in before if p[2]}, place


def test_commands_and_flags_are_kept(pinned):
    commands = interface.commands()
    for name, before in pinned["commands"].items():
        now = commands[name]
        assert now["arguments"] == before["arguments"], name
        for flag, (_, is_switch) in before["flags"].items():
            assert now["flags"][flag][1] == is_switch, (name, flag)
        for flag, (required, _) in now["flags"].items():
            assert not required or before["flags"][flag][0], (name, flag)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: f"{p.parts[-3]}-{p.stem}")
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


def test_machine_files_open(files, stored):
    for name, before in stored["machines"].items():
        read, pes = pm.read_machine(files / f"machine-{name}.json"), np.arange(before.num_pes)
        assert (read.distance(pes[:, None], pes) == before.distance(pes[:, None], pes)).all()
        for key in vars(before).keys() - NOT_STORED:
            np.testing.assert_equal(getattr(read, key), getattr(before, key), f"{name}.{key}")


def test_a_machine_file_of_version_2_still_binds_ranks_to_sets_of_cores():
    path = RELEASES[1] / "files" / "machine-cores.json"
    assert json.loads(path.read_text())["version"] == 2
    pm.write_rankfile("ranks", [4, 0], pm.read_machine(path))
    assert Path("ranks").read_text().splitlines() == ["rank 0=n2 slot=2-3", "rank 1=n1 slot=0-1"]


def test_machines_with_hosts_still_launch(stored):
    pm.write_hostfile("hosts", [5, 0], stored["machines"]["hosts"])
    with open("hosts") as file:
        assert file.read().split() == ["n2", "n1"]


@pytest.mark.parametrize("format", ["plain", "pairs", "scotch"])
def test_assignments_open(files, stored, format):
    graph = pm.generate.grid([6, 4]) if format == "scotch" else stored["graph"]
    read = pm.read_assignment(files / f"assignment-{format}.txt", graph)
    assert read.tolist() == stored["result"].assignment.tolist()


def test_models_traces_and_records_open(files, stored):
    np.testing.assert_equal(asdict(pm.read_model(files / "model.json")), asdict(stored["model"]))
    assert tuple(read_trace(files / "trace.json")) == stored["result"].trace
    assert pm.bench.read_records(files / "records.jsonl") == json.loads(
        json.dumps(stored["records"])
    )
