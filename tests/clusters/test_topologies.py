import warnings
from pathlib import Path

import pytest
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
FORMS = {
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
    assert distances(write("t.yaml", flat)) == [0, 1, 1, 1]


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
        (YAML.replace("tree:", "ring:"), "line 3: 'ring' is not read here"),
        ("- topology: t\n  tree: &loop\n    switches: [*loop]\n", "'switches' is not read here"),
        ("topology: t\n", "line 1: expected a list"),
    ],
)
def test_errors_name_their_place(text, message):
    write("other", "\nInclude ./t\n")
    with pytest.raises(pm.InputError, match=message):
        distances(write("t", text))
