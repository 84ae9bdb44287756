"""Other programs' lists of hosts, the two names of a host, and what newer schedulers do."""

import os
from collections import Counter
from pathlib import Path

import pytest
from support import write

import partmap as pm

pytestmark = pytest.mark.filterwarnings("error::partmap.errors.InputWarning")


def slots(text):
    return Counter(pm.cluster(hosts=Path(write("list", text))).hosts)


def answering(monkeypatch, command, text, **variables):
    Path(write(command, f"#!/bin/sh\n{text}\n")).chmod(0o755)
    for name, value in (variables | {"PATH": f"{Path.cwd()}:{os.environ['PATH']}"}).items():
        monkeypatch.setenv(name, value)


@pytest.mark.parametrize(
    "text",
    [
        "group main ++cpus 2\nhost a\nhost b ++cpus 1 ++shell ssh\n",
        "a 2 all.q@a UNDEFINED\nb 1 all.q@b <NULL>\n",
        "host\tslots\na\t2\nb\t1\n",
        "a np=2\nbob@b\n",
        "a\nb\na.example.org\n",
    ],
)
def test_keywords_queues_and_full_names_are_no_further_hosts(text):
    assert slots(text) == {"a": 2, "b": 1}


def test_totals_and_unknown_keywords_are_named():
    with pytest.warns(pm.InputWarning, match="'Total' was taken for a total"):
        assert slots("host,slots\na,2\nb,1\nTotal,3\n") == {"a": 2, "b": 1}
    with pytest.warns(pm.InputWarning, match="'server' starts each line"):
        slots("server a\nserver b\n")
    assert len(slots("a.east\na.west\na\n10.0.0.1\n10.0.0.2\n")) == 5


def test_a_job_and_a_topology_know_a_host_by_either_name(monkeypatch):
    job = {"SLURM_JOB_NODELIST": "n[1-2]", "SLURM_TASKS_PER_NODE": "2(x2)"}
    answering(monkeypatch, "scontrol", "", **job)
    write("topology", "SwitchName=s Nodes=n1.lab,n2.lab\n")
    machine = pm.cluster(hosts="n1.lab,n2.lab", cores_per_node=8, slurm_topology="topology")
    assert machine.hosts == ("n1", "n1", "n2", "n2")


@pytest.mark.parametrize(
    ("settings", "order"),
    [("26.05.1", "1324"), ("25.11.2", "1234"), ("26.05.1 CR_NO_DIST_TOPO_BLOCK", "1234")],
)
def test_a_newer_slurm_fills_the_nodes_switch_by_switch(monkeypatch, settings, order):
    tree = "SwitchName=a Nodes=n[1,3]\nSwitchName=b Nodes=n[2,4]\nSwitchName=c Switches=a,b"
    text = f'[ "$2" = config ] && echo "SLURM_VERSION = {settings}" || echo "{tree}"'
    answering(monkeypatch, "scontrol", text, SLURM_JOB_NODELIST="n[1-4]")
    machine = pm.cluster()
    assert "".join(machine.hosts[pe][1] for pe in machine.launch_order()) == order
    pm.write_hostfile("order", range(4), machine, "cray")
    assert "".join(machine.hosts[int(r)][1] for r in Path("order").read_text().split()) == order


@pytest.mark.parametrize(
    "line", ["schedselect = 1:ncpus=16:mpiprocs=2", "Resource_List.ncpus = 16"]
)
def test_a_sites_default_cpus_under_pbs(monkeypatch, line):
    text = f"echo 'Resource_List.select = 1:mpiprocs=2'; echo '{line}'"
    answering(monkeypatch, "qstat", text, PBS_JOBID="7", PBS_NODEFILE=write("nodes", "a\na\n"))
    assert pm.cluster().core_sets().shape == (2, 8)
