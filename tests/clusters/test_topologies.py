import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import write

import partmap as pm

LEAVES = "SwitchName=a Nodes=n[1,3]\nSwitchName=b Nodes=n[2,4]\n"
TOP = "SwitchName=top Switches=a,b\n"
YAML = """\
- topology: fabric
  cluster_default: true
  tree:
    switches:
      - switch: top
        children: a,b,spare
      - switch: a
        nodes: n[1,3]
      - {switch: b, nodes: [n2, n4]}
      - switch: spare
"""
TORUS = """\
- topology: t
  torus3d:
    toruses:
    - name: p
      dims: {x: 4, y: 1, z: 1}
      nodes: n[1,3,2,4]
      placements: [{dims: {x: 2, y: 1, z: 1}, anchor_seed: {x: 0, y: 0, z: 0}}]
"""
REGIONS = """\
- topology: t
  torus3d:
    toruses:
    - name: p
      dims: {x: 2, y: 4, z: 1}
      regions:
      - {anchor: {x: 0, y: 0, z: 0}, dims: {x: 2, y: 2, z: 1}, nodes: "n1,a,n3,b"}
      - anchor: {x: 0, y: 2, z: 0}
        nodes: n2,n4,c,d
        dims: {x: 2, y: 2, z: 1}
"""
FORMS = {
    "a torus": TORUS,
    "a torus in regions": REGIONS,
    "a ring": "- topology: t\n  enable_one_node_select: true\n  ring:\n    rings:\n"
    "    - ring: r\n      nodes: n[1,3,2,4]\n    - ring: spare",
    "a job that wraps round its ring": "RingName=r Nodes=n[3,2,4,5-8,1] RingSize=8",
    "two rings": "RingName=a Nodes=n[1,3]\nRingName=b Nodes=n[2,4]",
    "scontrol's tori": "TorusName=a Dims=2x1x1 Nodes=n[1,3]\n"
    "  TorusName=a PlacementDims=2x1x1(2) Anchors=1\nTorusName=b Dims=2x1x1 Nodes=n[2,4]",
    "colons": "SwitchName=r:1 Nodes=n[1,3]\nSwitchName=r:2 Nodes=n[2,4]\n"
    "SwitchName=r:top Switches=r:[1-2]",
    "empty leaves": LEAVES + "SwitchName=c\nSwitchName=d Nodes= LinkSpeed=1\n"
    "SwitchName=top Switches=c,a,b,d",
    "a host of both": LEAVES.replace("]", "],disks") + TOP,
    "a second rail": LEAVES + LEAVES.replace("=a", "=c").replace("=b", "=d") + TOP,
    "a management leaf": "SwitchName=all Nodes=n[1-9]\n" + LEAVES + TOP,
    "a leaf of both": LEAVES + "SwitchName=io Nodes=disks\nSwitchName=p Switches=io,a\n"
    "SwitchName=q Switches=io,b",
    "scontrol": LEAVES.replace(" N", " Level=0 LinkSpeed=1 N")
    + "SwitchName=c Level=0 LinkSpeed=1 Nodes=(null)\n"
    "SwitchName=top Level=1 LinkSpeed=1 Nodes=n[1-4] Switches=a,b,c",
    "scontrol's blocks": "BlockName=b1 BlockIndex=0 Nodes=n[1,3] BlockSize=2\n"
    "BlockName=b2 BlockIndex=1 Nodes=n[2,4] BlockSize=2\n"
    "AggregatedBlock=b[1-2] BlockIndex=2 Nodes=n[1-4] BlockSize=4",
    "yaml": YAML,
    "yaml blocks": "- topology: t\n  block:\n    block_sizes: [2, 4]\n    blocks:\n"
    "    - block: a\n      nodes: n[1,3]\n    - block: b\n      nodes: n[2,4]",
}


def distances(path, hosts="n[1-4]"):
    """From n1 to each of n1 to n4."""
    machine = pm.cluster(slurm_topology=path, hosts=hosts)
    return machine.distance(machine.hosts.index("n1"), machine.launch_order()).tolist()


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_two_switches(form):
    with warnings.catch_warnings(action="error", category=pm.errors.InputWarning):
        assert distances(write("topology", FORMS[form])) == [0, 10, 1, 10]


def test_a_leaf_outside_the_job_does_not_join_two_pods():
    text = "".join(f"SwitchName=l{i} Nodes=n{i}\n" for i in range(1, 6))
    text += "SwitchName=p Switches=l[5,1,3]\nSwitchName=q Switches=l[5,2,4]\n"
    assert distances(write("t.conf", text)) == [0, 10, 1, 10]


