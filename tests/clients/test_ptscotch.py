import json
import os
import sys
from pathlib import Path

import numpy as np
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

SQUARE = pm.generate.grid([120, 120])
CORNER = SQUARE.coordinates.max(axis=1) < 40
TWO_WEIGHTS = SQUARE.replace(vertex_weights=np.column_stack([np.ones(120**2), CORNER]))
FAR_APART = np.full(120**2, -1)
FAR_APART[np.random.default_rng(0).choice(120**2, 16, replace=False)] = np.arange(16) % 8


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
            "two weights": rows_of(TWO_WEIGHTS, [5000, 9000], machine="4:4", imbalance=[0.03, 0.1]),
            "paths": [
                rows | {"fixed": fixed}
                for rows, fixed in zip(
                    rows_of(SQUARE, [5000, 9000], machine="4:4", connected=True),
                    np.split(FAR_APART, [5000, 9000]),
                    strict=True,
                )
            ],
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
    told = [(result.settings["distribution"], len(said)) for result, said in found[name]]
    assert told == [("spread", name == "weightless")] * 3


def test_the_cost_is_near_that_of_one_process_with_either_integer_width(found):
    alone = pm.map_graph(MESH, TREE, "fast", reproducible=True).cost
    for name in "mesh", *WIDE:
        checked(MESH, TREE, found[name])
        assert found[name][0][0].cost <= 1.1 * alone  # seeds differ more on so small a mesh


def test_the_pieces_that_a_second_weight_needs_are_not_scattered(found):
    result, alone = (
        found["two weights"][0][0],
        pm.map_graph(TWO_WEIGHTS, "4:4", "fast", [0.03, 0.1]),
    )
    assert result.balanced and result.cost < 1.25 * alone.cost


def test_fixed_vertices_that_one_process_can_connect_are_connected(found):
    pes = np.concatenate([result.assignment for result, _ in found["paths"]])
    assert (pes == FAR_APART)[FAR_APART >= 0].all()
    assert pm.evaluate(SQUARE, pes).pieces == 16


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
