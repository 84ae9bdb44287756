"""Map inside a real allocation, run the launch line, and ask each rank where it is."""

import json
import os
import re
import shlex
import shutil
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import private_slurm
import pytest
from support import ROOT, needs_tool, run, write
from test_wrapper import SHOW, two_gpus

import partmap as pm

pytestmark = [
    needs_tool("slurmd"),
    pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="its daemons need root"),
]
# Each shape: salloc's flags, the tasks of its nodes, and the CPUs of a task.
SHAPES = {
    "whole": ("-N4 --exclusive", [4, 4, 4, 4], 1),
    "part": ("-N4 --ntasks-per-node=2", [2, 2, 2, 2], 1),
    "uneven": ("-N3 -n6", [4, 1, 1], 1),
    "hybrid": ("-N4 --ntasks-per-node=2 --cpus-per-task=2", [2, 2, 2, 2], 2),
}
WHERE = "sh -c 'echo $SLURM_PROCID $SLURMD_NODENAME ${SLURM_CPUS_PER_TASK:-1}'"


@pytest.fixture(scope="module")
def slurm():
    with private_slurm.started() as cluster:
        yield cluster


def write_teams(sizes):
    """Shuffled teams that talk much among themselves. Teams 0 and 1, and 2 and 3, talk a little."""
    teams = np.random.default_rng(1).permutation(np.repeat(np.arange(len(sizes)), sizes))
    traffic = 1000 * np.equal.outer(teams, teams) + 10 * np.equal.outer(teams // 2, teams // 2)
    np.fill_diagonal(traffic, 0)
    np.savetxt("ranks.csv", traffic, "%d", ",")
    return teams.tolist()


def map_and_launch(flags, number=0):
    """A piece of a job's script. It runs the very line that the summary prints."""
    return f"""
        partmap map ranks.csv --format traffic --hostfile hosts {flags} >{number}.said
        line=$(sed -n 's/^launch, Slurm *//p' {number}.said)
        eval "${{line%PROGRAM}}" {shlex.quote(WHERE)} >{number}.ran
    """


def where_they_ran(name):
    rows = sorted((int(r), host, int(cpus)) for r, host, cpus in map(str.split, lines(name)))
    assert [rank for rank, _, _ in rows] == list(range(len(rows)))
    return [host for _, host, _ in rows], {cpus for _, _, cpus in rows}


def lines(name):
    return Path(name).read_text().splitlines()


def check_teams(teams, hosts, tasks):
    assert sorted(Counter(hosts).values()) == sorted(tasks)
    homes = sorted(set(zip(teams, hosts, strict=True)))
    assert len(homes) == len(tasks), "a team is split"
    if len(tasks) == 4:
        assert {homes[0][1], homes[1][1]} in ({"n1", "n3"}, {"n2", "n4"})


@pytest.mark.parametrize("shape", SHAPES)
def test_ranks_run_where_they_were_mapped(slurm, shape):
    request, tasks, cpus = SHAPES[shape]
    teams = write_teams(tasks)
    run("lstopo-no-graphics", "-i", "pack:2 core:2 pu:2", "node.xml")
    details = "", "--cores-per-node 4", "--hwloc node.xml", f"--slurm-topology {slurm.topology}"
    script = "".join(map_and_launch(flags, number) for number, flags in enumerate(details))
    slurm.run("salloc", *request.split(), "sh", "-ec", script)
    for number, flags in enumerate(details):
        hosts, widths = where_they_ran(f"{number}.ran")
        check_teams(teams, hosts, tasks)
        assert widths == {cpus}
        switches = slurm.topology if "topology" in flags else "scontrol show topology"
        said = Path(f"{number}.said").read_text()
        assert re.search(rf"machine from +Slurm job \d+, .*switches from {switches}", said)


def test_the_wrapper_gives_sruns_ranks_their_gpus_and_cpus(slurm):
    seats = two_gpus("n1")[1]
    Path("ranks.csv").write_text("0,1,99,1\n1,0,1,99\n99,1,0,1\n1,99,1,0\n")  # not srun's own pairs
    show = shlex.quote(SHOW.replace("$0", "$SLURM_PROCID"))
    script = f"""
        partmap map ranks.csv --format traffic --hwloc node.xml --ranks-per-gpu 1 \\
            --hostfile hosts --wrapper bind -o pes >said
        line=$(sed -n 's/^launch, Slurm *//p' said)
        eval "${{line%PROGRAM}}" sh -c {shlex.quote(show)}
        ! srun --ntasks=4 ./bind true 2>refused
    """
    slurm.run("salloc", "-N2", "--ntasks-per-node=2", "sh", "-ec", script)
    for rank, pe in enumerate(lines("pes")):
        assert lines(f"rank{rank}") == [seats[int(pe) % 2]]
    assert "but was mapped to" in Path("refused").read_text()


def test_two_coupled_programs_start_where_they_were_placed_with_their_words_intact(slurm):
    request, tasks, _ = SHAPES["uneven"]
    pm.write_graph("g.graph", pm.generate.grid([8, 8]))
    Path("wall").write_text("".join(f"{56 + i} {i}\n" for i in range(8)))
    Path("say").write_text('echo "$SLURM_PROCID|$SLURMD_NODENAME|$1|$2"')
    words, ranks = ["it's %t", "$HOME;%o"], sum(tasks)
    flags = " ".join(
        f"--program {shlex.quote(shlex.join(['sh', 'say', c, w]))}"
        for c, w in zip("ab", words, strict=True)
    )
    script = f"""
        partmap copartition g.graph g.graph wall --parts {ranks - 2},2 {flags} -o run >said
        eval "$(sed -n 's/^launch, Slurm *//p' said)" >ran
    """
    slurm.run("salloc", *request.split(), "sh", "-ec", script)
    codes = [f"a|{words[0]}"] * (ranks - 2) + [f"b|{words[1]}"] * 2
    wanted = [f"{r}|{host}|{codes[r]}" for r, host in enumerate(lines("run.hosts"))]
    assert sorted(lines("ran")) == sorted(wanted)


def test_ranks_wider_than_the_jobs_tasks(slurm):
    teams = write_teams([2, 2])
    slurm.run("salloc", "-N2", "-n8", "sh", "-ec", map_and_launch("--cores-per-rank 2"))
    hosts, widths = where_they_ran("0.ran")
    check_teams(teams, hosts, [2, 2])
    assert widths == {2}


def test_more_ranks_than_tasks_are_refused(slurm):
    write_teams([4, 4])
    request = "-N2", "--ntasks-per-node=2", "-c2"
    done = slurm.run("salloc", *request, "sh", "-ec", map_and_launch(""), status=2)
    assert "8 ranks for its 4 tasks" in done.stderr
    assert not Path("hosts").exists()


@pytest.mark.parametrize("shape", ["uneven", "hybrid"])
def test_a_step_sees_the_whole_job(slurm, shape):
    request, tasks, cpus = SHAPES[shape]
    step = "srun", "-N1", "-n1", "-c1", "partmap", "machine", "--json"
    machine = json.loads(slurm.run("salloc", *request.split(), *step).stdout)
    assert sorted(Counter(machine["hosts"]).values()) == sorted(tasks)
    assert len(machine.get("cores", [[0]])[0]) == cpus


def test_the_manuals_job_script(slurm):
    manual = (ROOT / "docs" / "hpc.md").read_text()
    write("job.sh", re.search(r"```console\n(#!.*?)```", manual, re.S)[1])
    shutil.copymode(sys.executable, write("app", f"#!/bin/sh\n{WHERE} >>ran\n"))
    teams = write_teams([2, 2, 2, 2])
    slurm.run("sbatch", "--wait", "job.sh")
    hosts, widths = where_they_ran("ran")
    assert hosts == lines("hosts")
    check_teams(teams, hosts, [2, 2, 2, 2])
    assert widths == {2}
