"""Run the launch lines under each Open MPI that is here, and see what ranks are bound to."""

import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from support import ROOT, needs_tool, run

import partmap as pm

pytestmark = needs_tool("lstopo-no-graphics")
SHOW = "echo rank $OMPI_COMM_WORLD_RANK $(hwloc-bind --get)"


@pytest.fixture(params=[4, 5])
def open_mpi(request):
    folders = Path(sys.executable).parent, ROOT / ".venv" / "bin", Path("/usr/bin")
    for path in filter(None, (shutil.which("mpirun", path=folder) for folder in folders)):
        if f"(Open MPI) {request.param}." in run(path, "--version").stdout:
            return path, f"Open MPI {request.param}"
    pytest.skip(f"Open MPI {request.param} cannot be installed here")


def launch(open_mpi, ranks, flags, *more, **options):
    """Map a path of ranks, and run the line that partmap gives. Return each rank's PE too."""
    path, name = open_mpi
    pm.write_graph("ranks.graph", pm.generate.grid([ranks]))
    command = f"-m partmap map ranks.graph --preset fast --rankfile ranks -o pes --json {flags}"
    said = json.loads(run(sys.executable, *command.split()).stdout)
    line = [path, "--allow-run-as-root", *shlex.split(said["launch"][name])[1:], *more]
    return run(*line, "sh", "-c", SHOW, **options), list(map(int, Path("pes").read_text().split()))


def bound(done):
    return [mask for _, mask in sorted(re.findall(r"^rank (\d+) (\S+)", done.stdout, re.M))]


def mask(place):
    return run("hwloc-calc", place).stdout.strip()


def cores():
    if (count := int(run("hwloc-calc", "-N", "core", "all").stdout)) < 2:
        pytest.skip("binding shows only on two cores or more")
    return count


def test_hosts_alone_give_each_rank_its_own_core(open_mpi):
    cores()
    done, _ = launch(open_mpi, 2, "--hosts localhost", "--report-bindings")
    assert bound(done) == [mask("core:0"), mask("core:1")]
    reported = re.findall(r"[Rr]ank (\d) bound to \D+\d+\]?\[core(?: |:L)(\d+)", done.stderr)
    assert sorted(reported) == [("0", "0"), ("1", "1")]


def test_a_hybrid_rank_is_bound_to_all_its_cores(open_mpi):
    cores()
    done, _ = launch(open_mpi, 1, "--hosts localhost --cores-per-rank 2")
    assert bound(done) == [mask("core:0-1")]


def test_hardware_threads(open_mpi):
    cores()
    run("lstopo-no-graphics", "node.xml")
    done, pes = launch(open_mpi, 2, "--hwloc node.xml --hosts localhost --hardware-threads")
    assert bound(done) == [mask(f"pu:{pe}") for pe in pes]


@pytest.mark.parametrize("threads", [False, True])
def test_ranges_on_a_node_of_two_sockets(open_mpi, threads):
    """Open MPI is shown the same invented node, and says what it would bind to."""
    run("lstopo-no-graphics", "-i", "pack:2 core:5 pu:2", "node.xml")
    flags = "--hardware-threads --cores-per-rank 4" if threads else "--cores-per-rank 2"
    display = ["--display-map"] if "4" in open_mpi[1] else ["--display", "map"]
    shown = os.environ | {"HWLOC_XMLFILE": "node.xml"}
    done, pes = launch(
        open_mpi, 4, f"--hwloc node.xml --hosts localhost {flags}", *display, env=shown
    )
    lines = re.findall(r"(?:Process|App) rank: (\d)(?s:.*?)(?:Bound|Binding): (.*)", done.stdout)
    assert len(lines) == 4
    for rank, text in lines:
        first = [0, 2, 5, 7][pes[int(rank)]]
        if "4" in open_mpi[1]:
            expected = [(str(first // 5), str(core), "0-1") for core in (first, first + 1)]
            assert re.findall(r"socket (\d)\[core (\d)\[hwt (.*?)\]", text) == expected
        else:
            span = f"hwt:L{2 * first}-{2 * first + 3}" if threads else f"core:L{first}-{first + 1}"
            assert text.strip() == f"package[{first // 5}][{span}]"
