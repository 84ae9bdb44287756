"""Measure `pm.mpi.map_graph` on scrambled 3D meshes, beside one process and PT-Scotch alone.

It starts Open MPI's mpirun itself, and needs PT-Scotch and Linux.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
from common import main, parser_for
from families import scrambled

import partmap as pm
from partmap.mpi import backends, coarsening, rows, team
from partmap.tuning import presets

MACHINE = pm.Machine.hierarchy("4:4:5", "1:10:100")
MESHES = {
    "grid": lambda edges: pm.generate.grid([int((edges / 3) ** (1 / 3)) + 2] * 3),
    "delaunay": lambda edges: pm.generate.delaunay(int(edges / 7.7), dimensions=3),
}


def own_rows(comm, xadj, adjncy):
    first, stop = ((len(xadj) - 1) * r // comm.size for r in (comm.rank, comm.rank + 1))
    return xadj[first : stop + 1] - xadj[first], adjncy[xadj[first] : xadj[stop]].astype(np.int64)


@contextlib.contextmanager
def peak_memory():
    """Sample what this process adds, with the private memory of its helper processes."""
    process, done, peak = psutil.Process(), threading.Event(), [0]
    before, children = process.memory_info().rss, Path(f"/proc/{os.getpid()}/task")

    def sample():
        while not done.wait(0.02):
            with contextlib.suppress(psutil.Error, OSError):
                pids = " ".join(f.read_text() for f in children.glob("*/children")).split()
                started = map(psutil.Process, map(int, pids))
                # Until a child runs its own program, it shows its parent's memory.
                helpers = [p.memory_info() for p in started if p.cmdline() != process.cmdline()]
                used = process.memory_info().rss + sum(m.rss - m.shared for m in helpers)
                peak[0] = max(peak[0], used - before)

    threading.Thread(target=sample, daemon=True).start()
    yield peak
    done.set()


def flat_partition(comm, xadj, adjncy):
    """SCOTCH_dgraphPart with its default strategy, on one thread a rank, and its seconds."""
    with (
        team.together(comm) as ranks,
        backends.opened("ptscotch", ranks.mpi) as library,
        contextlib.ExitStack() as stack,
    ):
        graph = stack.enter_context(contextlib.closing(coarsening.Dgraph(ranks, library)))
        graph.build(rows.checked_rows(ranks, xadj, adjncy, None, None))
        blocks, strategy = np.empty(len(xadj) - 1, graph.integer), library.new("strat", stack)
        seeded = library.seeded(graph.handle, ranks.comm, 0, stack)
        arguments = seeded, MACHINE.num_pes, strategy, library.integers(blocks)
        started = time.perf_counter()
        library.call("dgraphPart", *arguments)
        return blocks, time.perf_counter() - started


def on_each_rank(folder):
    from mpi4py import MPI

    comm, small = MPI.COMM_WORLD, scrambled(pm.generate.grid([24] * 3))
    presets.GATHERED = 0
    pm.mpi.map_graph(comm, *own_rows(comm, small.xadj, small.adjncy), MACHINE)  # loads the kernels
    own = own_rows(comm, *(np.load(folder / f"{x}.npy", "r") for x in ("xadj", "adjncy")))
    comm.Barrier()
    with peak_memory() as peak:
        result = pm.mpi.map_graph(comm, *own, MACHINE)
    step = pm.mpi.map_graph(comm, *own, MACHINE, objective="time").step_time
    blocks, seconds = flat_partition(comm, *own)
    reports = comm.gather((blocks, peak[0]))
    if comm.rank == 0:
        blocks, peaks = zip(*reports, strict=True)
        np.save(folder / "flat.npy", np.concatenate(blocks))
        figures = result.cost, step, result.imbalance, result.seconds, seconds, max(peaks)
        print(json.dumps(figures))


def measure(name, edges, counts, folder):
    graph = scrambled(MESHES[name](edges))
    np.save(folder / "xadj.npy", graph.xadj)
    np.save(folder / "adjncy.npy", graph.adjncy)
    alone = pm.map_graph(graph, MACHINE, "fast", threads=1).cost
    step_alone = pm.map_graph(graph, MACHINE, "fast", threads=1, objective="time").step_time
    launcher = Path(sys.executable).with_name("mpirun")
    command = [launcher if launcher.exists() else "mpirun", "--oversubscribe", "--bind-to", "none"]
    command += ["--allow-run-as-root"] * (os.geteuid() == 0)
    for ranks in counts:
        job = [*command, "-n", str(ranks), sys.executable, __file__, "--rank-of", folder]
        cost, step, imbalance, ours, theirs, peak = json.loads(subprocess.check_output(job))
        flat = pm.evaluate(graph, np.load(folder / "flat.npy"), MACHINE)
        yield {
            "mesh": f"{name}, {graph.num_edges / 1e6:.1f} M edges",
            "ranks": ranks,
            "J, M": cost / 1e6,
            "J / one process": cost / alone,
            "step / one process": step / step_alone,
            "imbalance, %": 100 * imbalance,
            "s": ours,
            "peak, MiB": round(peak / 2**20),
            "PT-Scotch: J, M": flat.cost / 1e6,
            "its imbalance, %": 100 * flat.imbalance,
            "its s": theirs,
        }


def _runs(name, arguments):
    backends.ptscotch.PtScotch.locate(0)  # says what to install, before the mesh is made
    with tempfile.TemporaryDirectory() as scratch:
        yield from measure(name, arguments.edges, arguments.ranks, Path(scratch))


def grid(arguments):
    """A shuffled grid, under fast on 4:4:5."""
    return _runs("grid", arguments)


def delaunay(arguments):
    """The same for a shuffled Delaunay mesh."""
    return _runs("delaunay", arguments)


if __name__ == "__main__" and "--rank-of" in sys.argv:
    on_each_rank(Path(sys.argv[-1]))
elif __name__ == "__main__":
    parser = parser_for(__doc__, needs_graphs=False)
    parser.add_argument("--edges", type=int, default=5_000_000)
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 4, 8])
    main(parser, grid, delaunay)
