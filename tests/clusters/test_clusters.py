import os
import sys
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, edges, mpirun, needs_tool, run, write

import partmap as pm
from partmap.clusters.hosts import expand

NODE = ROOT / "tests" / "data" / "node.xml"
FAT_TREE = """
    SwitchName=leaf0 Nodes=n[01-03] LinkSpeed=100  # a comment
    switchname=leaf1 nodes=n[04-05],\\
        gpu1
    SwitchName=leaf2 Nodes=n[06-08]
    SwitchName=spine0 Switches=leaf[0-1]
    SwitchName=spine1 Switches=leaf[0-1]
    SwitchName=top Switches=spine[0-1],leaf2
"""


def distances_from(machine, pe=0):
    return machine.distance(pe, np.arange(machine.num_pes)).tolist()


def test_hwloc_leaves_out_what_is_disallowed_and_collapses_levels():
    machine = pm.cluster(hwloc=NODE)
    assert distances_from(machine) == [0, 1, 10, 100, 100]
    assert distances_from(machine, 4) == [100, 100, 100, 1, 0]
    assert (machine.hosts, machine.slots.tolist()) == (("node7",) * 5, [0, 1, 2, 3, 4])
    assert pm.cluster(hwloc=NODE, hardware_threads=True).num_pes == 9


@needs_tool("lstopo-no-graphics")
def test_hwloc_as_lstopo_writes_it():
    run("lstopo-no-graphics", "-i", "pack:3 numa:1 l3:2 l2:4 core:1 pu:2", "made.xml")
    assert pm.cluster(hwloc="made.xml").sizes == [4, 2, 3]
    assert pm.cluster(hwloc="made.xml", hardware_threads=True, hosts="a,b").sizes == [2, 4, 2, 3, 2]
    run("lstopo-no-graphics", "here.xml")
    assert pm.read_machine("here.xml").num_pes == int(run("hwloc-calc", "-N", "core", "all").stdout)


def test_host_lists():
    assert expand("a[08-10,3]x[1-2], b") == [
        f"a{i}x{j}" for i in ("08", "09", "10", "3") for j in (1, 2)
    ] + ["b"]
    for bad in (
        "a[1-",
        "a[3-1]",
        "a;rm",
        "-oProxy",
        "a=b",
        "$(x)",
        "n[1-99999999999]",
        ["a\nrank 0=b"],
        ["a\n"],
    ):
        with pytest.raises(pm.InputError):
            expand(bad)


def test_a_slurm_tree_is_cut_down_to_the_job(monkeypatch):
    write("t.conf", FAT_TREE)
    assert distances_from(pm.cluster(slurm_topology="t.conf")) == [
        0,
        1,
        1,
        10,
        10,
        10,
        100,
        100,
        100,
    ]
    monkeypatch.setenv("SLURM_JOB_NODELIST", "gpu1,n[02-03]")
    job = pm.cluster(slurm_topology="t.conf", cores_per_node=2, distances="1:5:9")
    assert (job.hosts[::2], distances_from(job)) == (("n02", "n03", "gpu1"), [0, 1, 5, 5, 9, 9])
    assert job.launch_order().tolist() == [4, 5, 0, 1, 2, 3]
    assert pm.cluster(slurm_topology="t.conf", hwloc=NODE, hosts="n[01,06]").num_pes == 10


def test_slurm_blocks():
    blocks = "".join(f"BlockName=b{i} Nodes=n[{2 * i}-{2 * i + 1}]\n" for i in range(8))
    assert pm.cluster(slurm_topology=write("t.conf", blocks + "BlockSizes=2,8\n")).sizes == [
        2,
        4,
        2,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SwitchName=a Nodes=x\n", "host n1 is not in this topology"),
        ("SwitchName=a Switches=b\n", "line 1: the switch b is not defined"),
        ("SwitchName=a Switches=b\nSwitchName=b Switches=a\n", "beneath itself"),
        ("\nSwitchName=a Node=n1\n", "line 2: 'Node' is not a setting"),
        ("BlockName=a Nodes=n1\nBlockSizes=2,6\n", "line 2: .*powers of two"),
    ],
)
def test_damaged_topologies(text, message):
    with pytest.raises(pm.InputError, match=message):
        pm.cluster(slurm_topology=write("t.conf", text), hosts="n1")


@pytest.mark.parametrize(
    "machine",
    [
        pm.cluster(hwloc=NODE, hosts="b,a"),
        pm.Machine.torus("2x3", speeds=[1, 2, 3, 4, 5, 6.5]),
        pm.Machine.from_distances([[0, 2.5], [2.5, 0]]),
    ],
)
def test_machine_files(machine):
    pm.write_machine("m.json", machine)
    again = pm.read_machine("m.json")
    assert distances_from(again, 1) == distances_from(machine, 1)
    assert (again.speeds == machine.speeds).all()
    assert getattr(again, "hosts", None) == getattr(machine, "hosts", None)


def test_traffic_adds_both_directions_past_32_bits():
    assert edges(pm.read_graph(write("t.mat", "7 5000000000\n6000000001 0\n"))) == {
        (0, 1): 11000000001
    }
    profile = "# POINT TO POINT\nE\t{}\t{}\t5000000000 bytes\t1 msgs sent\t0,1\n"
    profile += "D\tMPI_COMM_WORLD\tprocs: 0,1\n"
    write("run.0.prof", profile.format(0, 1))
    with pytest.raises(pm.InputError, match="rank 1 is missing"):
        pm.read_graph("run")
    write("run.1.prof", profile.format(1, 0))
    assert all(
        edges(pm.read_graph(name)) == {(0, 1): 10**10} for name in ("run", ".", "run.1.prof")
    )


def test_launcher_files():
    machine = pm.cluster(hosts="n[1-2]", cores_per_node=2)
    pm.write_rankfile("ranks", [3, 0, 2], machine)
    pm.write_hostfile("hosts", [3, 0, 2], machine)
    assert Path("ranks").read_text() == "rank 0=n2 slot=1\nrank 1=n1 slot=0\nrank 2=n2 slot=0\n"
    assert Path("hosts").read_text() == "n2\nn1\nn2\n"
    with pytest.raises(pm.InputError, match="host names"):
        pm.write_rankfile("ranks", [0], pm.Machine.hierarchy("2"))


@needs_tool("lstopo-no-graphics")
def test_profile_map_and_relaunch():
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    said = run("sh", ROOT / "examples" / "mpi_loop.sh", env=os.environ | {"PATH": path}).stdout
    ranks = len(Path("rankfile").read_text().splitlines())
    assert min(edges(pm.read_graph("profile")).values()) > 0
    for rank, pe in enumerate(Path("ranks.map").read_text().split()):
        threads = run("hwloc-calc", "--physical-output", "-I", "pu", f"core:{pe}").stdout.strip()
        assert f"rank {rank} of {ranks} runs on {sorted(map(int, threads.split(',')))}" in said


def test_a_rankfile_overrides_the_default_order():
    cores = len(os.sched_getaffinity(0))
    pm.write_rankfile("ranks", [cores > 1, 0], pm.cluster(hosts="localhost", cores_per_node=2))
    show = "import os; rank = os.environ['OMPI_COMM_WORLD_RANK']"
    show += "; os.write(1, f'{rank} {min(os.sched_getaffinity(0))};'.encode())"
    flags = "--map-by", "rankfile:file=ranks:hwtcpus"
    said = mpirun(2, sys.executable, "-c", show, flags=flags).stdout
    first = dict(item.split() for item in said.split(";") if item.strip())
    assert (first["0"] > first["1"]) == (cores > 1)
