"""`partmap run` is invisible to the program, whatever goes wrong."""

import os
import re
import shlex
import shutil
import signal
import socket
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pytest
import typer
from calls import (
    MESH,
    METIS,
    RUN,
    Build,
    Call,
    command,
    helpers,
    made,
    made_without_us,
    needs_metis,
    of_graph,
)
from support import eventually, run, write

import partmap as pm
from partmap.cli import app
from partmap.cli import run as run_command
from partmap.compiled import running

pytestmark = needs_metis
DEBIAN, PLAIN = Build(METIS), Build(METIS, is_sanitized=False)
KWAY = "METIS_PartGraphKway"
SLOW = "--preset", "strong"
LARGE = pm.generate.delaunay(60_000)


@pytest.fixture(autouse=True)
def _nothing_is_left(monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(Path("cache").absolute()))
    yield
    eventually(lambda: not helpers() and not list(Path().glob("cache/partmap/runs/*")), 10)


def launcher(*hosts, only=""):
    """Starts a rank on each of these pretended hosts, with the variables of MPICH's launcher."""
    ranks = [
        f'PMI_RANK={rank} PMI_SIZE={len(hosts)} PMI_HOSTNAME={host} {only * (host == "b")} "$@" &'
        for rank, host in enumerate(hosts)
    ]
    return "sh", "-c", " ".join([*ranks, "wait"]), "sh"


def started(*words):
    return subprocess.Popen(
        list(map(str, words)), stderr=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def test_streams_environment_and_status_are_the_programs():
    done = run(*RUN, "sh", "-c", "cat; echo oops >&2; exit 7", input="in", status=7)
    assert done.stdout == "in" and done.stderr.startswith("oops\npartmap: no call of METIS")
    plain, ours = (
        set(run(*before, "env", env={"PATH": os.defpath}).stdout.split()) for before in ((), RUN)
    )
    assert plain < ours and all(
        re.match("PARTMAP_|LD_PRELOAD|ASAN_", added) for added in ours - plain
    )
    masks = [run(*before, "grep", "^Sig[BI]", "/proc/self/status").stdout for before in ((), RUN)]
    assert masks[0] == masks[1]
    run(*RUN, "sh", "-c", "kill -SEGV $$", status=-signal.SIGSEGV)
    assert "cannot run nothing-like-it" in run(*RUN, "nothing-like-it", status=127).stderr


@pytest.mark.parametrize("sent", [signal.SIGTERM, signal.SIGUSR1, signal.SIGINT])
def test_a_signal_reaches_the_program(sent):
    code = f"import signal; signal.pthread_sigmask(signal.SIG_BLOCK, [{sent}]); print(flush=True); "
    code += f"exit(signal.sigwait([{sent}]))"
    with started(*RUN, sys.executable, "-c", code) as process:
        process.stdout.readline()
        process.send_signal(sent)
        assert process.wait(60) == sent


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "give either a command"),
        ("--preset quick true", "unknown preset"),
        ("--hierarchy 4:x true", "4:x"),
        ("--step-bytes much true", "much"),
        ("--deadline 0 true", "must be positive"),
    ],
)
def test_a_mistake_in_the_flags_is_found_before_the_program_starts(words, message):
    assert message in run(*RUN, *words.split(), status=2).stderr


def test_all_ranks_get_one_answer_for_where_they_run():
    hosts = "abababab"
    call = Call(KWAY, *[of_graph(MESH, 8)] * 8)
    [results], lines = made(DEBIAN, [call], "--step-bytes", "4kB", launcher=launcher(*hosts))
    assert len({(own["part"].tobytes(), own["random"]) for own in results}) == 1
    assert len(lines) == 1 and "8 ranks on 2 nodes" in lines[0]
    assert "partmap answered" in lines[0] and lines[0].endswith("asked 8 times")
    parts = results[0]["part"]
    assert pm.evaluate(MESH, parts % 2).cut < 1.25 * pm.partition(MESH, 2).cut


