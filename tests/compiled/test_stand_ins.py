"""METIS's four functions under `partmap run`, with the sanitizers on."""

import os
import re
import sys

import numpy as np
import pytest
from calls import (
    MESH,
    METIS,
    RUN,
    Build,
    Call,
    check_balance,
    compiled,
    cut,
    graph_of_mesh,
    made,
    made_without_us,
    needs_metis,
    of_graph,
    options,
    pieces,
    tails,
    triangles,
    volume,
)
from support import needs_backend, run, script, write

import partmap as pm

pytestmark = needs_metis
DEBIAN = Build(METIS)
KWAY, RECURSIVE = "METIS_PartGraphKway", "METIS_PartGraphRecursive"
N, K = MESH.num_vertices, 12
RANDOM = np.random.default_rng(0)
LOADS, SIZES = RANDOM.integers(0, 6, (N, 2)), RANDOM.integers(1, 9, N)
EDGE_WEIGHTS = 1 + (tails(MESH) + MESH.adjncy) % 7 * 5
TARGETS = np.arange(3, 3 + K) / np.arange(3, 3 + K).sum()


def both(calls, *flags, build=DEBIAN):
    """Our result and METIS's for each call, and the summary."""
    real = made_without_us(build, calls)
    ours, lines = made(build, calls, *flags)
    assert all(result["status"] == 1 for (result,) in ours)
    return [(a, b) for (a,), (b,) in zip(ours, real, strict=True)], lines


@pytest.mark.parametrize("is_wide", [False, True])
def test_weights_targets_and_bounds_are_honoured(is_wide):
    cases = [
        (KWAY, {}, 1.03),
        (RECURSIVE, {}, 1.001),
        (KWAY, {"options": options(ufactor=10)}, 1.01),
        (KWAY, {"ubvec": 1.5, "options": options(ufactor=10)}, 1.5),
        (KWAY, {"vwgt": LOADS[:, 0], "adjwgt": EDGE_WEIGHTS}, 1.03),
        (RECURSIVE, {"tpwgts": TARGETS, "ubvec": 1.02}, 1.02),
    ]
    calls = [Call(function, of_graph(MESH, K, **given)) for function, given, _ in cases]
    results, lines = both(calls, build=DEBIAN.widened() if is_wide else DEBIAN)
    for (ours, real), (_, given, bound), line in zip(results, cases, lines, strict=True):
        weights = given.get("adjwgt", 1)
        assert check_balance(ours["part"], K, bound, given.get("vwgt"), given.get("tpwgts")) >= 0.9
        assert ours["objval"] == cut(MESH, ours["part"], weights)
        assert f"cut {ours['objval'][0]} by partmap, {real['objval'][0]} by METIS" in line
        assert ours["objval"] < real["objval"]
    assert np.bincount(results[3][0]["part"]).max() > 1.05 * N / K, "the slack was not used"


@pytest.mark.parametrize("second", [TARGETS, TARGETS[::-1]], ids=["alike", "unlike"])
def test_each_weight_has_its_own_bound_and_targets(second):
    targets, bounds = np.column_stack([TARGETS, second]), [1.02, 1.1]
    loads = np.column_stack([LOADS[:, 0] + 1, np.where(RANDOM.random(N) < 0.3, 4, 0)])
    given = of_graph(MESH, K, ncon=2, vwgt=loads, tpwgts=targets, ubvec=bounds)
    [(ours, real)], lines = both([Call(KWAY, given)])
    assert "judged by the cut" in lines[0]
    assert ours["objval"] <= real["objval"] or second is not TARGETS  # where METIS is far over
    for weights, shares, bound in zip(loads.T, targets.T, bounds, strict=True):
        check_balance(ours["part"], K, bound, weights, shares)


def test_the_options_are_honoured():
    network = pm.generate.kronecker(12)
    core = np.flatnonzero(network.degrees > 0)
    hubs = pm.Graph.from_scipy(
        network.to_scipy()[core][:, core] + pm.generate.grid([len(core)]).to_scipy() != 0
    )
    calls = [
        Call(KWAY, of_graph(hubs, 8, options=options(contig=1, ufactor=100))),
        Call(KWAY, of_graph(MESH, K, vsize=SIZES, options=options(objtype=1))),
        Call(KWAY, of_graph(MESH, K, options=options(seed=5))),
        Call(KWAY, of_graph(MESH, K, options=options(seed=6))),
        Call(KWAY, of_graph(MESH, K, 1, options=options(seed=6, numbering=1))),
        Call(KWAY, of_graph(MESH, K, options=options(minconn=1))),
    ]
    (contig, by_volume, five, six, from_one, minconn), lines = both(calls)
    assert pieces(hubs, contig[0]["part"]) == 8
    ours, real = (volume(MESH, result["part"], SIZES) for result in by_volume)
    assert by_volume[0]["objval"] == ours < real
    assert (five[0]["part"] != six[0]["part"]).any()
    assert (from_one[0]["part"] == six[0]["part"] + 1).all()
    assert (minconn[0]["part"] == minconn[1]["part"]).all()
    assert "METIS answered, because partmap has nothing like the option MINCONN" in lines[-1]


