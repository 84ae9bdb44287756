import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from spread_cases import checked, outcomes, rows_of, shared_error
from support import edges, relabelled, run, write

import partmap as pm

LOW_LIMITS = """
from partmap.tuning import presets
presets.GATHERED, presets.COARSE_EDGES = 0, (500, 4000)
from partmap.scheduler import workers
workers.shutdown = lambda: None  # starting them anew would take most of the time
"""
WIDE = next(Path("/usr/lib").glob("*/scotch-int64/libptscotch.so"))
RNG, TREE = np.random.default_rng(0), pm.Machine.hierarchy("2:2:3", "1:10:100")
MESH = relabelled(pm.generate.delaunay(6000, dimensions=3))
SMALL = relabelled(pm.generate.delaunay(2000))
PAIRS = list(edges(SMALL))


def weighted(loads, ties=None):
    return pm.Graph.from_edges(PAIRS, vertex_weights=loads, edge_weights=ties)


# A graph, a machine and an imbalance.
GOOD = {
    "mesh": (MESH, TREE, 0.03),
    "exact": (SMALL, pm.Machine.tree([[2, 3], [4]]), 0),
    "tight": (relabelled(pm.generate.delaunay(32_000)), pm.Machine.hierarchy("8:4"), 0),
    "loose": (SMALL, TREE, 50),
    "speeds": (
        weighted(RNG.integers(0, 9, 2000), RNG.integers(0, 9, len(PAIRS))),
        pm.Machine.hierarchy("2:3", speeds=[1, 2, 1, 1, 3, 1]),
        0.01,
    ),
    "fractions": (
        weighted(RNG.random(2000), RNG.random(len(PAIRS))),
        pm.Machine.torus("2x3"),
        0.03,
    ),
    "huge": (
        weighted(RNG.integers(1, 10**18, 2000), RNG.integers(1, 10**17, len(PAIRS))),
        TREE,
        0.03,
    ),
    "weightless": (weighted(np.zeros(2000)), TREE, 0.03),
    "star": (
        pm.Graph.from_edges([(0, v) for v in range(1, 2000)]),
        pm.Machine.hierarchy("2:2"),
        0.03,
    ),
    "no edges": (pm.Graph.from_edges([], num_vertices=2000), pm.Machine.hierarchy("3"), 0.03),
    "one PE": (SMALL, pm.Machine.hierarchy("1"), 0.03),
}


def using(path):
    return f"import os; os.environ['PARTMAP_PTSCOTCH'] = {str(path)!r}"


def foreign_library():
    """A stand-in that brings an MPI of its own, and crashes if it is called."""
    code = (
        "char ompi_mpi_int; int MPI_Comm_size() { return 0; } int SCOTCH_numSizeof() { abort(); }"
    )
    source = write("foreign.c", "#include <stdlib.h>\n" + code)
    run("gcc", "-shared", "-fPIC", source, "-o", "libptscotch.so")
    return Path("libptscotch.so").resolve()


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    cases = {
        name: rows_of(graph, [900, 900], machine=machine, imbalance=imbalance)
        for name, (graph, machine, imbalance) in GOOD.items()
    }
    failing = rows_of(SMALL, [5, 900])
    failing[1]["before"] = "pm.mpi.refining.SpreadRefiner._fixed = lambda *_: bytearray(2**62)"
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("ptscotch"))
        cases |= {
            "again": cases["mesh"],
            "foreign": rows_of(SMALL, [5, 900], before=using(foreign_library())),
            "wide": rows_of(MESH, [0, 0], machine=TREE, before=using(WIDE)),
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
    for name in "mesh", "wide":
        checked(MESH, TREE, found[name])
        assert found[name][0][0].cost <= 1.1 * alone  # seeds differ more on so small a mesh


def test_exact_balance_leaves_blocks_in_one_piece(found):
    assert found["tight"][0][0].pieces <= 1.1 * 32


def test_a_seed_gives_one_result(found):
    assert (checked(MESH, TREE, found["mesh"]) == checked(MESH, TREE, found["again"])).all()


def test_a_library_for_another_mpi_is_refused(found):
    kind, message = shared_error(found["foreign"])
    assert kind is pm.errors.CapabilityError and "built for another MPI" in message


def test_a_failure_on_one_rank_in_mid_run_reaches_all(found):
    assert shared_error(found["failing"]) == (pm.BackendError, "on rank 1: MemoryError: ")


def test_backends_shows_it():
    command = sys.executable, "-m", "partmap", "backends"
    assert json.loads(run(*command, "--json").stdout)["ptscotch"]["version"].startswith("7.")
    env = os.environ | {"PARTMAP_PTSCOTCH": str(foreign_library())}
    assert "built for another MPI" in run(*command, env=env).stdout
