"""Files for hydra and Cray MPICH. tests/conda runs the former with the real mpiexec."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import run, write

import partmap as pm


def written(assignment, machine, launcher):
    pm.write_hostfile("out", assignment, machine, launcher)
    return Path("out").read_text().splitlines()


def test_a_machine_file_has_a_line_for_each_run_of_ranks():
    lines = written([2, 0, 1, 3, 4], pm.cluster(hosts="a:2,b:2,c:1"), "hydra")
    assert lines == ["b:1", "a:2", "b:1", "c:1", "#rankmap 0,1,1,0,3"]


def test_an_order_too_irregular_for_mpich_gets_a_warning():
    machine = pm.cluster(hosts="n[1-500]", cores_per_node=4)
    with warnings.catch_warnings(action="error"):
        written(range(2000), machine, "hydra")
    with pytest.warns(pm.errors.InputWarning, match="MPICH's mpiexec may crash"):
        written(np.random.default_rng(0).permutation(2000), machine, "hydra")


@given(st.lists(st.integers(1, 4), min_size=4, max_size=4), st.data())
def test_crays_order_fills_the_jobs_nodes_and_cores_in_turn(counts, data):
    # The switches number the PEs in another order than the job lists its hosts.
    topology = write("t.conf", "SwitchName=a Nodes=n[3,1]\nSwitchName=b Nodes=n[2,0]")
    slots = [(f"n{node}", core) for node, count in enumerate(counts) for core in range(count)]
    machine = pm.cluster(hosts=[host for host, _ in slots], slurm_topology=topology)
    pes = data.draw(st.permutations(range(machine.num_pes)))
    order = map(int, ",".join(written(pes, machine, "cray")).split(","))
    assert [(machine.hosts[pes[rank]], machine.slots[pes[rank]]) for rank in order] == slots


def test_crays_order_is_refused_where_the_launcher_would_count_otherwise(monkeypatch):
    machine = pm.cluster(hosts="a,b", cores_per_node=3)
    assert written([4, 0, 3, 2], machine, "cray") == ["1,3", "2,0"]
    with pytest.raises(pm.InputError, match="a would run 3 and b 1"):
        written([0, 1, 2, 3], machine, "cray")
    assert Path("out").read_text() == "1,3\n2,0\n"
    monkeypatch.setenv("SLURM_JOB_NODELIST", "b,a")
    assert written([4, 0, 3, 2], machine, "cray") == ["2,0", "1,3"]
    monkeypatch.setenv("SLURM_JOB_NODELIST", "a,b,c")
    with pytest.raises(pm.InputError, match="and c 0"):
        written([4, 0, 3, 2], machine, "cray")


def test_the_command_prints_the_launchers_own_lines():
    pm.write_graph("g.graph", pm.generate.grid([4]))
    line = "-m partmap map g.graph --method block --json --launcher"
    command = sys.executable, *line.split()
    flags = "--hosts", "a:2,b:2", "--cores-per-rank", "3", "--hostfile", "an order"
    variables = "MPICH_RANK_REORDER_METHOD=3 MPICH_RANK_REORDER_FILE='an order'"
    assert json.loads(run(*command, "cray", *flags).stdout)["launch"] == {
        "Cray with Slurm": f"{variables} srun --ntasks=4 --cpus-per-task=3 "
        "--distribution=block:block --nodes=2 --ntasks-per-node=2",
        "Cray with PALS": f"{variables} mpiexec -n 4 --ppn 2 --depth 3 --cpu-bind depth",
    }
    assert Path("an order").read_text() == "0,1\n2,3\n"
    assert json.loads(run(*command, "hydra", *flags).stdout)["launch"] == {
        "MPICH, Intel MPI": "mpiexec -n 4 -machinefile 'an order'"  # no host has two lines
    }
    assert "hydra" in run(*command, "mpich", *flags, status=2).stderr
    assert "--hostfile" in run(*command, "hydra", *flags[:2], status=2).stderr