def test_fortran_names_give_the_same_answer():
    names = [KWAY, KWAY.upper(), *(KWAY.lower() + "_" * count for count in range(3))]
    results, lines = both([Call(name, of_graph(MESH, K)) for name in names])
    assert len({ours["part"].tobytes() for ours, _ in results}) == 1
    assert len(lines) == 1 and "partmap answered" in lines[0] and "asked 5 times" in lines[0]


@pytest.mark.parametrize("base", [0, 1])
def test_meshes_get_parts_for_elements_and_nodes(base):
    corners = triangles(50)
    ne, nn = len(corners), corners.max() + 1
    given = {"ne": ne, "nn": nn, "eptr": 3 * np.arange(ne + 1) + base, "eind": corners + base}
    given |= {"ncommon": 2, "nparts": 7, "options": options(numbering=base), "objval": -1}
    given |= {"epart": np.full(ne, -1), "npart": np.full(nn, -1)}
    names = ["metis_partmeshdual_", "METIS_PartMeshNodal"]
    results, lines = both([Call(name, given) for name in names])
    assert [line.count("partmap answered") for line in lines] == [1, 1]
    for (ours, real), is_dual in zip(results, [True, False], strict=True):
        elements, nodes = ours["epart"] - base, ours["npart"] - base
        parts = elements if is_dual else nodes
        assert ours["objval"] == cut(graph_of_mesh(corners, is_dual), parts) < real["objval"]
        assert check_balance(parts, 7, 1.03) >= 0.9
        assert check_balance(nodes if is_dual else elements, 7, 1.1) >= 0.8
        agrees = nodes[corners] == elements[:, None]
        assert len(set(corners[agrees])) == nn if is_dual else agrees.any(axis=1).all()


def test_a_diagonal_is_no_edge_and_a_faulty_call_is_left_to_metis():
    from scipy.sparse import eye_array

    matrix = (MESH.to_scipy() + eye_array(N)).tocsr()
    one_way = MESH.adjncy.copy()
    one_way[0] = next(v for v in range(1, N) if v not in MESH.adjncy[: MESH.xadj[1]])
    calls = [
        Call(KWAY, of_graph(MESH, K, xadj=matrix.indptr, adjncy=matrix.indices)),
        Call(RECURSIVE, of_graph(MESH, 2, adjncy=one_way)),
        Call(KWAY, of_graph(MESH, K, options=options(ufactor=0))),
    ]
    real = made_without_us(Build(METIS, is_sanitized=False), calls)
    ours, lines = made(Build(METIS, is_sanitized=False), calls)
    assert ours[0][0]["objval"] == cut(MESH, ours[0][0]["part"])
    assert (ours[1][0]["part"] == real[1][0]["part"]).all() and "vertex 0" in lines[1]
    assert ours[2][0]["status"] == real[2][0]["status"] != 1 and "refused" in lines[2]


def test_parts_that_are_pes_are_mapped_for_the_time_of_a_step():
    flags = "--hierarchy", "4:3", "--step-seconds", "2ns", "--step-bytes", "400"
    calls = [
        Call(KWAY, of_graph(MESH, k, **more))
        for k, more in [(K, {}), (K, {"tpwgts": TARGETS}), (5, {})]
    ]
    ((ours, real), (uneven, _), _), lines = both(calls, *flags)
    machine, step = pm.Machine.hierarchy("4:3"), pm.Step("2ns", 400)
    times = [pm.evaluate(MESH, own["part"], machine, step=step).step_time for own in (ours, real)]
    assert times[0] < 0.95 * times[1] and ours["objval"] == cut(MESH, ours["part"])
    assert check_balance(ours["part"], K, 1.03) >= 0.9
    assert check_balance(uneven["part"], K, 1.03, None, TARGETS) >= 0.9
    goals = [re.search(r"judged by (.*?);", line)[1] for line in lines]
    assert goals == ["the time of a step on the machine 4:3 at 1:10"] * 2 + ["the cut"]
    assert "the given machine has 12 PEs, so it was not used" in lines[2]


