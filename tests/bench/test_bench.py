import csv
import ctypes
import io
import json
import time
from importlib.util import find_spec
from pathlib import Path

import pytest
from support import needs_backend, write

import partmap as pm
from partmap.bench import Entrant, Sweep
from partmap.scheduler import workers

MESH = pm.generate.delaunay(1500)


def record(entrant, graph, cost, status="ok"):
    instance = {
        "graph": graph,
        "graph_checksum": 0,
        "machine": "2",
        "machine_checksum": 0,
        "seed": 0,
    }
    run = {"entrant": entrant, "threads": 1, "imbalance_bound": 0.03, "status": status}
    return instance | run | {"cost": cost, "seconds": 1 / cost, "cpu_seconds": 1, "peak_memory": 1}


@pytest.mark.skipif(not find_spec("chszlablib"), reason="SharedMap has no wheel here")
@needs_backend("kaffpa")
def test_peers_are_scored_like_any_other():
    entrants = [
        "fast",
        "sharedmap:fast",
        "kahip-mapping:eco",
        "scotch-mapping",
        "core-tree+refine",
        "hash",
    ]
    records = pm.bench.run(Sweep({"mesh": MESH}, ["2:3@1:20"], entrants, seeds=[1]))
    direct = pm.map_graph(MESH, pm.Machine.hierarchy("2:3", "1:20"), "fast", threads=1, seed=1)
    assert records[0]["cost"] == direct.cost
    assert all(0.9 < peer["cost"] / direct.cost < 1.5 for peer in records[1:4])
    assert all(r["peak_memory"] > 10**7 and r["seconds"] > 0 for r in records)
    assert records[0]["cpu_seconds"] > 0
    assert records[0]["versions"]["numpy"]


def test_failures_are_recorded_and_the_sweep_goes_on():
    class Moody(pm.adapters.Adapter):
        name, configs = "moody", ("crash", "hang", "lump")

        def partition(self, request):
            if request.num_vertices == 1500 and request.config != "lump":
                ctypes.string_at(0) if request.config == "crash" else time.sleep(600)
            return [0] * request.num_vertices

    pm.register_backend(Moody)
    entrants = ["moody:crash", "moody:hang", "moody:lump+raw", "som", "block"]
    records = pm.bench.run(Sweep({"mesh": MESH}, [4], entrants, timeout=5))
    assert [r["status"] for r in records] == [
        "crashed",
        "timeout",
        "unbalanced",
        "unsupported",
        "ok",
    ]


@pytest.mark.parametrize("wait", [False, True])
def test_a_process_that_is_killed_between_runs_is_not_the_entrants_crash(wait):
    others = set(workers._alive)

    def kill(done, total):
        for lane in workers._alive - others:
            lane.process.kill()
            if wait:
                lane.process.wait()

    records = pm.bench.run(Sweep({"mesh": MESH}, [4], ["hash"], seeds=range(3)), progress=kill)
    assert [r["status"] for r in records] == ["ok"] * 3
    assert workers._alive <= others  # or they would keep their descriptors


def test_an_interrupted_sweep_resumes():
    def interrupt(done, total):
        if done == 2:
            raise KeyboardInterrupt

    sweep = Sweep({"mesh": MESH}, [4], ["hash"], seeds=range(4))
    with pytest.raises(KeyboardInterrupt):
        pm.bench.run(sweep, "runs.jsonl", progress=interrupt)
    before = Path("runs.jsonl").read_text()
    write("runs.jsonl", before + before[:50])  # a line that was cut short
    records = pm.bench.run(sweep, "runs.jsonl")
    assert records[:2] == list(map(json.loads, before.splitlines()))
    assert pm.bench.read_records("runs.jsonl") == records
    assert [r["seed"] for r in records] == [0, 1, 2, 3]
    with pytest.raises(pm.InputError, match="other settings"):
        pm.bench.run(
            Sweep({"mesh": MESH}, [4], [Entrant("hash", {"method": "block"})]), "runs.jsonl"
        )
    with pytest.raises(pm.InputError, match="line 1: not a record"):
        pm.bench.run(sweep, write("notes.txt", "mine\n"))


def test_a_sweep_from_toml():
    Path("sub").mkdir()
    pm.write_graph("sub/a.graph", MESH)
    text = 'graphs = ["*.graph"]\nmachines = [4, "mesh:2x2"]\n'
    text += 'entrants = [{name = "b", method = "block"}]'
    records = pm.bench.run(Sweep.from_toml(write("sub/s.toml", text)))
    assert [(r["graph"], r["machine"]) for r in records] == [
        ("a.graph", "k=4"),
        ("a.graph", "mesh 2x2"),
    ]
    for bad, message in ("seed = 1", "unknown key 'seed'"), ("seeds = [", "not valid TOML"):
        with pytest.raises(pm.InputError, match=message):
            Sweep.from_toml(write("sub/s.toml", f"{text}\n{bad}"))
    with pytest.raises(pm.InputError, match="unknown entrant 'ecco'"):
        pm.bench.run(Sweep({"mesh": MESH}, [4], ["ecco"]))


def test_means_tables_and_profiles():
    name = "=a_b|c&$"
    records = [record("base", graph, 10) for graph in "xyz"]
    records += [
        record(name, "x", 5),
        record(name, "y", 80, "unbalanced"),
        record(name, "z", 1, "crashed"),
    ]
    rows = pm.bench.summarize(records, "base")
    assert (rows[1]["cost"], rows[1]["seconds"]) == pytest.approx((2, 0.5))
    assert (rows[1]["compared"], rows[1]["unbalanced"], rows[1]["failed"]) == (2, 1, 1)
    assert list(csv.reader(io.StringIO(pm.bench.format_table(rows, "csv"))))[2][0] == "'" + name
    assert r"=a\_b\|c\&\$" in pm.bench.format_table(rows, "markdown")
    assert r"=a\_b\textbar{}c\&\$" in pm.bench.format_table(rows, "latex")
    base, other = pm.bench.plot_profile(records).lines
    assert (base.get_ydata()[-1], other.get_ydata()[-1]) == pytest.approx((1, 1 / 3))
    assert pm.bench.plot_tradeoff(records, "base").lines[1].get_xydata()[0] == pytest.approx(
        [0.5, 2]
    )