def test_a_given_machine_is_matched_to_the_ranks_by_their_hosts():
    flags = "--hosts", "b:2,a.example:3", "--objective", "cut"
    call = Call(KWAY, *[of_graph(MESH, 5)] * 5)
    [results], _ = made(PLAIN, [call], *flags, launcher=launcher(*"abaab"))
    between = pm.evaluate(MESH, np.array([0, 1, 0, 0, 1])[results[0]["part"]]).cut
    assert between < 1.1 * pm.partition(MESH, 2, target_weights=[3, 2]).cut


def test_the_ranks_of_a_node_share_one_helper_that_others_cannot_reach():
    call = Call(KWAY, *[of_graph(LARGE, 64)] * 4)
    with started(*RUN, *launcher(*"aaaa"), *command(PLAIN, [call])) as process:
        eventually(lambda: helpers("cli.helper"))
        assert len(helpers("server")) == len(helpers("cli.helper")) == 1
        for own in helpers():
            assert {line.family for line in own.net_connections("all")} == {socket.AF_UNIX}
        (address,) = Path().glob("cache/partmap/runs/*/*.socket")
        assert stat.S_IMODE(address.parent.stat().st_mode) == 0o700
        assert "partmap answered" in process.stderr.read()
    assert not helpers()


def check_fallback(call, lines, reason):
    results = call.read(PLAIN)
    real = made_without_us(PLAIN, [Call(KWAY, call.ranks[0])])[0][0]
    assert all(own["status"] == 1 and (own["part"] == real["part"]).all() for own in results)
    assert len(lines) == 1 and reason in lines[0], lines


@pytest.mark.parametrize("victim", ["server", "cli.helper"])
def test_a_helper_that_is_killed_on_one_node_sends_all_nodes_to_metis(victim):
    call = Call(KWAY, *[of_graph(LARGE, 16)] * 4)
    with started(*RUN, *launcher(*"abab"), *command(PLAIN, [call])) as process:
        eventually(lambda: len(helpers("cli.helper")) == 2)
        helpers(victim)[0].kill()
        lines = process.stderr.read().splitlines()
    check_fallback(call, lines, "METIS answered, because partmap's helper was killed")


def test_a_node_whose_helper_cannot_start_takes_the_answer_of_the_others():
    wait = "until ls $PARTMAP_RUN | grep -q '^answer-[0-9a-f]*$'; do sleep 0.1; done; exit 1"
    Path(write("broken", f"#!/bin/sh\n{wait.replace('$PARTMAP_RUN', '$4')}")).chmod(0o755)
    call = Call(KWAY, *[of_graph(MESH, 9)] * 2)
    [results], lines = made(
        DEBIAN, [call], launcher=launcher(*"ab", only="PARTMAP_PYTHON=./broken")
    )
    assert (results[0]["part"] == results[1]["part"]).all()
    assert len(lines) == 1 and "partmap answered" in lines[0]


@pytest.mark.parametrize("is_stopped", [False, True])
def test_a_deadline_that_passes(is_stopped):
    call = Call(KWAY, *[of_graph(LARGE, 500)] * 2)
    with started(
        *RUN, *SLOW, "--deadline", 3, *launcher(*"aa"), *command(PLAIN, [call])
    ) as process:
        eventually(lambda: helpers("server"))
        if is_stopped:
            helpers("server")[0].suspend()
        lines = process.stderr.read().splitlines()
    check_fallback(call, lines, "the deadline had passed")


@pytest.mark.parametrize(
    ("before", "reason"),
    [
        ("ulimit -v 150000", "METIS answered, because"),
        ("ulimit -f 150", "too little memory"),
        ("export PARTMAP_PYTHON=/nowhere", "could not be started"),
    ],
)
def test_a_helper_without_the_means(before, reason):
    call = Call(KWAY, of_graph(MESH, 9, adjwgt=np.full(len(MESH.adjncy), 2)))
    _, lines = made(PLAIN, [call], launcher=["sh", "-c", f'{before}; exec "$@"', "sh"])
    check_fallback(call, lines, reason)


def test_a_graph_that_is_too_large():
    call = Call(KWAY, of_graph(MESH, 9))
    check_fallback(call, made(PLAIN, [call], "--max-edges", 100)[1], "the 100 of --max-edges")


