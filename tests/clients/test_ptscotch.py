import json
import os
import sys
from pathlib import Path

import pytest
from backend_cases import (
    GOOD,
    LOW_LIMITS,
    MESH,
    SMALL,
    TREE,
    cases_for,
    check_plain,
    foreign_libraries,
    plain_cases,
    using,
)
from spread_cases import checked, outcomes, rows_of, shared_error
from support import run

import partmap as pm

# A conda environment holds one width, and Debian both.
IS_CONDA = Path(sys.prefix, "conda-meta").is_dir()
WIDE = {} if IS_CONDA else {64: using("ptscotch", next(Path("/usr/lib").glob("*/scotch-int64")))}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    cases = cases_for(GOOD)
    failing = rows_of(SMALL, [5, 900], before=using("ptscotch", ""))
    failing[1]["before"] += "; pm.mpi.refining._without_islands = lambda *_: bytearray(2**62)"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("ptscotch"))
        foreign = [using("ptscotch", path) for path in foreign_libraries()]
        cases |= {
            "again": cases["mesh"],
            "foreign": rows_of(SMALL, [5, 900], before=foreign[0]),
            "foreign too": rows_of(SMALL, [5, 900], before=foreign[1]),
            **{bits: rows_of(MESH, [0, 0], machine=TREE, before=WIDE[bits]) for bits in WIDE},
            "failing": failing,
        }
        return outcomes(cases, LOW_LIMITS)


@pytest.mark.parametrize("name", GOOD)
def test_a_spread_graph_is_balanced_and_scored_as_a_whole(found, name):
    graph, machine, imbalance = GOOD[name]
    checked(graph, machine, found[name], imbalance)
    assert [(r.settings["distribution"], said) for r, said in found[name]] == [("spread", [])] * 3


def test_the_cost_is_near_that_of_one_process_with_either_integer_width(found):
    alone = pm.map_graph(MESH, TREE, "fast", reproducible=True).cost
    for name in "mesh", *WIDE:
        checked(MESH, TREE, found[name])
        assert found[name][0][0].cost <= 1.1 * alone  # seeds differ more on so small a mesh


def test_exact_balance_leaves_blocks_in_one_piece(found):
    assert found["tight"][0][0].pieces <= 1.1 * 32


def test_a_seed_gives_one_result(found):
    assert (checked(MESH, TREE, found["mesh"]) == checked(MESH, TREE, found["again"])).all()


def test_a_library_for_another_mpi_is_refused(found):
    for name in "foreign", "foreign too":
        kind, message = shared_error(found[name])
        assert kind is pm.errors.CapabilityError and "built for another MPI" in message


def test_a_failure_on_one_rank_in_mid_run_reaches_all(found):
    assert shared_error(found["failing"]) == (pm.BackendError, "on rank 1: MemoryError: ")


@pytest.mark.parametrize("bits", [32, *WIDE])
def test_a_plain_run_is_repaired_and_scored(bits):
    check = f"assert pm.mpi.backends.describe('ptscotch')['bits'] == {bits}"
    check_plain(outcomes(plain_cases("ptscotch"), f"{WIDE.get(bits, '')}\n{check}"), "ptscotch")


def test_backends_shows_it():
    command = sys.executable, "-m", "partmap", "backends"
    assert json.loads(run(*command, "--json").stdout)["ptscotch"]["version"].startswith("7.")
    env = os.environ | {"PARTMAP_PTSCOTCH": str(foreign_libraries()[0])}
    assert "built for another MPI" in run(*command, env=env).stdout
