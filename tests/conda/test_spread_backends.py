"""ParMETIS and ParHIP, which Debian lacks. PT-Scotch is in tests/clients."""

import json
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
    compiled,
    foreign_libraries,
    plain_cases,
    using,
)
from spread_cases import checked, outcomes, rows_of, shared_error
from support import cut, is_balanced, mpirun, run, script

import partmap as pm

BOTH = ["parmetis", "parhip"]
ONLY = """
libraries = pm.mpi.backends.library.libraries
def find(name, *where, real=libraries.find):
    return real(name, *where) if {!r} in name else None
libraries.find = find
"""
# The largest graph that any rank gathers.
WATCH = """
import partmap.mpi.multilevel as multilevel
def gather(team, rows, *more, real=multilevel.gather, **named):
    assert rows.num_edges < 12_000, rows.num_edges
    return real(team, rows, *more, **named)
multilevel.gather = gather
"""


@pytest.mark.parametrize("backend", BOTH)
def test_a_plain_run_is_repaired_and_scored(backend):
    check_plain(outcomes(plain_cases(backend)), backend)


@pytest.mark.parametrize("backend", BOTH)
def test_either_alone_keeps_a_graph_spread_under_a_preset(backend):
    cases = cases_for(GOOD)
    cases["watched"] = rows_of(MESH, [0, 0], machine=TREE, before=WATCH)
    found = outcomes(cases, LOW_LIMITS + ONLY.format(backend))
    for name, (graph, machine, imbalance) in GOOD.items():
        checked(graph, machine, found[name], imbalance)
        told = [[r.settings[key] for key in ("distribution", "backend")] for r, _ in found[name]]
        assert told == [["spread", backend]] * 3
        assert len(found[name][0][1]) == (name == "weightless")
    alone = pm.map_graph(MESH, TREE, "fast", reproducible=True).cost
    for name in "mesh", "watched":
        checked(MESH, TREE, found[name])
        assert found[name][0][0].cost <= 1.1 * alone


def test_a_named_backend_serves_a_preset_and_raw_blocks_are_ranks():
    two_nodes = "pm.mpi.team.Team.nodes = lambda team: np.array([0, 1, 0])"
    cases = {
        "preset": rows_of(SMALL, [5, 900], backend="parhip", preset="fast"),
        "nodes": rows_of(SMALL, [5, 900], backend="parmetis", imbalance=0.1, before=two_nodes),
    }
    found = outcomes(cases, LOW_LIMITS)
    assert [found["preset"][0][0].settings[key] for key in ("backend", "preset")] == [
        "parhip",
        "fast",
    ]
    assert all((r.raw_assignment == r.assignment).all() for r, _ in found["nodes"])


def test_a_library_that_cannot_serve_is_one_error_on_all_ranks():
    foreign, lib = foreign_libraries(), Path(sys.prefix, "lib")
    refused = {
        (backend, path): text
        for backend in BOTH
        for path, text in {
            **dict.fromkeys(foreign, "built for another MPI"),
            lib / "libptscotch.so": " lacks " if backend == "parhip" else "lacks METIS_",
            lib / "libptscotchparmetisv3.so": "",
            Path(__file__): str(Path(__file__)),
        }.items()
    }
    cases = {key: rows_of(SMALL, [5, 900], backend=key[0]) for key in refused}
    for key, case in cases.items():
        case[1]["before"] = using(*key)
    for key, outcome in outcomes(cases).items():
        kind, message = shared_error(outcome)
        assert kind is pm.errors.CapabilityError and refused[key] in message, key
        assert message.startswith("on rank 1: ")


@pytest.mark.parametrize(("integer", "real"), [("int", "double"), ("long long", "float")])
def test_the_widths_of_parmetis_are_asked_for_and_its_answer_is_checked(integer, real):
    """conda-forge has one build. The stand-in's blocks are right only if it reads what we wrote."""
    code = f"""
        #include <string.h>
        typedef {integer} I; typedef {real} R;
        const char *mpi = "MPI_";
        void METIS_SetDefaultOptions(I *options) {{ for (int i = 0; i < 40; i++) options[i] = -1; }}
        R *libmetis__rcopy(size_t n, R *a, R *b) {{ return memmove(b, a, n * sizeof(R)); }}
        int ParMETIS_V3_PartKway(I *starts, I *xadj, I *adjncy, I *loads, I *ties, I *given,
                I *base, I *ncon, I *k, R *shares, R *bound, I *options, I *cut, I *part) {{
            for (I v = 0; v < starts[1]; v++)
                part[v] = *bound > 1.4 ? *k : adjncy[xadj[v + 1] - 1] > shares[0] * starts[1];
            return 1;
        }}
    """
    path, machine = pm.generate.grid([40]), pm.Machine.hierarchy("2", speeds=[1, 3])
    options = {"machine": machine, "backend": "parmetis"}
    cases = {
        "good": rows_of(path, [0], **options),
        "junk": rows_of(path, [0], imbalance=0.5, **options),
    }
    found = outcomes(cases, using("parmetis", compiled("libparmetis.so", code)))
    assert found["good"][1][0].raw_assignment.tolist() == [0] * 10 + [1] * 30
    text = "on rank 1: ParMETIS put vertex 0 in block 2, of 2"
    assert shared_error(found["junk"]) == (pm.BackendError, text)


def test_describing_starts_no_mpi():
    code = """
        import json
        from partmap.mpi import backends

        told = {name: backends.describe(name) for name in backends.NAMES}
        from mpi4py import MPI
        print(json.dumps([told, MPI.Is_initialized()]))
    """
    told, is_started = json.loads(run(*script(code)).stdout)
    assert not is_started and [own["bits"] for own in told.values()] == [32, 32, 64]
    for own, package in zip(told.values(), ["libptscotch", "parmetis", "kahip"], strict=True):
        assert Path(own["path"]).parent == Path(sys.prefix, "lib")
        assert list(Path(sys.prefix, "conda-meta").glob(f"{package}-{own['version']}-*.json"))


def test_the_command_lists_all_three():
    told = json.loads(run(sys.executable, "-m", "partmap", "backends", "--json").stdout)
    assert [told[name]["missing"] for name in ("ptscotch", *BOTH)] == [None] * 3


def test_adaptive_repartitioning_can_be_called():
    code = """
        import numpy as np
        from mpi4py import MPI
        import partmap as pm
        from partmap.mpi import backends

        comm, graph = MPI.COMM_WORLD, pm.generate.grid([40, 40])
        xadj = graph.xadj[800 * comm.rank :][:801]
        with backends.opened("parmetis", MPI) as library:
            ints, reals = library.integers, library.reals
            rows = map(ints, ([0, 800, 1600], xadj - xadj[0], graph.adjncy[xadj[0] : xadj[-1]]))
            weights = ints([1 + 2 * comm.rank] * 800), ints([1] * 800), ints(None)
            shape = ints([2]), ints([0]), ints([1]), ints([2])
            limits = reals([0.5, 0.5]), reals([1.05]), reals([1000])
            out = ints([0] * 4), ints([0]), ints([comm.rank] * 800)
            arguments = *rows, *weights, *shape, *limits, *out, library.address(comm)
            library.call("AdaptiveRepart", *arguments)
            blocks = comm.gather(library.array(out[2]))
        if comm.rank == 0:
            print(out[1][0], *np.concatenate(blocks))
    """
    said, *blocks = map(int, mpirun(2, *script(code)).stdout.split())
    assert said == cut(pm.generate.grid([40, 40]), blocks)
    assert is_balanced(np.repeat([1, 3], 800), blocks, 2, 0.06)