def test_a_job_host_under_two_leaves_counts_under_the_first():
    with pytest.warns(pm.errors.InputWarning, match="line 2: n3 is under both a and b"):
        assert distances(write("t.conf", LEAVES.replace("2,4", "2-4") + TOP)) == [0, 10, 1, 10]


def test_includes_lie_beside_the_file_that_names_them(monkeypatch):
    monkeypatch.setenv("SLURM_CLUSTER_NAME", "big")
    Path("etc/racks").mkdir(parents=True)
    for name, line in zip("ab", LEAVES.splitlines(), strict=True):
        write(f"etc/racks/{name}.leaf", line)
    write("etc/racks/big.conf", "include *.leaf  # all of them\n")
    assert distances(write("etc/t.conf", "Include\tracks/%c.conf\n" + TOP)) == [0, 10, 1, 10]


def test_yaml_takes_the_clusters_default():
    flat = "- topology: plain\n  flat: true\n"
    with pytest.warns(pm.errors.InputWarning, match="of its 2 topologies, fabric is used"):
        assert distances(write("t.yaml", flat + YAML)) == [0, 10, 1, 10]
    for form in "true", "{}", "{alpha_step_rank: true}":
        assert distances(write("t.yaml", flat.replace("true", form))) == [0, 1, 1, 1]


@given(st.tuples(*[st.integers(1, 6)] * 3), st.data())
def test_close_nodes_of_a_torus_are_few_hops_apart(shape, data):
    x, y, z = shape
    nodes = data.draw(st.lists(st.integers(0, x * y * z - 1), min_size=1, max_size=12, unique=True))
    text = TORUS.replace("x: 4, y: 1, z: 1", f"x: {x}, y: {y}, z: {z}")
    path = write("t.yaml", text.replace("1,3,2,4", f"0-{x * y * z - 1}"))
    machine = pm.cluster(slurm_topology=path, hosts=[f"n{node}" for node in nodes])
    assert sorted(machine.hosts) == sorted(f"n{node}" for node in nodes)
    whole = pm.cluster(slurm_topology=path)
    places = np.array([int(host[1:]) for host in whole.hosts])
    hops = pm.Machine.torus([z, y, x]).distance(places[:, None], places)
    pes = np.arange(whole.num_pes)
    closest = whole.distance(pes[:, None], pes) == 1
    assert hops[closest].max(initial=0) <= 3  # a box of 2 x 2 x 2
    assert closest.any() == (x * y * z > 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Include t\n", "t, line 1: the includes loop"),
        (LEAVES + "Include other\n", "other, line 2: the includes loop: t "),
        ("Include gone\n", "line 1: the included file gone does not exist"),
        ("Include %c.conf\n", "SLURM_CLUSTER_NAME"),
        ("SwitchName=a Nodes=n1 Nodes=n2\n", "line 1: Nodes= is given twice"),
        (LEAVES + "SwitchName=c Nodes=n5 Switches=a\n", "line 3: .*not both"),
        (LEAVES + "BlockName=c Nodes=n5\n", "line 3: .*switches or blocks"),
        (YAML.replace("nodes: n[", "node: n["), "line 8: 'node' is not read here"),
        (YAML.replace("a,b,", "a,x,"), "line 5: the switch x is not defined"),
        (YAML.replace("n4]}", "n4}"), "line 9: not valid YAML"),
        (YAML.replace("tree:", "cube:"), "line 3: 'cube' is not read here"),
        (YAML + "  flat: true\n", "line 1: .*exactly one of"),
        (TORUS.replace("n[1,3,2,4]", "n[1-5]"), "line 6: 5 nodes do not fill 4x1x1"),
        (TORUS.replace("x: 4", "x: 0"), "line 5: x, y and z must be whole numbers from 1"),
        (TORUS.replace(", z: 1", ""), "line 5: expected an entry with z:"),
        (REGIONS.replace("x: 0, y: 2", "x: 0, y: 3"), "line 10: .*past the end"),
        (REGIONS.replace("x: 0, y: 2", "x: 0, y: 1"), "line 10: .*overlaps"),
        (REGIONS + "      nodes: n1\n", "line 4: .*nodes or regions"),
        ("- topology: t\n  tree: &loop\n    switches: [*loop]\n", "'switches' is not read here"),
        ("topology: t\n", "line 1: expected a list"),
    ],
)
def test_errors_name_their_place(text, message):
    write("other", "\nInclude ./t\n")
    with pytest.raises(pm.InputError, match=message):
        distances(write("t", text))
