"""One step of rebalancing over MPI, beside one process and, if it is installed, ParMETIS.

It starts its own MPI job. The rows lie in the order of their old blocks, as a solver's do.
"""

import contextlib
import itertools
import json
import shlex
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from common import main, parser_for
from distributed import own_rows, peak_memory
from moving_loads import BLOCKS, SCENARIOS
from rebalancing import afresh, measured, ours
from repartitioners import adaptive_repart

import partmap as pm
from partmap.errors import CapabilityError
from partmap.mpi import backends
from partmap.mpi.team import Team
from partmap.tuning import presets

PRICE, TURNS, MACHINE = 0.1, 5, pm.Machine.hierarchy([BLOCKS])


def prepared(case, size, path):
    first, stage = itertools.islice(SCENARIOS[case](size), 2)
    old = stage.carried(afresh(0, first.graph, BLOCKS, None)[0])
    order = np.argsort(old, kind="stable")
    loads = stage.graph.vertex_weights[order]
    graph = pm.Graph.from_scipy(stage.graph.to_scipy()[order][:, order], loads)
    np.savez(path, xadj=graph.xadj, adjncy=graph.adjncy, loads=loads, start=old[order])
    return graph, old[order]


def spread(team, given):
    """The new blocks on rank 0, the processor seconds of all ranks, and the largest peak."""
    n = len(given["start"])
    own = slice(n * team.rank // team.size, n * (team.rank + 1) // team.size)
    arguments = *own_rows(team, given["xadj"], given["adjncy"]), MACHINE, given["loads"][own]
    call = partial(pm.mpi.map_graph, team.comm, *arguments, initial=given["start"][own])
    with peak_memory() as peak:
        call(migration=PRICE)
    started = time.process_time()  # without the thread that samples the memory
    result = call(migration=PRICE)
    seconds = time.process_time() - started
    return team.gather(result.assignment), team.sum(seconds), max(team.allgather(peak[0]))


def turn(team, given, graph, old):
    """Each entrant's blocks and processor seconds, and the peak memory of the spread call."""
    blocks, seconds, peak = spread(team, given)
    entrants = {"partmap, spread": (blocks, seconds)}
    if team.rank == 0:
        entrants["partmap, one process"] = ours(PRICE, graph, BLOCKS, old)
    with contextlib.suppress(CapabilityError), backends.opened("parmetis", team.mpi) as library:
        team.roll_call()
        call = given | {"sizes": given["loads"], "k": BLOCKS, "itr": 10}
        blocks, seconds = adaptive_repart(library, team.comm, call)
        entrants["ParMETIS"] = team.gather(blocks), team.sum(seconds)
    return entrants, peak


def compare(team, case, size, path):
    graph, old = prepared(case, size, path) if team.rank == 0 else (None, None)
    team.roll_call()
    turns, peaks = zip(
        *(turn(team, dict(np.load(path)), graph, old) for _ in range(TURNS)), strict=True
    )
    for name, (blocks, _) in turns[0].items() if team.rank == 0 else ():
        cut, moved, least, fits = measured(graph, BLOCKS, old, blocks)
        yield {
            "entrant": name,
            "ranks": 1 if "one" in name else team.size,
            "cut": int(cut),
            "moved / least": moved / least,
            "balanced": "yes" if fits else "no",
            "processor s": np.median([entrants[name][1] for entrants in turns]),
            "peak, MiB": round(max(peaks) / 2**20) if "spread" in name else None,
        }


def on_each_rank(case, size):
    from mpi4py import MPI

    team, presets.GATHERED = Team(MPI.COMM_WORLD, MPI), 0
    with tempfile.TemporaryDirectory() as folder:
        shared = team.bcast(0, Path(folder, "graph.npz"))
        list(compare(team, case, 30_000, shared))  # loads the kernels
        for row in compare(team, case, size, shared):
            print(json.dumps(row))


def step(arguments):
    """One step at a price of 0.1."""
    job = [
        *shlex.split(arguments.parmetis),
        __file__,
        "--rank",
        arguments.case,
        str(arguments.size),
    ]
    yield from map(json.loads, subprocess.check_output(job).splitlines())


if __name__ == "__main__" and "--rank" in sys.argv:
    on_each_rank(sys.argv[-2], int(sys.argv[-1]))
elif __name__ == "__main__":
    parser = parser_for(__doc__, needs_graphs=False)
    parser.add_argument("--size", type=int, default=1_000_000, help="the vertices of the mesh")
    parser.add_argument("--case", choices=list(SCENARIOS)[:3], default="hot region, 2D")
    parser.add_argument("--parmetis", default="mpiexec -n 2 python", help="starts the ranks")
    main(parser, step)
