"""A job's shape and its ranks' cores. tests/clients has the same against a real Slurm."""

import json
import os
import sys
import warnings
from collections import Counter
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import run, write

import partmap as pm
from partmap.errors import InputWarning


def node(sockets, threads=1, tail=""):
    """Write hwloc's XML. Each socket is a list of its caches' numbers of cores."""
    bits = iter(range(10**6))

    def thread():
        bit = next(bits)
        return f'<object type="PU" cpuset="{1 << bit % 32:#x}{",0x0" * (bit // 32)}"/>'

    def wrap(kind, children):
        return f'<object type="{kind}">{"".join(children)}</object>'

    def cache(cores):
        return wrap(
            "L3Cache", [wrap("Core", [thread() for _ in range(threads)]) for _ in range(cores)]
        )

    machine = wrap("Machine", [wrap("Package", map(cache, socket)) for socket in sockets])
    return write("node.xml", f'<topology version="2.0">{machine}{tail}</topology>')


@pytest.fixture
def job(monkeypatch):
    """Enter a job on n1 to n3. The only scontrol in reach is the one that a test writes."""
    monkeypatch.setenv("PATH", os.getcwd())

    def enter(tasks, cpus, width=1):
        values = {"JOB_NODELIST": "n[1-3]", "TASKS_PER_NODE": tasks, "JOB_CPUS_PER_NODE": cpus}
        for name, value in (values | {"CPUS_PER_TASK": width, "JOB_ID": 7}).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))

    return enter


def slots(assignment, machine):
    pm.write_rankfile("ranks", assignment, machine)
    return [line.partition("=")[2] for line in Path("ranks").read_text().splitlines()]


def test_detail_never_adds_tasks(job):
    job("4,1(x2)", "4,1(x2)")
    flat = write("t.conf", "SwitchName=s Nodes=n[1-9]")
    for detail in {}, {"cores_per_node": 8}, {"hwloc": node([[3], [3]])}, {"slurm_topology": flat}:
        assert Counter(pm.cluster(**detail).hosts) == {"n1": 4, "n2": 1, "n3": 1}
    assert pm.cluster(hosts="n3,n1", cores_per_node=2).hosts == ("n3", "n1", "n1")
    assert pm.cluster(hosts="other", cores_per_node=8).num_pes == 8
    assert pm.read_machine("node.xml").num_pes == 6


def test_cpus_per_task_may_be_hardware_threads(job):
    job("2(x3)", "8(x3)", 4)
    assert slots([0, 1], pm.cluster()) == ["n1 slot=0-3", "n1 slot=4-7"]
    assert slots([0, 1], pm.cluster(hwloc=node([[2], [2]], 2))) == ["n1 slot=0-1", "n1 slot=2-3"]
    assert slots([1], pm.cluster(hwloc="node.xml", hardware_threads=True)) == ["n1 slot=4-7"]


@pytest.mark.parametrize(
    ("answer", "levels"),
    [
        ("echo SwitchName=a Nodes=n1,n3; echo SwitchName=b Nodes=n2", 3),
        ("echo SwitchName=a Nodes=n1,n3", 2),
        ("echo RingName=r Nodes=n1,n2,n3", 3),
        ("echo CubeName=c Nodes=n1,n2,n3", 2),
        ("exit 1", 2),
    ],
)
def test_scontrol_is_used_where_it_answers(job, answer, levels):
    job("2(x3)", "2(x3)")
    os.chmod(write("scontrol", f"#!/bin/sh\n{answer}\n"), 0o755)
    machine = pm.cluster()
    assert machine.num_levels == levels
    assert ("no switches known" in machine.origin) == (levels == 2)


