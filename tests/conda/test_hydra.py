"""Run the launch line under MPICH's mpiexec. Each loopback address stands for a node."""

import json
import os
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from support import run, script, write

LOOPBACK = {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "HYDRA_LAUNCHER": "fork",
    "HYDRA_IFACE": "lo",
    "UCX_TLS": "self,sm",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
}
WHERE = "sh -c 'echo $PMI_RANK $PMI_HOSTNAME'"


def mapped(teams):
    """Map teams that talk only among themselves, each of which fits one node of a node file."""
    write("nodes", "".join(f"127.0.0.{team + 1}\n" for team in sorted(teams)))
    traffic = np.equal.outer(teams, teams) & ~np.eye(len(teams), dtype=bool)
    np.savetxt("ranks.csv", 1000 * traffic, "%d", ",")
    command = "-m partmap map ranks.csv --format traffic --preset fast --hosts nodes --json -o pes"
    done = run(sys.executable, *command.split(), "--launcher", "hydra", "--hostfile", "the file")
    hosts = Path("nodes").read_text().split()
    pes = map(int, Path("pes").read_text().split())
    return json.loads(done.stdout)["launch"], [hosts[pe] for pe in pes]


def launched(line, program):
    """What each rank prints after its number."""
    # An open, silent input: mpiexec dies if it passes the end of input to a rank that has ended.
    source, sink = os.pipe()
    with open(source) as silence, open(sink, "w"):
        said = run("sh", "-c", f"{line} {program}", stdin=silence, env=os.environ | LOOPBACK).stdout
    rows = dict(map(str.split, said.splitlines()))
    return [rows[str(rank)] for rank in range(len(rows))]


def version():
    said = run("mpiexec", "--version", env=os.environ | LOOPBACK).stdout
    return tuple(map(int, re.search(r"Version:\s+([\d.]+)", said)[1].split(".")))


@pytest.mark.parametrize("sizes", [[1, 2, 3], [12, 13, 15]])
def test_ranks_run_where_they_were_mapped(sizes):
    teams = np.random.default_rng(1).permutation(np.repeat(range(3), sizes)).tolist()
    lines, hosts = mapped(teams)
    assert hosts == [f"127.0.0.{team + 1}" for team in teams]
    assert launched(lines["MPICH, Intel MPI"], WHERE) == hosts
    if version() >= (5, 0, 2):  # conda-forge's solvers may hold MPICH back
        assert launched(lines["MPICH from 5.0.2"], WHERE) == hosts


def test_the_ranks_of_a_node_share_memory():
    lines, _ = mapped([0, 1, 1, 0, 1])  # an order that earlier releases also number rightly
    program = script("""
        import os
        from mpi4py import MPI

        node = MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED)
        ranks = ",".join(map(str, node.allgather(MPI.COMM_WORLD.rank)))
        os.write(1, f"{MPI.COMM_WORLD.rank} {ranks}\\n".encode())
    """)
    first, second = "0,3", "1,2,4"
    shared = launched(lines["MPICH from 5.0.2"], shlex.join(program))
    assert shared == [first, second, second, first, second]
