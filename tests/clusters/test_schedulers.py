"""Jobs of PBS, LSF and Flux, with the variables and answers that their manuals give; node files."""

import json
import os
import sys
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import run, write

import partmap as pm
from partmap.errors import InputWarning

SLOTS = {"n2": 3, "n1": 1, "n3": 3}
NODE_FILE = "n2\nn2\nn2\nn1\nn3\nn3\nn3\n"
RESOURCES = {
    "R_lite": [
        {"rank": "10,4", "children": {"core": "0-1,5", "gpu": "0"}},
        {"rank": "7", "children": {"core": "3"}},
    ],
    "nodelist": ["n[2,1]", "n3"],
}
FLUX = """#!/bin/sh
case "$*" in
"{asked}") /bin/cat R;;
"getattr jobid") echo f7;;
*) exit 1;;
esac
"""
JOBS = {
    "PBS": {"PBS_NODEFILE": "nodes", "PBS_JOBID": "7.server"},
    "LSF": {"LSB_MCPU_HOSTS": "n2 2 n1 1 n3 3 n2 1 ", "LSB_JOBID": "7"},
    "LSF, by slot": {"LSB_HOSTS": " ".join(NODE_FILE.split()), "LSB_JOBID": "7"},
    "Flux": {"FLUX_URI": "local://socket"},
    "Flux, in a task": {"FLUX_URI": "local://socket", "FLUX_JOB_ID": "f7"},
}


@pytest.fixture
def enter(monkeypatch):
    """Enter a job. The only flux and qstat in reach are those written here."""
    monkeypatch.setenv("PATH", os.getcwd())
    monkeypatch.delenv("NCPUS", raising=False)

    def enter(name, **more):
        write("nodes", NODE_FILE)
        write("R", json.dumps({"version": 1, "execution": RESOURCES}))
        asked = "job info f7 R" if "task" in name else "resource R"
        os.chmod(write("flux", FLUX.format(asked=asked)), 0o755)
        for variable, value in (JOBS[name] | more).items():
            monkeypatch.setenv(variable, value)

    return enter


def partmap(line, **options):
    return run(sys.executable, "-m", "partmap", *line.split(), **options)


@pytest.mark.parametrize("name", JOBS)
def test_the_job_is_the_machine(enter, name):
    enter(name)
    machine = pm.cluster()
    assert (Counter(machine.hosts), machine.host_order) == (SLOTS, tuple(SLOTS))
    assert machine.origin.startswith(f"{name.partition(',')[0]} job ") and "7" in machine.origin
    assert Counter(pm.cluster(cores_per_node=8).hosts) == SLOTS
    assert Counter(json.loads(partmap("machine --json").stdout)["hosts"]) == SLOTS
    with pytest.raises(pm.InputError, match=r"n1 would run 2 ranks, but .* allots it 1"):
        pm.write_hostfile("out", [3, 3], machine)


@pytest.mark.parametrize("name", ["PBS", "LSF", "Flux"])
def test_named_hosts_take_the_jobs_place(enter, name):
    enter(name)
    machine = pm.cluster(hosts="n1,n2", cores_per_node=4)
    assert machine.num_pes == 8
    with pytest.raises(pm.InputError, match="8 ranks for its 7 tasks; --hosts"):
        pm.write_hostfile("out", [0] * 8, pm.cluster())
    with pytest.warns(InputWarning, match="n1 would run 2 ranks"):
        pm.write_hostfile("out", [0, 1], machine)


@pytest.mark.parametrize(
    ("select", "width"),
    [
        ("2:ncpus=6:mem=1gb:mpi\n\tprocs=3+1:ncpus=4+1:ncpus=0:mem=1gb", 2),
        ("2:ncpus=3:mpiprocs=3+1:ncpus=1", 1),
        ("3:ncpus=6\n    Resource_List.ncpus = 18", 2),  # mpiprocs is left to the site
    ],
)
def test_a_rank_has_its_share_of_a_chunks_cpus(enter, select, width):
    enter("PBS", NCPUS="6")
    write("job", f"Job Id: 7.server\n    Resource_List.select = {select}\n    stime = 0\n")
    os.chmod(write("qstat", '#!/bin/sh\n[ "$*" = "-f 7.server" ] && /bin/cat job\n'), 0o755)
    assert pm.cluster().core_sets().shape == (7, width)


def test_without_qstat_a_line_is_a_rank_but_under_torque_a_core(enter):
    enter("PBS")
    write("nodes", "a\n" * 4)
    assert pm.cluster(cores_per_rank=2).num_pes == 2
    enter("PBS", NCPUS="6")
    assert pm.cluster().core_sets().shape == (7, 1)
    assert pm.cluster(cores_per_rank=2).core_sets().shape == (7, 2)