SCONTROL = """#!/bin/sh
case "$*" in
"--all show partition gpu") printf 'PartitionName=gpu\\n   Topology=pods\\n   State=UP\\n';;
"--all show partition "*) printf 'PartitionName=cpu\\n   State=UP\\n';;
"show topology") echo SwitchName=a Nodes=n1,n2; echo SwitchName=b Nodes=n3;;
"show topology pods") {pods};;
"show topoconf") /bin/cat t.yaml;;
esac
"""
TOPOLOGIES = """%YAML 1.1
---
- topology: fabric
  cluster_default: true
  flat: {}
  ring: {}
  tree:
    switches: [{switch: a, nodes: "n1,n2"}, {switch: b, nodes: n3}]
- topology: pods
  flat: {alpha_step_rank: false}
  tree: {}
  torus3d:
    toruses: [{name: p, dims: {x: 6, y: 1, z: 1}, nodes: "n1,n4,n2,n3,n5,n6", regions: []}]
"""


def neighbours(machine):
    """The two hosts that are closest together."""
    pairs = combinations(range(machine.num_pes), 2)
    return {machine.hosts[pe] for pe in min(pairs, key=lambda pair: machine.distance(*pair))}


@pytest.mark.parametrize(
    ("pods", "closest"),
    [
        ("echo BlockName=a Nodes=n1,n3; echo BlockName=b Nodes=n2", {"n1", "n3"}),
        ("echo TorusName=p Dims=6x1x1 'Nodes=n[1-6]'", {"n2", "n3"}),
    ],
)
def test_a_partition_has_its_own_topology(job, monkeypatch, pods, closest):
    job("1(x3)", "1(x3)")
    write("t.yaml", TOPOLOGIES)
    os.chmod(write("scontrol", SCONTROL.format(pods=pods)), 0o755)
    monkeypatch.setenv("SLURM_JOB_PARTITION", "cpu")
    assert neighbours(pm.cluster()) == {"n1", "n2"}
    monkeypatch.setenv("SLURM_JOB_PARTITION", "gpu")
    with warnings.catch_warnings(action="error", category=InputWarning):
        assert neighbours(pm.cluster()) == closest
        assert neighbours(pm.cluster(slurm_topology="t.yaml")) == {"n2", "n3"}
    with pytest.warns(InputWarning, match="lacks the partition's topology pods; fabric is used"):
        pm.cluster(slurm_topology=write("old.yaml", TOPOLOGIES.replace("pods", "old")))


def test_the_default_topology_never_stands_in_for_the_partitions(job, monkeypatch):
    job("1(x3)", "1(x3)")
    monkeypatch.setenv("SLURM_JOB_PARTITION", "gpu")
    os.chmod(write("scontrol", SCONTROL.format(pods="exit 1")), 0o755)
    assert "no switches known" in pm.cluster().origin


def test_slots_and_tasks_both_limit_a_host(job):
    job("4,1(x2)", "4,1(x2)")
    assert Counter(pm.cluster(hosts="n1:2,n2:2").hosts) == {"n1": 2, "n2": 1}


def test_a_job_that_cannot_be_so(job):
    for tasks, message in ("4,1", "has 2 counts, where 3"), ("4,1(2)", "not a count"):
        job(tasks, "4(x3)")
        with pytest.raises(pm.InputError, match=f"SLURM_TASKS_PER_NODE=.*{message}"):
            pm.cluster()
    job("4,1(x2)", "4,1(x2)")
    with pytest.raises(pm.InputError, match="needs 2 cores, but Slurm job 7 has 1 on n2"):
        pm.cluster(cores_per_rank=2)


def test_no_node_is_overloaded_in_silence(job):
    before = pm.cluster(hosts="n[1-3]", cores_per_node=4)
    job("4,1(x2)", "4,1(x2)")
    with pytest.raises(pm.InputError, match="n2 would run 2 ranks, but Slurm job 7 allots it 1"):
        pm.write_hostfile("hosts", [4, 4], pm.cluster())
    with pytest.warns(InputWarning, match="n2 would run 2 ranks"):
        pm.write_hostfile("hosts", [4, 5], before)


def test_ranks_of_a_whole_node_take_its_cores_in_turn():
    assert slots([1, 0, 1], pm.cluster(hosts="a,b")) == ["b slot=0", "a slot=0", "b slot=1"]
    assert slots([1, 1], pm.cluster(hosts="a,b", cores_per_rank=3)) == ["b slot=0-2", "b slot=3-5"]
    pm.write_machine("m.json", pm.cluster(hosts="a,b", cores_per_node=2, cores_per_rank=2))
    with pytest.warns(InputWarning, match="2 on slot 0-1 of b"):
        slots([1, 1], pm.read_machine("m.json"))


