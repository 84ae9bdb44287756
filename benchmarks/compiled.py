"""What unchanged programs get from `partmap run`, and what it costs them.

It needs what `make test-clients` installs, and what unseen.py needs.
"""

import contextlib
import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
import runtime
import unseen
from common import main, parser_for, timed
from scipy.spatial import Delaunay
from tables import geomean

import partmap as pm

RUN = sys.executable, "-m", "partmap", "run"
MPICH = Path(__file__).resolve().parents[1] / ".venv" / "programs-mpich" / "bin"
MPIEXEC = MPICH / "mpiexec", "-launcher", "fork", "-hosts", "127.0.0.1", "-n"
PARTS = 16, 128
TURNS = 5
SHAPES = {
    "cube": "Box(1) = {0, 0, 0, 1, 1, 1};",
    "ring": "Torus(1) = {0, 0, 0, 0.7, 0.3};",
    "cone": "Cone(1) = {0, 0, 0, 0, 0, 2, 0.7, 0.1};",
}
TINY_CALLS = """
    #include <metis.h>
    enum { N = 100 };
    int main(void) {
        idx_t xadj[N + 1], adjncy[4 * N], part[N], steps[] = {-10, -1, 1, 10};
        idx_t n = N, one = 1, k = 4, cut;
        for (int arc = 0; arc < 4 * N; arc++) adjncy[arc] = (arc / 4 + N + steps[arc % 4]) % N;
        for (int v = 0; v <= N; v++) xadj[v] = 4 * v;
        double before = now();
        for (int call = 0; call < 10000; call++)
            METIS_PartGraphKway(&n, &one, xadj, adjncy, 0, 0, 0, &k, 0, 0, 0, &cut, part);
        return printf("%f", now() - before) < 0;
    }
"""
CLOCK = """
    #include <stdio.h>
    #include <time.h>
    static double now(void) {
        struct timespec t;
        clock_gettime(CLOCK_MONOTONIC, &t);
        return t.tv_sec + t.tv_nsec / 1e9;
    }
"""


def run(*words):
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, check=True)


@contextlib.contextmanager
def scratch():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield


def _commands():
    """Each client's name and its words, once the file that they name is written."""
    for make in unseen.GRAPHS.values():
        pm.write_graph("g.graph", graph := make())
        is_connected = pm.evaluate(graph, np.zeros(graph.num_vertices, int)).pieces == 1
        for k in PARTS:
            yield "gpmetis", ["gpmetis", "g.graph", k]
            yield "gpmetis -ptype=rb", ["gpmetis", "-ptype=rb", "g.graph", k]
            if is_connected:
                yield "gpmetis -contig", ["gpmetis", "-contig", "g.graph", k]
            yield "parmetis", [*MPIEXEC, 2, MPICH / "parmetis", "g.graph", 1, k, 1, 1, 0, 1]
    for dimensions, points in (2, 40_000), (3, 15_000):
        cells = Delaunay(np.random.default_rng(5).normal(size=(points, dimensions))).simplices
        np.savetxt("m.mesh", cells + 1, "%d", header=str(len(cells)), comments="")
        for k in PARTS:
            yield "mpmetis", ["mpmetis", f"-ncommon={dimensions}", "m.mesh", k]
            yield "mpmetis", ["mpmetis", "-gtype=nodal", "m.mesh", k]
    for shape in SHAPES.values():
        Path("s.geo").write_text(f'SetFactory("OpenCASCADE"); {shape} Mesh.MeshSizeMax = 0.05;\n')
        yield from (("Gmsh", ["/usr/bin/gmsh", "-3", "s.geo", "-part", k]) for k in PARTS)


def cuts(_):
    """The cut that each client gets, against that of its own library in the same call."""
    runs = {}
    with scratch():
        for client, words in _commands():
            said = run(*RUN, *words).stderr
            ours, real = map(int, re.search(r"cut (\d+) by partmap, (\d+) by", said).groups())
            is_ours, is_flawed = "partmap answered" in said, "METIS's answer has" in said
            own = ours / real if is_ours else 1, is_ours, is_flawed
            runs.setdefault(client, []).append(own)
    for client, own in (runs | {"all": [x for some in runs.values() for x in some]}).items():
        ratios, answered, flawed = zip(*own, strict=True)
        row = {"client": client, "calls": len(own), "partmap answered": sum(answered)}
        yield row | {"mean": geomean(ratios), "worst": max(ratios), "own broke a rule": sum(flawed)}