def test_wider_ranks_take_several_slots(enter):
    enter("LSF", LSB_MCPU_HOSTS="a 4 b 5")
    assert pm.cluster(cores_per_rank=2).hosts == ("a", "a", "b", "b")


def test_the_innermost_scheduler_counts(enter):
    enter("PBS")
    enter("Flux")
    assert pm.cluster().origin.startswith("Flux")
    enter("PBS", SLURM_JOB_NODELIST="n9")
    assert pm.cluster().hosts == ("n9",)


def test_a_job_that_cannot_be_read_stops_only_who_needs_it(enter):
    enter("PBS", PBS_NODEFILE="gone")
    with pytest.raises(pm.InputError, match="PBS_NODEFILE: gone: cannot be read"):
        pm.cluster()
    pm.write_hostfile("out", [1], pm.cluster(hosts="a,b"))
    assert Path("out").read_text() == "b\n"


@pytest.mark.parametrize(
    "answer",
    ["", "[]", "{", {"nodelist": ["n1"]}, {"R_lite": [{"rank": "0-99999999999", "children": {}}]}],
)
def test_flux_gives_no_resources(enter, answer):
    enter("Flux")
    write("R", answer if isinstance(answer, str) else json.dumps({"execution": RESOURCES | answer}))
    with pytest.raises(pm.InputError, match="FLUX_URI: flux resource R: "):
        pm.cluster()


@pytest.mark.parametrize(
    "text",
    [
        NODE_FILE,
        "n2\r\nn1\r\nn3\r\nn2\r\nn3\r\nn2\r\nn3",
        "# hydra\nn2:3 binding=user:0,2,4 user=me\n\nn1\nn3:2  # two\nn3:1\n",
        "n2 max_slots=8 slots=3\nn1 slots = 1\nn3\tmax-slots=3\n",
        "n2 3\nn1 1\nn3 3\n",
        '"n2",3\nn1;1\nn3*3\n',
        "n[2,1,3] n[2-3],n[2-3]\n",
        "# from a sheet\nHost,Slots\nn2,3\nn1,1\nn3,3\n",
        "NODELIST CPUS\nn2 3\nn1 1\nn3 3\n",
    ],
)
def test_node_files(text):
    for hosts in write("job", text), Path("job"):
        machine = pm.cluster(hosts=hosts)
        assert (Counter(machine.hosts), machine.host_order) == (SLOTS, tuple(SLOTS))
        assert machine.origin.startswith("3 hosts from job")


@given(st.lists(st.sampled_from("abcd"), min_size=1), st.integers(1, 5))
def test_repeated_hosts_are_slots_and_single_ones_are_filled(names, cores):
    counts, repeats = Counter(names), len(set(names)) < len(names)
    expected = {host: min(count, cores) if repeats else cores for host, count in counts.items()}
    for hosts in names, ",".join(names), write("job", "\n".join(names)):
        assert Counter(pm.cluster(hosts=hosts, cores_per_node=cores).hosts) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# none\n", "job: the host list is empty"),
        ("a\nb:0\n", "line 2: the slots of b"),
        ("a:two\n", "line 1: the slots of a must be a whole number"),
        ("a\n4\n", "line 2: expected a host or its slots"),
        ("a 2 3\n", "line 1: expected a host or its slots"),
        ("Our nodes\na:2\n", "line 1: expected each host with its slots"),
        ("host,slots,\na,4.0,\n", "line 2: expected each host with its slots"),
        ("a 2\nb 2 spare\n", "line 2: expected each host with its slots"),
        ("a slot=2\n", "line 1: .*'slot=2'"),
        (":2\n", "line 1: '' is not a valid host name"),
        ("a\n$(b)\n", "line 2: .*not a valid host name"),
    ],
)
def test_damaged_node_files(text, message):
    with pytest.raises(pm.InputError, match=message):
        pm.cluster(hosts=write("job", text))


def test_a_missing_file_is_no_host():
    for name in "nodes.txt", "hostfile", "run/job":
        with pytest.raises(pm.InputError, match=f"{name}: cannot be read"):
            pm.cluster(hosts=name)
    write("n1", "other\n")
    assert pm.cluster(hosts="n1,").hosts == ("n1",)


def test_open_mpis_host_without_slots_is_not_passed_over():
    with pytest.warns(InputWarning, match="b has no slots="):
        assert pm.cluster(hosts=write("job", "a slots=2\nb\n")).hosts == ("a", "a", "b")


def test_the_command_reads_a_node_file_and_never_replaces_it():
    write("job", "a\na\nb\nb\n")
    shown = json.loads(partmap("machine --hierarchy 2:2 --hosts job --json").stdout)
    assert shown["hosts"] == ["a", "a", "b", "b"]
    assert "3 PEs on a" in partmap("machine --hierarchy 3:2 --hosts job", status=2).stderr
    partmap("machine --hosts job -o job", status=2)
    assert Path("job").read_text() == "a\na\nb\nb\n"
