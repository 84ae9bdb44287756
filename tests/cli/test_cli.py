import collections
import gzip
import json
import os
import pty
import shlex
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from support import ROOT, cost, eventually, run, tree_distance, write

import partmap as pm
from partmap.cli import main

GRID = pm.generate.grid([16, 16])
COMMAND = sys.executable, "-m", "partmap"


@pytest.fixture
def partmap(capfd, monkeypatch):
    """Run the command in this process, and return what it prints."""
    pm.write_graph("g.graph", GRID)

    def call(line, status=0):
        monkeypatch.setattr(sys, "argv", ["partmap", *shlex.split(line)])
        with pytest.raises(SystemExit) as ended:
            main()
        out, err = capfd.readouterr()
        assert ended.value.code == status, err
        return json.loads(out) if "--json" in line and status in (0, 3) else out + err

    return call


@pytest.mark.parametrize(
    "line",
    [
        "partition g.graph -k 4 --initial old.map",
        "refine g.graph old.map --hierarchy 2:2",
        "map g.graph --hierarchy 2:2 --initial old.map",
    ],
)
def test_rebalancing_onto_fewer_blocks(partmap, line):
    old = [-1] * 16 + [v // 48 for v in range(240)]  # a new row, and a fifth block that is gone
    Path("old.map").write_text("".join(f"{block}\n" for block in old))
    made = partmap(f"{line} --migration 2 --preset fast -o new.map --json")
    new = list(map(int, Path("new.map").read_text().split()))
    moves = collections.Counter((a, b) for a, b in zip(old, new, strict=True) if 0 <= a != b)
    assert {(t["sender"], t["receiver"]): t["data"] for t in made["transfers"]} == moves
    assert made["balanced"] and made["least_migration"] == 48 <= made["migration_volume"] < 72
    summary = partmap(f"{line} --steps 100 --step-state 1kB --preset fast")
    assert "balance forces 48" in summary and "cannot be avoided" in summary
    assert "old.map" in partmap(line, 2)  # without a price, it must fit the new blocks
    assert "migration must" in partmap(f"{line} --migration -1", 2)


def test_likely_slips_are_named(partmap):
    assert "give --initial" in partmap("partition g.graph -k 2 --migration 1", 2)
    told = run(*COMMAND, "partition", "g.graph", "-k", 2, "--imbalance", 3).stderr
    assert "means 300%; for 3%, give 0.03" in told


def test_map_then_evaluate(partmap):
    machine = "--hierarchy 2:4 --distance 1:7"
    made = partmap(f"map g.graph {machine} -o g.map --json")
    pes = list(map(int, Path("g.map").read_text().splitlines()))
    assert made["cost"] == cost(GRID, pes, tree_distance([2, 4], [1, 7]))
    scored = partmap(f"evaluate g.graph g.map {machine} --bfs-roots 2 --json")
    keys = "cost", "cut", "imbalance", "balanced", "num_vertices", "num_edges", "level_cuts"
    assert [scored[key] for key in keys] == [made[key] for key in keys]
    assert sum(scored["bfs_traffic"]["raw"]) == 2 * made["cut"]
    assert partmap(f"refine g.graph g.map {machine} --json")["cost"] <= made["cost"]
    assert "cut by level" in partmap(f"map g.graph {machine} --preset fast")


def test_own_ids_go_out_and_come_back(partmap):
    write("e.csv", "from,to\nann,bo\nbo,cy\ncy,di\n")
    partmap("partition e.csv -k 2 -o e.part")
    assert Path("e.part").read_text().split()[::2] == ["ann", "bo", "cy", "di"]
    assert partmap("evaluate e.csv e.part --json")["cut"] == 1


@pytest.mark.parametrize(
    "line",
    [
        "map g.graph --mesh 2x2 --method som --option multilevel=false --option steps=500",
        "map g.graph --torus 2x2 --speeds 1*2,2*2 --preset fast",
        "map g.graph --hierarchy 2:2 --method core-tree --balance degree --refine",
        "map g.graph --hierarchy 2:2 --backend metis:recursive,metis --fixed-imbalance"
        " --scheduler layer",
        "map g.graph --hierarchy 2:2 --time-limit 0.1",
        "partition g.graph -k 3 --target-weights 1,2,3 --option ncuts=2",
        "enhance g.graph --speeds 1,2,1,2 --comm-cost 0.01 --own-edges",
        "copartition g.graph g.graph links --component g.graph --parts 4,8,3 --coupling b,c,links",
    ],
)
def test_json_has_the_promised_keys(partmap, line):
    write("links", "".join(f"{v} {v}\n" for v in range(16)))
    result = partmap(line + " --json -o out")
    assert result["balanced"]
    assert {"cut", "imbalance", "seconds", "num_vertices", "num_edges"} <= set(result)
    assert len(pm.read_assignment("out.c.part" if "links" in line else "out")) == 256


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("map missing.graph --hierarchy 2", "missing.graph: cannot be read"),
        ("map g.graph", "describe one machine"),
        ("map g.graph --hierarchy 2 --mesh 2x2", "describe one machine"),
        ("map g.graph --mesh 2x2 --method core-tree", "these can: placement, som"),
        ("map g.graph --hierarchy 2 -o g.graph", "would replace the input"),
        ("map g.graph --hierarchy 2 -o link", "would replace the input"),
        ("map missing.graph --hierarchy 2 -o nowhere/out", "cannot write nowhere/out"),
        ("map g.graph --hierarchy 2 --rankfile ranks", "host names"),
        ("map g.graph --hierarchy 2 --hosts 'a;b' --hostfile hosts", "not a valid host name"),
        ("map g.graph --hierarchy 2 --json -o -", "standard output"),
        ("partition g.graph -k 0", "at least 1"),
        ("partition g.graph -k 2 --backend chaco", "unknown backend 'chaco'"),
        ("enhance g.graph --speeds 1,x", "--speeds takes a list"),
        ("convert g.graph g.graph", "would replace the input"),
        ("generate grid 99999x99999x99999", "past the limit"),
        ("plot g.graph g.graph -o p.doc", "must end in"),
        ("bench g.graph -k 2 --entrants fast --baseline eco", "unknown baseline"),
    ],
)
def test_bad_input_is_one_message_and_changes_nothing(partmap, line, message):
    os.symlink("g.graph", "link")
    said = partmap(line, 2)
    assert message in said
    assert said.count("\n") == 1
    assert sorted(os.listdir()) == ["g.graph", "link"]


