"""`partmap run` and the C interface under both MPIs and Slurm, and before programs of others.

The Makefile installs those programs from conda-forge, into .venv/programs-*.
"""

import itertools
import os
import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import private_slurm
import pytest
from calls import (
    MESH,
    METIS,
    RUN,
    SANITIZERS,
    SLOTS_52,
    Build,
    Call,
    check_balance,
    command,
    cut,
    graph_of_mesh,
    helpers,
    made,
    made_without_us,
    of_graph,
    options,
    package,
    pieces,
    tails,
    triangles,
)
from scripts import array, call, figure, obeyed, option, rows
from support import ROOT, eventually, run, write

import partmap as pm

N, RANKS = MESH.num_vertices, 4
LOADS = 1 + 2 * (MESH.coordinates[:, 0] < 0.2)
KWAY, ADAPTIVE = "ParMETIS_V3_PartKway", "ParMETIS_V3_AdaptiveRepart"


class Mpi:
    def __init__(self, name):
        self.name, self.prefix = name, ROOT / ".venv" / f"programs-{name}"
        lib = self.prefix / "lib"
        flags = "-DWITH_MPI", f"-I{self.prefix}/include", f"-L{lib}", f"-Wl,-rpath,{lib}", "-lmpi"
        self.build = Build(lib / "libparmetis.so", flags=flags)

    def launcher(self, ranks=RANKS, hosts="127.0.0.1"):
        own = "-launcher", "fork", "-hosts", hosts
        if self.name == "openmpi":
            own = "--allow-run-as-root", "--oversubscribe", "--bind-to", "none"
        return self.prefix / "bin" / "mpiexec", *own, "-n", ranks


MPICH = Mpi("mpich")


@pytest.fixture(params=["mpich", "openmpi"])
def mpi(request):
    yield Mpi(request.param)
    eventually(lambda: not helpers(), 10)


def spread(function, graph, k, base=0, ranks=RANKS, **more):
    """A call with the graph's rows dealt out in order. `more` has whole arrays."""
    starts = np.linspace(0, graph.num_vertices, ranks + 1).astype(int)
    ncon, flags = more.get("ncon", 1), 2 * ("vwgt" in more) + ("adjwgt" in more)
    shared = {"vtxdist": starts + base, "wgtflag": flags, "numflag": base, "nparts": k, "ncon": 1}
    shared |= {"tpwgts": np.full(k * ncon, 1 / k), "ubvec": [1.05] * ncon, "options": [0]}
    shared |= {"objval": -1, "ndims": 2, "ncommon": 2, "part": np.full(starts[-1], -1)} | more
    own = []
    for start, stop in itertools.pairwise(starts):
        xadj = graph.xadj[start : stop + 1]
        given = {"xadj": xadj - xadj[0] + base, "adjncy": graph.adjncy[xadj[0] : xadj[-1]] + base}
        given |= {n: shared[n][start:stop] for n in ("vwgt", "vsize", "part", "xyz") if n in shared}
        if "adjwgt" in more:
            given["adjwgt"] = more["adjwgt"][xadj[0] : xadj[-1]]
        if "eind" in more:
            given |= {"eptr": 3 * np.arange(stop - start + 1), "eind": more["eind"][start:stop]}
        own.append(shared | given)
    return Call(function, *own)


def whole(results):
    assert {(own["status"], own["objval"][0]) for own in results} == {(1, results[0]["objval"][0])}
    return np.concatenate([own["part"] for own in results]), results[0]["objval"][0]


def both(mpi, calls, *flags, build=None, launcher=None):
    """For each call, our parts and cut, and ParMETIS's. Then the summary."""
    build, launcher = build or mpi.build, launcher or mpi.launcher()
    real = made_without_us(build, calls, launcher)
    ours, lines = made(build, calls, *flags, launcher=launcher)
    return [(*whole(a), *whole(b)) for a, b in zip(ours, real, strict=True)], lines