def test_without_a_compiler():
    call = Call(KWAY, of_graph(MESH, 9))
    bare = os.environ | {"PATH": "", "CC": "", "NUMBA_CACHE_DIR": "empty"}
    check_fallback(call, made(PLAIN, [call], env=bare)[1], "no C compiler was found")


def test_ranks_that_lack_the_stand_ins_keep_all_ranks_on_metis():
    call = Call(KWAY, *[of_graph(MESH, 9)] * 3)
    _, lines = made(PLAIN, [call], launcher=launcher(*"aab", only="LD_PRELOAD="))
    check_fallback(call, lines, "only 2 of 3 ranks were seen")


def test_after_the_launcher_it_says_where_it_belongs():
    call = Call(KWAY, *[of_graph(MESH, 9)] * 2)
    lines = run(*launcher(*"aa"), *RUN, *command(PLAIN, [call])).stderr.splitlines()
    check_fallback(call, lines, "must come before the launcher")


@pytest.mark.timeout(900)
def test_a_call_that_waited_for_kernels_says_so(compiled_cache):
    shutil.copytree(compiled_cache, "full")
    for k, cache in (8, "empty"), (9, "full"):
        env = os.environ | {"NUMBA_CACHE_DIR": os.path.abspath(cache)}
        _, [line] = made(PLAIN, [Call(KWAY, of_graph(MESH, k))], env=env)
        assert "answered, judged by" in line
        assert ("kernels had to be compiled" in line) == (cache == "empty")


@pytest.mark.parametrize("hosts", ["a", "aab"])
def test_a_job_script_can_export_the_variables(hosts):
    os.mkdir("a folder's name")
    pm.write_machine("a folder's name/m.json", pm.Machine.hierarchy("3:3"))
    call = Call(KWAY, *[of_graph(MESH, 9)] * len(hosts))
    exports = run(*RUN, "--env", "--machine", "m.json", cwd="a folder's name").stdout
    program = shlex.join(map(str, [*launcher(*hosts), *command(PLAIN, [call])]))
    lines = run("sh", "-c", f"{exports}{program}; {program}").stderr.splitlines()
    assert lines and all(
        "partmap answered, judged by the time of a step on the machine 3:3" in x for x in lines
    )
    assert len(lines) in (1, 2)  # an answer may still be stored
    eventually(lambda: not any(x.status() != psutil.STATUS_ZOMBIE for x in helpers()))


def test_open_mpi_is_told_to_pass_the_variables_on(monkeypatch):
    for name in "mpirun", "ompi_info", "other":
        Path(write(name, "")).chmod(0o755)
    assert running.forwarding(["./mpirun", "a"], ["X"]) == ["./mpirun", "-x", "X", "a"]
    assert running.forwarding(["./other", "a"], ["X"]) == ["./other", "a"]
    monkeypatch.setenv("OMPI_MCA_mca_base_env_list", "Y")
    assert running.forwarding(["./mpirun", "a"], ["X"]) == ["./mpirun", "a"]


def test_it_starts_without_numpy():
    done = run(sys.executable, "-X", "importtime", *RUN[1:], "true")
    assert " typer\n" in done.stderr and "numpy" not in done.stderr


@pytest.mark.parametrize(
    "words",
    [
        "--preset eco --deadline=2.5 --threads 3 --hardware-threads -- a --preset -- b",
        "--step-bytes -1 --min-vertices 0 srun -n 4 --env",
        "--env --hosts=a=b",
    ],
)
def test_the_quick_reading_of_the_flags_is_typers(words):
    context = typer.main.get_command(app).commands["run"].make_context("run", words.split())
    assert run_command.parsed(words.split()) == context.params | {
        "program": list(context.params["program"] or [])
    }


@pytest.mark.parametrize(
    "words", ["--help", "--env=1", "--threads x", "--preset", "--min_vertices 3", "--program a"]
)
def test_any_other_line_is_left_to_typer(words):
    assert run_command.parsed(words.split()) is None