def test_a_failed_backend_exits_with_1(partmap):
    pm.write_graph("big.graph", pm.generate.grid([300, 300]))
    assert "time limit" in partmap("partition big.graph -k 64 --timeout 0.001", 1)


def test_an_unbalanced_result_is_written_and_exits_with_3():
    write("heavy.graph", "3 2 010\n90 2\n1 1 3\n1 2\n")
    done = run(*COMMAND, "map", "heavy.graph", "--hierarchy", 2, "-o", "out", "--json", status=3)
    assert not json.loads(done.stdout)["balanced"]
    assert "vertex 0 alone weighs 90" in done.stderr
    assert len(pm.read_assignment("out")) == 3


def test_pipes():
    graph = run(*COMMAND, "generate", "grid", "4x4", text=False).stdout
    done = run(
        *COMMAND, "partition", "-", "-k", 2, "-o", "-", input=gzip.compress(graph), text=False
    )
    assert sorted(done.stdout.split()) == [b"0"] * 8 + [b"1"] * 8
    assert b"\x1b" not in done.stderr


def test_help_loads_no_numpy():
    said = run(sys.executable, "-X", "importtime", "-m", "partmap", "map", "--help")
    assert "--hierarchy" in said.stdout
    assert "numpy" not in said.stderr


def test_a_terminal_gets_a_bar_and_ctrl_c_no_traceback():
    pm.write_graph("g.graph", pm.generate.delaunay(20000))
    screen, terminal = pty.openpty()
    line = *COMMAND, "map", "g.graph", "--hierarchy", "4:4", "--time-limit", "600", "-o", "out"
    process = subprocess.Popen(line, stderr=terminal, env=os.environ | {"TERM": "xterm"})
    seen = bytearray()
    eventually(lambda: seen.extend(os.read(screen, 9999)) or b"/" in seen.replace(b"/?", b""), 200)
    eventually(psutil.Process(process.pid).children)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert b"mapping" in seen
    assert b"Traceback" not in os.read(screen, 99999)
    assert not Path("out").exists()


def test_an_install_that_cannot_cache_works_and_says_that_it_compiles():
    shutil.copytree(ROOT / "partmap", "partmap", ignore=shutil.ignore_patterns("__pycache__"))
    write("partmap/kernels/__pycache__", "")  # a file in its place stops even root
    env = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    env |= {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull}
    done = run(*COMMAND, "convert", write("g.edges", "0 1\n"), "-", env=env)
    assert (done.stdout, "compiling" in done.stderr) == ("2 1\n2\n1\n", True)
