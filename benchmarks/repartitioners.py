"""ParMETIS's and Scotch's repartitioners. Each returns the new blocks and its processor time.

Run as a program, this is the MPI job that serves ParMETIS's calls.
"""

import contextlib
import ctypes
import shlex
import subprocess
import sys
import tempfile
import time
from ctypes.util import find_library
from pathlib import Path

import numpy as np

from partmap.constraints.connectivity import handed_over
from partmap.graph.csr import to_csr

IMBALANCE = 0.03


def _start(graph, k, old):
    """Neither takes a block that is gone, so its vertices start nearby, and are cheap to move."""
    blocks = handed_over(to_csr(graph), np.minimum(old, k - 1), old >= k)
    return blocks, np.where(old < k, graph.vertex_weights, 1)


def scotch(price, graph, k, old):
    """SCOTCH_graphRemap, from the system's Scotch."""
    ctypes.CDLL(find_library("scotcherr") or find_library("scotcherr-7.0"), ctypes.RTLD_GLOBAL)
    library = ctypes.CDLL(find_library("scotch") or find_library("scotch-7.0"))
    whole = np.dtype(f"i{library.SCOTCH_numSizeof()}")
    number, real = np.ctypeslib.as_ctypes_type(whole), ctypes.c_double
    arrays = graph.xadj, graph.adjncy, graph.vertex_weights, *_start(graph, k, old), 0 * old
    xadj, adjncy, loads, before, sizes, new = (
        np.ctypeslib.as_ctypes(a.astype(whole)) for a in arrays
    )
    mesh, machine, strategy = ((real * 256)() for _ in range(3))
    parts = {"graph": mesh, "arch": machine, "strat": strategy}

    def call(name, *arguments):
        if getattr(library, f"SCOTCH_{name}")(*arguments):
            raise RuntimeError(f"SCOTCH_{name} failed")

    started = time.process_time()
    for name, part in parts.items():
        call(f"{name}Init", part)
    size, arcs = number(graph.num_vertices), number(len(adjncy))
    call("graphBuild", mesh, number(0), size, xadj, None, loads, None, arcs, adjncy, None)
    call("archCmplt", machine, number(k))
    call("stratGraphMapBuild", strategy, number(0), number(k), real(IMBALANCE))
    call("graphRemap", mesh, machine, before, real(price), sizes, strategy, new)
    for name, part in parts.items():
        getattr(library, f"SCOTCH_{name}Exit")(part)
    return np.array(new, np.int32), time.process_time() - started


@contextlib.contextmanager
def parmetis_job(launcher):
    """Yield a function like `scotch`, which takes ParMETIS's ``itr`` in place of a price."""
    with tempfile.TemporaryDirectory() as folder:
        command, path = [*shlex.split(launcher), __file__], Path(folder, "call.npz")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}

        def parmetis(itr, graph, k, old):
            start, sizes = _start(graph, k, old)
            rows = {"xadj": graph.xadj, "adjncy": graph.adjncy, "loads": graph.vertex_weights}
            np.savez(path, **rows, sizes=sizes, start=start, k=k, itr=itr)
            print(path, file=job.stdin, flush=True)
            seconds = float(job.stdout.readline())
            return np.load(path.with_suffix(".npy")), seconds

        with subprocess.Popen(command, **pipes) as job:
            yield parmetis


def _serve():
    from mpi4py import MPI

    from partmap.mpi import backends
    from partmap.mpi.team import Team

    team = Team(MPI.COMM_WORLD, MPI)  # whose ranks sleep while they wait
    with backends.opened("parmetis", MPI) as library:
        while path := team.bcast(0, team.rank == 0 and sys.stdin.readline().strip()):
            blocks, seconds = adaptive_repart(library, team.comm, dict(np.load(path)))
            blocks, seconds = team.gather(blocks), team.sum(seconds)
            if team.rank == 0:
                np.save(Path(path).with_suffix(".npy"), blocks)
                print(seconds, flush=True)


def adaptive_repart(library, comm, given):
    whole, reals, xadj, k = library.integers, library.reals, given["xadj"], int(given["k"])
    starts = np.arange(comm.size + 1) * (len(xadj) - 1) // comm.size
    first, stop = starts[comm.rank : comm.rank + 2]
    rows = xadj[first : stop + 1] - xadj[first], given["adjncy"][xadj[first] : xadj[stop]]
    graph = map(
        whole, (starts, *rows, given["loads"][first:stop], given["sizes"][first:stop], None)
    )
    shape = (whole([value]) for value in (2, 0, 1, k))  # vertex weights only; from 0; one of them
    goal = reals([1 / k] * k), reals([1 + IMBALANCE]), reals([given["itr"]])
    options, blocks = whole([1, 0, 0, 2]), whole(given["start"][first:stop])  # 2: blocks ≠ ranks
    arguments = *graph, *shape, *goal, options, whole([0]), blocks, library.address(comm)
    comm.Barrier()
    started = time.process_time()
    library.call("AdaptiveRepart", *arguments)
    return library.array(blocks).astype(np.int32), time.process_time() - started


if __name__ == "__main__":
    _serve()