def test_the_three_functions_that_partition(mpi):
    corners, weights = triangles(40), 1 + (tails(MESH) + MESH.adjncy) % 5
    dual, targets = graph_of_mesh(corners, True), np.arange(2, 9) / 35
    loads = np.column_stack([LOADS, np.arange(N) % 4])
    calls = [
        spread(KWAY, MESH, 7, vwgt=LOADS, adjwgt=weights, tpwgts=targets, options=[1, 0, 3]),
        spread("parmetis_v3_partkway_", MESH, 7, 1, vwgt=loads, ncon=2, ubvec=[1.03, 1.1]),
        spread("ParMETIS_V3_PartGeomKway", MESH, 7, xyz=MESH.coordinates),
        spread("ParMETIS_V3_PartMeshKway", dual, 7, eind=corners),
    ]
    results, lines = both(mpi, calls)
    assert [line.count("partmap answered, judged by the cut") for line in lines] == [1] * 4
    graphs = [(MESH, weights), (MESH, 1), (MESH, 1), (dual, 1)]
    for (parts, said, _, real), (graph, own) in zip(results, graphs, strict=True):
        assert said == cut(graph, parts, own) < real
    assert check_balance(results[0][0], 7, 1.05, LOADS, targets) >= 0.9
    assert check_balance(results[1][0] - 1, 7, 1.03, loads[:, 0]) >= 0.9
    check_balance(results[1][0] - 1, 7, 1.1, loads[:, 1])


def test_itr_is_a_price(mpi):
    old, sizes = pm.partition(MESH, 6).assignment, 1 + np.arange(N) % 2
    given = {"vwgt": LOADS, "part": old, "options": [1, 0, 1, 2]}
    calls = [spread(ADAPTIVE, MESH, 6, vsize=sizes, itr=itr, **given) for itr in (0.01, 1000)]
    results, _ = both(mpi, [*calls, spread("PARMETIS_V3_REFINEKWAY", MESH, 6, **given)])
    moved = []
    for (parts, said, real, _), itr in zip(results, [0.01, 1000, 1000], strict=True):
        assert said == cut(MESH, parts) and check_balance(parts, 6, 1.05, LOADS) >= 0.9
        totals = [itr * cut(MESH, own) + sizes[own != old].sum() for own in (parts, real)]
        assert totals[0] <= totals[1]
        moved.append(sizes[parts != old].sum())
    assert moved[0] < moved[1] and results[1][1] < results[0][1]