def test_an_array_that_metis_does_not_read_may_be_a_dummy():
    dummies = [{"vsize": [1]}, {"adjwgt": [1], "options": options(objtype=1)}]
    _, lines = both([Call(KWAY, of_graph(MESH, K, **dummy)) for dummy in dummies])
    assert [line.count("partmap answered") for line in lines] == [1, 1]


def test_where_metis_gains_by_missing_the_bound_the_answer_is_no_worse_in_either():
    loads = np.random.default_rng(1).integers(1, 100, N)
    [(ours, real)], lines = both([Call(RECURSIVE, of_graph(MESH, 64, vwgt=loads))])
    heaviest = [np.bincount(own["part"], loads).max() for own in (ours, real)]
    assert ours["objval"] < real["objval"] and heaviest[0] <= heaviest[1]
    assert re.search("METIS's answer has a part .* over the bound", lines[0])


def test_the_real_answer_stays_where_none_is_better():
    ring = pm.Graph.from_edges([(v, (v + 1) % N) for v in range(N)])
    [(ours, real)], lines = both([Call(RECURSIVE, of_graph(ring, 2))])
    assert real["objval"] == 2 and (ours["part"] == real["part"]).all()
    assert "METIS answered, judged by the cut" in lines[0]


def test_small_calls_are_counted_and_start_no_helper():
    call = Call(KWAY, of_graph(pm.generate.grid([9, 9]), 4))
    [[real]] = made_without_us(DEBIAN, [call])
    [[ours]], lines = made(DEBIAN, [call], launcher=["env", "PARTMAP_PYTHON=none"], repeats=300)
    assert (ours["part"] == real["part"]).all() and ours["random"] == real["random"]
    assert len(lines) == 1 and lines[0].startswith("partmap: 300 calls went straight")


@needs_backend("metis")
def test_each_caller_reaches_its_own_library_and_partmap_reaches_metis():
    """The wheel's METIS has 64 bits and other options, and lies beside Debian's in one process."""
    code = f"""
        import ctypes, numpy as np, pymetis, partmap as pm
        ctypes.CDLL("{METIS}")
        graph = pm.generate.delaunay(3000)
        rows = pymetis.CSRAdjacency(graph.xadj, graph.adjncy)
        options = pymetis.Options(ufactor=200, contig=1)
        said, parts = pymetis.part_graph(12, rows, recursive=False, options=options)
        result = pm.evaluate(graph, parts)
        assert said == result.cut and result.pieces == 12 and 0.04 < result.imbalance <= 0.2
        print(said, pm.partition(graph, 12, "metis", repair=False).cut)
    """
    real, ours = run(*script(code)), run(*RUN, sys.executable, "script.py")
    (real_cut, real_plain), (cut, plain) = (map(int, done.stdout.split()) for done in (real, ours))
    assert cut < real_cut and plain == real_plain
    assert ours.stderr.count("\n") == 1 and "partmap answered" in ours.stderr


def test_a_library_of_another_kind_is_left_alone():
    old = "int METIS_PartGraphKway(int *n) { return *n; }"  # METIS 4 has other arguments
    library = compiled(os.path.abspath(write("old.c", old)), "-shared", "-fPIC")
    [[ours]], lines = made(Build(library), [Call(KWAY, of_graph(MESH, K))])
    assert ours["status"] == N and (ours["part"] == -1).all()
    assert len(lines) == 1 and "neither METIS 5 nor ParMETIS 4" in lines[0]


def test_metis_own_programs():
    pm.write_graph("mesh.graph", MESH)
    corners = triangles(40)
    np.savetxt("square.mesh", corners + 1, "%d", header=str(len(corners)), comments="")
    for *words, output, graph in [
        ("gpmetis", "-contig", "mesh.graph", 9, "mesh.graph.part.9", MESH),
        (
            "mpmetis",
            "-ncommon=2",
            "square.mesh",
            9,
            "square.mesh.epart.9",
            graph_of_mesh(corners, True),
        ),
    ]:
        cuts = []
        for before in (), RUN:
            said = re.search(r"Edgecut: (\d+)", run(*before, *words).stdout)
            cuts.append(cut(graph, np.loadtxt(output, int)))
            assert int(said[1]) == cuts[-1]
        assert cuts[1] < cuts[0]
    orderings = []
    for before in (), RUN:
        run(*before, "ndmetis", "mesh.graph")
        orderings.append(np.loadtxt("mesh.graph.iperm").tolist())
    assert orderings[0] == orderings[1]