def steps(_):
    """The simulated step of gpmetis's result, with partmap told the hierarchy and no more."""
    warnings.simplefilter("ignore", pm.BalanceWarning)
    rows = []
    trees = {name: own[1] for name, own in runtime.PLATFORMS.items() if ":" in own[1]}
    with scratch():
        for name in runtime.MESHES:
            pm.write_graph("g.graph", graph := runtime.GRAPHS[name][1]())
            real = _by_gpmetis()
            rows.append({"graph": name})
            for platform, shape in trees.items():
                case = runtime.Case(graph, platform, is_mesh=True)
                ours = _by_gpmetis(*RUN, "--hierarchy", shape)
                times = [case.simulate(pes, case.seconds) for pes in (ours, real)]
                rows[-1][platform] = times[0] / times[1]
    yield from (row | {"mean": geomean(row[platform] for platform in trees)} for row in rows)
    means = {platform: geomean(row[platform] for row in rows) for platform in trees}
    yield {"graph": "mean"} | means | {"mean": geomean(means.values())}


def _by_gpmetis(*before):
    run(*before, "gpmetis", "g.graph", runtime.RANKS)
    return np.loadtxt(f"g.graph.part.{runtime.RANKS}", int)


def _least(*calls):
    """The least seconds of each call, which take turns."""
    return np.min([[timed(call)[1] for call in calls] for _ in range(TURNS)], axis=0).tolist()


def _added(graph):
    """The seconds that a program gains, beyond those of the same call in a warm Python."""
    pm.write_graph("g.graph", graph)
    words, matrix = ("gpmetis", "g.graph", 64), graph.to_scipy()
    ours, plain, warm = _least(
        lambda: run(*RUN, *words),
        lambda: run(*words),
        lambda: pm.partition(matrix, 64, least=0.9, reproducible=True),
    )
    return ours - plain - warm


def _peak_memory(*words):
    """Of partmap's processes, and of all: their proportional set sizes, added up, at the peak."""
    peaks = np.zeros(2)
    with subprocess.Popen(list(map(str, words)), stdout=subprocess.DEVNULL) as launched:
        while launched.poll() is None:
            now = np.zeros(2)
            for process in psutil.process_iter():
                with contextlib.suppress(psutil.Error):
                    if process.cwd() == str(Path.cwd()) and process != psutil.Process():
                        now += process.memory_full_info().pss * np.array(
                            [process.name() != "gpmetis", 1]
                        )
            peaks = np.maximum(peaks, now)
            time.sleep(0.02)
    return peaks


def costs(_):
    """What it costs in time and memory."""
    with scratch():
        for name in "tank", "hull":
            yield {
                "figure": f"seconds that a call adds beyond Python's, {name}",
                "value": _added(unseen.GRAPHS[name]()),
            }
        # The parts are not the ranks, so both jobs ask the same question.
        one, eight = (_peak_memory(*RUN, *MPIEXEC, n, "gpmetis", "g.graph", 64) for n in (1, 8))
        yield {"figure": "memory of 8 ranks against one: partmap's", "value": eight[0] / one[0]}
        yield {"figure": "the same, with the ranks' own", "value": eight[1] / one[1]}

        Path("tiny.c").write_text(CLOCK + TINY_CALLS)
        run("cc", "-O2", "tiny.c", "-lmetis", "-o", "tiny")
        loops = [[float(run(*own, "./tiny").stdout) for own in (RUN, ())] for _ in range(TURNS)]
        ours, plain = np.min(loops, axis=0)
        yield {"figure": "time of 10,000 calls on 100 vertices, as a ratio", "value": ours / plain}
        bare, described = _least(
            lambda: run(*RUN, "true"), lambda: run(*RUN, "--hierarchy", "8:4", "true")
        )
        yield {"figure": "seconds added to a program that never partitions", "value": bare}
        yield {"figure": "the same, with a machine's flags to check", "value": described}


if __name__ == "__main__":
    main(parser_for(__doc__, needs_graphs=False), cuts, steps, costs)
