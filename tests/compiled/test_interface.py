"""partmap.h, the Fortran module and the stand-ins to link, as `partmap install` builds them."""

import os
import re
import shutil
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
from calls import (
    GCC,
    MESH,
    METIS,
    RUN,
    SANITIZERS,
    STRICT,
    check_balance,
    compiled,
    cut,
    helpers,
    installed,
    needs_metis,
    package,
    pieces,
)
from hypothesis import given
from hypothesis import strategies as st
from scripts import array, call, figure, obeyed, option, rows
from support import ROOT, eventually, needs_tool, run, write

import partmap as pm
from partmap.compiled import records

pytestmark = [needs_metis, needs_tool("pkg-config")]
N = MESH.num_vertices
EXAMPLES = ROOT / "examples"
CALLS_METIS = """
    #include <metis.h>
    #include <stdio.h>
    enum { N = 3000 };
    int main(void) {
        static idx_t xadj[N + 1], adjncy[4 * N], part[N], steps[] = {-47, -1, 1, 47};
        idx_t n = N, one = 1, k = 9, cut;
        for (int arc = 0; arc < 4 * N; arc++) adjncy[arc] = (arc / 4 + N + steps[arc % 4]) % N;
        for (int v = 0; v <= N; v++) xadj[v] = 4 * v;
        METIS_PartGraphKway(&n, &one, xadj, adjncy, 0, 0, 0, &k, 0, 0, 0, &cut, part);
        return printf("%d", cut) < 0;
    }
"""


@pytest.fixture(autouse=True)
def _nothing_is_left(monkeypatch):
    os.mkdir("temporary")
    monkeypatch.setenv("TMPDIR", os.path.abspath("temporary"))
    yield
    eventually(lambda: not helpers() and not list(Path("temporary").glob("partmap-*-*")), 10)


def test_the_three_functions_give_what_python_gives():
    loads, step = 1 + (MESH.coordinates[:, 0] < 0.3) * 0.5, pm.Step("3ns", 80)
    same = {"preset": "fast", "reproducible": True, "seed": 4, "step": step}
    split = pm.partition(MESH, 5, target_weights=[1, 1, 1, 2, 2], **same)
    mapped = pm.map_graph(MESH, "4:2", objective="time", **same)
    heavier = MESH.replace(vertex_weights=loads)
    moved = pm.refine(heavier, mapped.assignment, "4:2", migration=0.5, **same)
    [said] = obeyed(
        [
            *rows(MESH),
            *map(option, ["seed", "step-seconds", "step_bytes"], [4, "3ns", 80]),
            array("target_weights", [1.0, 1, 1, 2, 2]),
            call("partition", 5, N),
            figure("cut"),
            array("target_weights", np.zeros(0)),
            *map(option, ["hierarchy", "objective", "migration"], ["4:2", "time", 0.5]),
            call("map", 0, N),
            figure("step_time"),
            option("objective", None),
            array("vertex_weights", loads),
            call("rebalance", 0, mapped.assignment),
            figure("migration_volume"),
        ]
    )
    expected = [split.assignment, [cut(MESH, split.assignment)], mapped.assignment]
    expected += [[mapped.step_time], moved.assignment, [moved.migration_volume]]
    for own, values in zip(said, expected, strict=True):
        assert (own.status, own.message, own.values.tolist()) == (0, "", list(values))


def test_rules_and_counting_from_one():
    loads = np.column_stack([np.ones(N, int), np.arange(N) % 3])
    fixed, groups = np.full(N, -1, np.int32), np.full(N, -1)
    fixed[7], groups[[0, MESH.adjncy[0]]] = 6, 3
    [[said]] = obeyed(
        [
            *rows(MESH, base=1),
            *map(array, ["vertex_weights", "fixed", "groups"], [loads, fixed, groups]),
            *map(option, ["base", "connected", "imbalance", "least"], [1, "yes", "0.02,0.1", 0.9]),
            call("partition", 6, N),
        ]
    )
    parts = said.values.astype(int) - 1
    assert said.status == 0 and parts[7] == 5 and parts[0] == parts[MESH.adjncy[0]]
    assert pieces(MESH, parts) == 6 and check_balance(parts, 6, 1.02) >= 0.9
    check_balance(parts, 6, 1.1, loads[:, 1])


def test_errors_are_codes_with_a_message():
    ask, wrong = call("partition", 4, N), MESH.adjncy.copy()
    wrong[3] = N
    cases = [
        ([option("colour", "red"), ask, option("colour", None)], "unknown option 'colour'"),
        ([option("seed", "x"), ask, option("seed", None)], "seed must be a whole number"),
        ([array("weights", [1]), ask, array("weights", np.zeros(0))], "unknown array 'weights'"),
        ([["array", "fixed", 9, 0], ask], "fixed could not be set: its type"),
        ([["array", "fixed", 1, -1], ask], "its length is impossible"),
        ([option("imbalance", 1.03), ask, option("imbalance", None)], "such as 0.03 for 3%"),
        ([call("rebalance", 4, N)], "parts has -7 for vertex 0"),
        ([option("x" * 99, 1), ask], "there is no such name"),
        ([call("partition", 4, N - 1)], "xadj has 3001 entries, but 2999 vertices need 3000"),
        ([call("partition", 0, N)], "k must be at least 1"),
        ([call("map", 0, N)], "there is no machine"),
        ([array("fixed", [1, 2]), ask, array("fixed", np.zeros(0))], "fixed has 2 entries"),
        ([array("adjncy", wrong), ask, *rows(MESH)], r"adjncy\[3\]"),
        ([*rows(MESH, base=1), ask, *rows(MESH)], "xadj must run from 0"),
    ]
    heavy = [array("vertex_weights", np.append(10**6, np.ones(N - 1, int))), ask, figure("cost")]
    [said] = obeyed([*rows(MESH), *(line for lines, _ in cases for line in lines), *heavy])
    for own, (_, message) in zip(said, cases, strict=False):
        assert own.status == 2 and re.search(message, own.message) and (own.values == -7).all()
    assert said[-2].status == 3 and "vertex 0 alone" in said[-2].message
    assert set(said[-2].values) == {0, 1, 2, 3}
    assert said[-1][:2] == (2, "the last result has no figure cost")


