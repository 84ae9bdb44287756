import ctypes
import json
import signal
import subprocess
import sys
import time
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import pytest
from support import ROOT, cost, needs_backend, write

import partmap as pm
from partmap.bench import Entrant, Sweep
from partmap.io.traces import read_trace
from partmap.scheduler import workers

MESH = pm.generate.delaunay(1500)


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


def test_a_raw_backend_is_not_repaired_on_a_machine():
    class Lopsided(pm.adapters.Adapter):
        name = "lopsided"

        def version(self):
            return "97.86"

        def partition(self, request):
            n = request.num_vertices
            return [int((v / n) ** 2 * request.k) for v in range(n)]

    pm.register_backend(Lopsided)
    sweep = Sweep({"mesh": MESH}, ["4:2", "mesh:2x2"], ["lopsided+raw", "lopsided"])
    raw, repaired, on_mesh, _ = pm.bench.run(sweep)
    assert (raw["status"], repaired["status"]) == ("unbalanced", "ok")
    assert raw["imbalance"] == pytest.approx(8 * 0.5**0.5 * 0.25**0.5 - 1, abs=0.02)
    assert on_mesh["status"] == "unsupported" and "unrepaired" in on_mesh["error"]
    assert raw["versions"]["lopsided"] == "97.86"
    assert pm.partition(MESH, 2, "lopsided").settings["versions"]["lopsided"] == "97.86"
    with pytest.raises(pm.InputError, match="preset cannot apply with repair=False"):
        pm.map_graph(MESH, "2:2", "fast", backend="metis", repair=False)


def test_a_record_names_the_library_that_ran_and_not_the_wheel_that_it_replaced(monkeypatch):
    if not (library := next(Path("/usr/lib").glob("*/libmetis.so"), None)):
        pytest.skip("the system has no METIS")
    monkeypatch.setenv("PARTMAP_METIS", str(library))
    (found,) = pm.bench.run(Sweep({"mesh": MESH}, [4], ["metis"]))
    assert found["versions"]["metis"].startswith("5.") and "pymetis" not in found["versions"]


def test_failed_runs_are_repeated_with_more_time_or_when_asked():
    class Slow(pm.adapters.Adapter):
        name = "slow"

        def partition(self, request):
            if request.num_vertices == 1500 and Path("hang").exists():
                time.sleep(600)
            assert not Path("fail").exists()
            return [v % 2 for v in range(request.num_vertices)]

    def status(timeout, **options):
        sweep = Sweep({"mesh": MESH}, [2], ["slow"], timeout=timeout)
        return pm.bench.run(sweep, "runs.jsonl", **options)[0]["status"]

    pm.register_backend(Slow)
    hang = Path(write("hang", ""))
    assert status(1) == "timeout"
    fail = hang.rename("fail")
    assert status(1) == "timeout"
    write("runs.jsonl", Path("runs.jsonl").read_text().replace('"timeout": 1, ', ""))  # as released
    assert status(60) == "crashed"
    fail.unlink()
    assert [status(None), status(60, retry=True)] == ["crashed", "ok"]
    assert [own["status"] for own in pm.bench.read_records("runs.jsonl")] == ["ok"]


def test_kept_assignments_give_their_records_again_at_each_imbalance():
    Path("results").mkdir()
    sweep = Sweep({"../a mesh": MESH}, ["2:3"], ["metis"], imbalance=[0.001, 0.2])
    records = pm.bench.run(sweep, "results/runs.jsonl", keep="kept")
    assert [own["imbalance_bound"] for own in records] == [0.001, 0.2]
    assert records[0]["imbalance"] <= 0.001 < records[1]["imbalance"]
    for own in records:
        pes = pm.read_assignment(Path("results", own["assignment"]))
        assert cost(MESH, pes, pm.Machine.hierarchy("2:3").distance) == own["cost"]
        trace = read_trace(Path("results", own["trace"]))
        assert [task.level for task in trace if task.backend.startswith("metis")] == [1, 0, 0, 0]
        assert 0 < own["thread_use"] <= 1
    assert len(list(Path("kept").iterdir())) == 4


def test_only_the_running_entrant_has_a_process():
    others, counts = set(workers._alive), []
    sweep = Sweep({"mesh": MESH}, [4], ["hash", "block"], seeds=[0, 1], threads=[1, 2])
    pm.bench.run(sweep, progress=lambda *_: counts.append(len(workers._alive - others)))
    assert counts == [1] * 8


def test_a_setting_of_mappings_applies_to_a_plain_k():
    fixed = Entrant("fixed", {"backend": "metis", "adaptive": False})
    shares = Entrant("shares", {"backend": "metis", "target_weights": [1, 1]})
    records = pm.bench.run(Sweep({"mesh": MESH}, [2, "2:1"], [fixed, shares]))
    assert [own["status"] for own in records] == ["ok", "ok", "ok", "unsupported"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_the_command_logs_its_progress_and_says_how_to_resume(number):
    pm.write_graph("g.graph", MESH)
    seeds = ",".join(map(str, range(3000)))
    words = f"bench g.graph -k 4 --entrants metis --seeds {seeds} -o runs.jsonl".split()
    command = [sys.executable, "-m", "partmap", *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as job:
        while "runs done" not in (line := job.stderr.readline()):
            assert line
        job.send_signal(number)
        said = job.stderr.read()
    assert "1 of 3000" in line and "run the same command again to resume" in said
    assert job.returncode and "Traceback" not in said and pm.bench.read_records("runs.jsonl")


@pytest.mark.parametrize("name", ["adaptive", "schedulers"])
@needs_backend("kaffpa")
def test_the_ready_sweeps(name):
    sweep = Sweep.from_toml(ROOT / "examples" / "sweeps" / f"{name}.toml")
    assert all(make().num_vertices >= 48_000 for make in sweep.named_graphs().values())
    small = replace(sweep, graphs={"mesh": pm.generate.delaunay(8000)}, machines=["4:2:2"])
    rows = pm.bench.summarize(pm.bench.run(replace(small, seeds=[0], imbalance=0.03)))
    assert all(row["compared"] == 1 and 0 < row["thread_use"] <= 1 for row in rows)
    if name == "adaptive":
        assert rows[1]["worst_imbalance"] <= 0.03 < rows[0]["worst_imbalance"]