def test_sockets_are_straddled_only_for_want_of_room(job):
    machine = pm.cluster(hwloc=node([[3], [3]]), hosts="a", cores_per_rank=2)
    assert slots([0, 1], machine) == ["a slot=0-1", "a slot=3-4"]
    assert machine.num_pes == 2
    job("3,2,1", "6,4,2", 2)
    assert pm.cluster(hwloc="node.xml").cores.tolist() == [
        *([0, 1], [3, 4], [2, 5]),
        *([0, 1], [3, 4]),
        [0, 1],
    ]


@given(
    st.lists(st.lists(st.integers(1, 5), min_size=1, max_size=3), min_size=1, max_size=3), st.data()
)
def test_sets_of_cores_are_disjoint_and_as_far_apart_as_their_cores(sockets, data):
    sizes = list(map(sum, sockets))
    width = data.draw(st.integers(1, sum(sizes)))
    machine = pm.cluster(hwloc=node(sockets), cores_per_rank=width)
    sets = machine.core_sets()
    assert sets.shape[1] == width and len(set(sets.ravel())) == sets.size
    if width <= max(sizes):
        homes = np.repeat(np.arange(len(sizes)), sizes)[sets]
        assert (homes == homes[:, :1]).all()
        assert len(sets) == sum(size // width for size in sizes)
        pes = np.arange(len(sets))
        apart, same = machine.distance(pes[:, None], pes), homes[:, :1] == homes[:, 0]
        assert apart[same].max() < apart[~same].min(initial=10**9)


def test_hybrid_machines_are_saved():
    machine = pm.cluster(hwloc=node([[2], [2]], 2), hardware_threads=True, cores_per_rank=4)
    pm.write_machine("m.json", machine)
    again = pm.read_machine("m.json")
    assert again.hardware_threads and again.cores.tolist() == [[0, 1, 2, 3], [4, 5, 6, 7]]
    content = json.loads(Path("m.json").read_text())
    assert content["version"] == 2
    for cores in [[0, 1]], [[0, 1], [4]], [[0, 1], [5, 6]], [[0, 0], [4, 5]], 3:
        with pytest.raises(pm.InputError, match=r"m\.json"):
            pm.read_machine(write("m.json", json.dumps(content | {"cores": cores})))


def test_cores_of_unequal_kinds():
    kinds = '<cpukind cpuset="0xf0"/><cpukind cpuset="0xf"><info name="CoreType" value="Big"/>'
    node([[4]], 2, kinds + "</cpukind>")
    with pytest.warns(InputWarning, match=r"unequal kinds: 2-3; 0-1 \(CoreType=Big\)"):
        assert pm.cluster(hwloc="node.xml").speeds.tolist() == [1] * 4
    flags = "--hwloc node.xml --hosts a,b --cores-per-rank 2 --core-speeds 3*2,1*2 --json"
    done = run(sys.executable, "-m", "partmap", "machine", *flags.split())
    assert (json.loads(done.stdout)["speeds"], done.stderr) == ([3, 1, 3, 1], "")


def test_the_command_makes_room_for_its_ranks_and_quotes_its_lines():
    pm.write_graph("g.graph", pm.generate.grid([3]))
    flags = f"--hwloc {node([[3], [3]])} --cores-per-rank 2 --method block --json --rankfile ranks"
    done = run(sys.executable, "-m", "partmap", "map", "g.graph", *flags.split(), "--hostfile=a b")
    assert json.loads(done.stdout)["launch"]["Slurm"] == (
        "SLURM_HOSTFILE='a b' srun --ntasks=3 --cpus-per-task=2 --distribution=arbitrary"
    )
    assert sorted(Path("ranks").read_text().split()[2::3]) == ["slot=0-1", "slot=2,5", "slot=3-4"]