def test_a_helper_that_cannot_start_is_an_error():
    [[said]] = obeyed([*rows(MESH), call("partition", 4, N)], PARTMAP_PYTHON="/nowhere")
    assert said[:2] == (1, "partmap's helper could not be started")


def check_examples(in_c, in_fortran):
    assert int(re.match(r"The cut is (\d+)", run(in_c).stdout)[1]) <= 200  # boxes cut 160
    # The heavy vertices add 100 to one or two parts, which must pass on up to three quarters of it.
    assert 30 <= int(re.match(r"A weight of (\d+)", run(in_fortran).stdout)[1]) <= 300


@needs_tool("gfortran")
def test_the_examples_with_pkg_config():
    in_c = compiled(EXAMPLES / "map_grid.c", *STRICT, *SANITIZERS, *package("partmap"))
    source, flags = EXAMPLES / "rebalance_ring.f90", package("partmap-fortran")
    run("gfortran", "-std=f2008", "-Wall", "-Werror", *SANITIZERS, source, *flags, "-o", "ring")
    os.environ["LSAN_OPTIONS"] = "detect_leaks=0"  # Fortran frees nothing of its main program
    try:
        check_examples(in_c, "./ring")
    finally:
        del os.environ["LSAN_OPTIONS"]


@needs_tool("gfortran")
@needs_tool("cmake")
def test_cmake_with_a_prefix_that_was_moved():
    run(*RUN[:-1], "install", "--prefix", "first", env=os.environ | {"CC": GCC})
    shutil.move("first", "a prefix")
    write("static.c", CALLS_METIS)
    write(
        "CMakeLists.txt",
        f"""
        cmake_minimum_required(VERSION 3.13)
        project(solver C Fortran)
        find_package(partmap 0.1 REQUIRED)
        add_executable(grid {EXAMPLES}/map_grid.c)
        target_link_libraries(grid partmap::partmap)
        add_executable(ring {EXAMPLES}/rebalance_ring.f90)
        target_link_libraries(ring partmap::fortran)
        add_executable(static static.c)
        target_link_libraries(static partmap::metis {METIS})
        """,
    )
    run("cmake", "-B", "build", f"-DCMAKE_PREFIX_PATH={Path('a prefix').absolute()}")
    run("cmake", "--build", "build")
    check_examples("build/grid", "build/ring")
    assert "partmap answered" in run(*RUN, "env", "-u", "LD_PRELOAD", "build/static").stderr


def test_linked_stand_ins_answer_once_and_only_under_partmap_run():
    source = Path(write("static.c", CALLS_METIS)).absolute()
    real = run(compiled(source, METIS)).stdout
    program = compiled(source, *SANITIZERS, *package("partmap-metis"), METIS)
    assert run(program).stdout == real
    for before in ("env", "-u", "LD_PRELOAD"), ():
        done = run(*RUN, *before, program)
        assert int(done.stdout) < int(real)
        assert done.stderr.count("\n") == 1 and "partmap answered" in done.stderr


def test_the_library_exports_the_header_and_nothing_else():
    names = run("nm", "-D", "--defined-only", "-j", installed() / "lib" / "libpartmap.so").stdout
    declared = re.findall(r"\b(partmap_\w+)\(", (installed() / "include" / "partmap.h").read_text())
    assert {name for name in names.split() if not name.startswith("_")} == set(declared)


@pytest.mark.parametrize(
    ("prefix", "compiler", "message"),
    [("prefix", "false", "false failed"), ("file/prefix", GCC, "cannot write")],
)
def test_an_installation_that_fails_says_why_and_leaves_nothing(prefix, compiler, message):
    write("file", "")
    words = sys.executable, "-m", "partmap", "install", "--prefix", prefix
    assert message in run(*words, env=os.environ | {"CC": compiler}, status=2).stderr
    assert not Path(prefix).exists()


@given(st.text("aé\n", max_size=20), st.lists(st.integers(-9, 9)), st.integers(-(2**63), 2**63 - 1))
def test_a_record_reads_as_it_was_written(text, values, number):
    entries = {"text": text, "parts": np.array(values, np.int32), "number": number}
    with records.written(entries) as file:
        (record,) = records.read(file)
    assert (record.text("text"), record.number("number")) == (text, number)
    assert record.array("parts").tolist() == values


def test_a_record_of_a_later_version_is_refused():
    with open(write("record", struct.pack("<8sqq", b"partmap", 2, 24)), "rb") as file:  # noqa: SIM117
        with pytest.raises(pm.InputError, match="needs a newer partmap"):
            records.read(file)