def test_with_as_many_parts_as_ranks_the_old_parts_are_the_ranks(mpi):
    grid = pm.generate.grid([64, 64])
    [(parts, *_)], lines = both(mpi, [spread(ADAPTIVE, grid, RANKS, itr=0.001)])
    assert (parts == np.arange(64 * 64) // 1024).all() and "data moved 0 by partmap" in lines[0]


@pytest.mark.parametrize("most_edges", [10**8, 1000])
def test_parts_go_where_their_ranks_run(most_edges):
    strip = pm.generate.grid([400, 10])
    launcher = MPICH.launcher(8, "127.0.0.1,127.0.0.2")  # which deals the ranks out in turn
    flags = "--max-edges", most_edges, "--step-bytes", "100kB"
    calls = [spread(KWAY, strip, 8, 1, 8)]
    [(parts, said, real, _)], lines = both(MPICH, calls, *flags, launcher=launcher)
    assert said == cut(strip, parts) and cut(strip, parts % 2) <= 16 < cut(strip, real % 2)
    assert "8 ranks on 2 nodes" in lines[0] and f"cut {said}" in lines[0]
    if most_edges == 1000:
        assert "partmap placed its parts" in lines[0]
        assert len(set(zip(parts, real, strict=True))) == 8


def test_past_the_limit_other_calls_stay_as_they_were(mpi):
    calls = [spread(KWAY, MESH, 7), spread(ADAPTIVE, MESH, RANKS, itr=1)]
    results, lines = both(mpi, calls, "--max-edges", 1000)
    assert all((ours == real).all() for ours, _, real, _ in results)
    assert len(lines) == 2 and all("ParMETIS answered, because 8,975 edges" in x for x in lines)


def test_64_bits(mpi):
    targets = np.arange(2, 9) / 35
    calls = [spread(KWAY, MESH, 7, vwgt=LOADS, tpwgts=targets, ubvec=[1.02])]
    [(parts, said, _, real)], _ = both(mpi, calls, build=mpi.build.widened())
    assert said == cut(MESH, parts) < real and check_balance(parts, 7, 1.02, LOADS, targets) >= 0.9


def test_ranks_sleep_while_they_wait_and_none_hangs_when_the_helper_fails(mpi):
    calls = [spread(KWAY, pm.generate.delaunay(30_000), 500, ranks=2)]
    [real] = made_without_us(mpi.build, calls, mpi.launcher(2))
    flags = "--preset", "strong", "--deadline", 8
    [ours], lines = made(mpi.build, calls, *flags, launcher=mpi.launcher(2))
    assert (whole(ours)[0] == whole(real)[0]).all()
    assert len(lines) == 1 and "the deadline had passed" in lines[0]
    assert ours[1]["processor seconds"] < real[1]["processor seconds"] + 4  # spinning takes 8


def test_a_call_that_parmetis_refuses_on_one_rank_fails_on_all(mpi):
    faulty = spread(KWAY, MESH, 7)
    faulty.ranks[2]["ubvec"] = [0.5]
    [results], lines = made(mpi.build, [faulty], launcher=mpi.launcher())
    assert {own["status"] for own in results} == {-4} and "refused" in lines[0]


def test_a_rank_that_lost_the_stand_ins_hangs_nobody_even_after_another_launch(mpi):
    asked, plain = spread(KWAY, MESH, 7, ranks=2), replace(mpi.build, is_sanitized=False)
    words = command(plain, [asked])
    whole_launch = *mpi.launcher(2), *words
    half = *mpi.launcher(1), *words, ":", "-n", 1, "env", "LD_PRELOAD=", *words
    script = "; ".join(shlex.join(map(str, own)) for own in (whole_launch, half, whole_launch))
    lines = run(*RUN, "sh", "-c", script, timeout=100).stderr.splitlines()
    assert ["partmap answered" in line for line in lines] == [True, False, True]
    assert "only 1 of 2 ranks were seen" in lines[1]


def test_linked_stand_ins_for_parmetis(mpi):
    source = """
        #include <parmetis.h>
        #include <stdio.h>
        enum { N = 1500 };
        int main(void) {
            static idx_t xadj[N + 1], adjncy[4 * N], part[N], steps[] = {-47, -1, 1, 47};
            idx_t starts[] = {0, N, 2 * N}, zero = 0, one = 1, k = 4, cut;
            real_t targets[] = {0.25, 0.25, 0.25, 0.25}, bound = 1.05;
            MPI_Comm comm = MPI_COMM_WORLD;
            int rank;
            MPI_Init(0, 0);
            MPI_Comm_rank(comm, &rank);
            for (int i = 0; i < 4 * N; i++)
                adjncy[i] = (i / 4 + (rank + 2) * N + steps[i % 4]) % (2 * N);
            for (int v = 0; v <= N; v++) xadj[v] = 4 * v;
            ParMETIS_V3_PartKway(starts, xadj, adjncy, 0, 0, &zero, &zero, &one, &k, targets,
                                 &bound, &zero, &cut, part, &comm);
            return MPI_Finalize();
        }
    """
    flags = *SANITIZERS, *package("partmap-parmetis"), *mpi.build.flags, "-lparmetis", "-lmetis"
    run("gcc", write("static.c", source), *flags, "-o", "static")
    alone = "env", "-u", "LD_PRELOAD", "ASAN_OPTIONS=detect_leaks=0", "./static"
    assert "judged by the cut" in run(*RUN, *mpi.launcher(2), *alone).stderr


def test_the_c_interface_on_a_communicator(mpi):
    starts = [0, 1000, 1000, N]  # one rank has no vertices
    expected = pm.partition(MESH, 5, reproducible=True).assignment
    scripts = [
        [
            *rows(MESH, start, stop),
            call("partition", 5, stop - start),
            call("map", 0, stop - start),
            array("vertex_weights", LOADS[start:stop]),
            call("rebalance", 5, expected[start:stop]),
            figure("migration_volume"),
            option("seed", start),
            call("partition", 5, stop - start),
            option("seed", None),
            call("partition", 5, stop - start + (start == stop)),
        ]
        for start, stop in itertools.pairwise(starts)
    ]
    said = obeyed(*scripts, launcher=mpi.launcher(3), flags=mpi.build.flags)
    split, mapped, moved, volume, unlike, faulty = zip(*said, strict=True)
    parts = [np.concatenate([own.values for own in x]).astype(int) for x in (split, mapped, moved)]
    assert (parts[0] == expected).all() and check_balance(parts[1], 3, 1.03) > 0.5
    check_balance(parts[2], 5, 1.03, LOADS)
    assert {own.values[0] for own in volume} == {LOADS[parts[2] != expected].sum()}
    for failed, message in (unlike, "rank 1 has another"), (faulty, "on rank 1, xadj has 1"):
        assert all(own.status == 2 and message in own.message for own in failed)


def test_metis_52_has_its_options_elsewhere():
    build = Build(ROOT / ".venv/programs-metis52/lib/libmetis.so")
    chosen = options(SLOTS_52, numbering=1, ufactor=200, contig=1, seed=3)
    given = [of_graph(MESH, 12, 1, options=chosen)]
    given += [of_graph(MESH, 12, options=options(SLOTS_52, minconn=1))]
    ([ours], _), lines = made(build, [Call("METIS_PartGraphKway", own) for own in given])
    assert "partmap answered" in lines[0] and "MINCONN" in lines[1]
    assert check_balance(ours["part"] - 1, 12, 1.2) >= 0.9 and pieces(MESH, ours["part"]) == 12
    assert np.bincount(ours["part"]).max() > 1.04 * N / 12


@pytest.mark.skipif(os.geteuid() != 0, reason="its daemons need root")
def test_before_srun_with_ranks_dealt_out_over_switches():
    strip, build = pm.generate.grid([400, 10]), Build(METIS)
    asked = Call("METIS_PartGraphKway", *[of_graph(strip, 8)] * 8)
    program = command(build, [asked])
    words = *RUN, "--step-bytes", "100kB", "srun", "--distribution=cyclic", *program
    with private_slurm.started() as slurm:
        job = "salloc", "--quiet", "-N4", "--ntasks-per-node=2", "sh", "-c"
        said = slurm.run(*job, shlex.join(map(str, words))).stderr
    results = asked.read(build)
    assert len({own["part"].tobytes() for own in results}) == 1
    assert "8 ranks on 4 nodes under 2 switches" in said and "asked 8 times" in said
    assert cut(strip, results[0]["part"] % 4) <= 55  # of the 70 or more that are cut


def figures(summary):
    """The cuts of partmap and of the real library, in the only call."""
    (found,) = re.findall(r"partmap answered.*; cut (\d+) by partmap, (\d+) by", summary)
    return tuple(map(int, found))


def test_gmsh():
    write(
        "box.geo",
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Mesh.MeshSizeMax = 0.08;\n',
    )
    words = "/usr/bin/gmsh", "-3", "box.geo", "-part", 16, "-format", "msh2", "-o"
    run(*words, "real.msh")
    ours, real = figures(run(*RUN, *words, "ours.msh").stderr)
    cuts = []
    for name in "ours.msh", "real.msh":
        elements = Path(name).read_text().partition("$Elements")[2].splitlines()
        tetrahedra = [x for x in map(str.split, elements) if x[1:2] == ["4"]]
        parts, faces = np.array([x[6] for x in tetrahedra], int) - 1, {}
        for part, words in zip(parts, tetrahedra, strict=True):
            for corner in words[-4:]:
                faces.setdefault(frozenset(words[-4:]) - {corner}, set()).add(part)
        cuts.append(sum(len(own) == 2 for own in faces.values()))
        assert check_balance(parts, 16, 1.04) >= 0.89  # the graph has Gmsh's weights
    assert ours < real and cuts[0] < cuts[1]


def test_parmetis_own_program(mpi):
    pm.write_graph("mesh.graph", MESH)
    words = *mpi.launcher(2), mpi.prefix / "bin" / "parmetis", "mesh.graph", 1, 16, 1, 1, 0, 1
    run(*words)
    real = cut(MESH, np.loadtxt("mesh.graph.part", int))
    said = figures(run(*RUN, *words).stderr)
    assert said == (cut(MESH, np.loadtxt("mesh.graph.part", int)), real) and said[0] < real


def test_a_parallel_solve_by_mfem_has_the_same_solution():
    source = Path(__file__).with_name("poisson.cpp")
    libraries = "-lmfem", "-lHYPRE", *MPICH.build.flags, f"-Wl,-rpath-link,{MPICH.prefix}/lib"
    run("g++", "-std=c++17", source, *libraries, "-o", "poisson")
    words = *MPICH.launcher(4), "./poisson"
    real, ours = run(*words), run(*RUN, *words)
    assert "partmap answered, judged by the time" in ours.stderr and "asked 4 times" in ours.stderr
    (real_share, *expected), (share, *found) = (
        np.array(x.stdout.split(), float) for x in (real, ours)
    )
    assert share != real_share and found == pytest.approx(expected, rel=1e-8)
    assert found[-1] == pytest.approx(0.07367, rel=1e-3)  # the known value at the square's centre
