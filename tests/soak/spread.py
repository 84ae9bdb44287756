"""Run generated cases on graphs that stay spread over ranks, and check each result independently.

``mpirun -n 3 python tests/soak/spread.py FIRST COUNT`` runs the seeds from FIRST on. Every rank
draws the same case, and passes its own rows. It needs a distributed backend.
"""

import faulthandler
import math
import random
import sys
import traceback
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from mpi4py import MPI
from soak import cases, oracle
from support import as_weighed

import partmap as pm
from partmap.tuning import presets

TIMEOUT = 120  # seconds, after which some rank must be waiting for ever
WORLD = MPI.COMM_WORLD
OF_ROWS = "fixed", "groups", "initial"
NOT_DRAWN = "backend", "executor", "progress"


def draw_graph(rng):
    """Large enough to be shrunk, and to give each PE many vertices."""
    n, columns = rng.randint(500, 1500), rng.choice([1, 1, 2])
    if rng.random() < 0.6:
        pairs = list(oracle.edges(pm.generate.delaunay(n, seed=rng.randrange(99))))
    else:
        pairs = cases.draw_pairs(rng, n)
    loads = np.array([rng.choices(rng.choice(cases.WEIGHTS), k=n) for _ in range(columns)]).T
    ties = rng.choices(rng.choice(cases.WEIGHTS), k=len(pairs))
    graph = pm.Graph.from_edges(pairs, num_vertices=n, vertex_weights=loads, edge_weights=ties)
    sizes = rng.choices(rng.choice(cases.WEIGHTS), k=n)
    return graph.replace(vertex_sizes=sizes) if rng.random() < 0.2 else graph


def draw_options(rng, graph, k):
    options = {
        key: v for key, v in cases.draw_options(rng, graph, k).items() if key not in NOT_DRAWN
    }
    options["preset"], n = "fast", graph.num_vertices
    if rng.random() < 0.4:
        blocks = rng.choice([k, k, 1, k + 2])
        olds = [v * blocks // n for v in range(n)], rng.choices(range(-1, blocks), k=n)
        options |= cases.draw_migration(rng) | {"initial": rng.choice(olds)}
    return options


def mapped(graph, machine, first, stop, **options):
    """The result, with the assignment of all ranks."""
    arcs = slice(graph.xadj[first], graph.xadj[stop])
    options |= {name: options[name][first:stop] for name in OF_ROWS if name in options}
    if graph.has_vertex_sizes:
        options["vertex_sizes"] = graph.vertex_sizes[first:stop]
    rows = graph.xadj[first : stop + 1] - arcs.start, graph.adjncy[arcs]
    weights = graph.vertex_weights[first:stop], graph.edge_weights[arcs]
    warnings.filterwarnings("ignore", ".*could not be connected while it was spread")
    result = pm.mpi.map_graph(WORLD, *rows, machine, *weights, **options)
    has_paths = options.get("connected") and {"fixed", "groups"} & options.keys()
    assert result.settings["distribution"] == "spread" or has_paths
    return replace(result, assignment=np.concatenate(WORLD.allgather(result.assignment)))


def run_case(seed):
    rng = random.Random(seed)
    graph, machine = draw_graph(rng), cases.draw_machine(rng)
    options, n = draw_options(rng, graph, machine.num_pes), graph.num_vertices
    starts = [0, *sorted(rng.choice([0, rng.randint(0, n)]) for _ in range(WORLD.size - 1)), n]
    own = starts[WORLD.rank : WORLD.rank + 2]
    call = lambda **options: mapped(graph, machine, *own, **options)  # noqa: E731
    if not (result := cases.placed(call, graph, machine.speeds.tolist(), options, machine)):
        return
    graph = graph if options.get("balance") else as_weighed(graph)
    judged = {key: options[key] for key in ("imbalance", "balance", "step") if key in options}
    whole = pm.evaluate(graph, result.assignment, machine, **judged)
    assert math.isclose(result.step_time, whole.step_time)
    if "initial" in options:
        oracle.check_migration(result, graph, options["initial"])


def main(first, count):
    presets.GATHERED, presets.COARSE_EDGES = 0, (600, 600)
    warnings.simplefilter("ignore")
    failures = 0
    for seed in range(first, first + count):
        faulthandler.dump_traceback_later(TIMEOUT, exit=True)
        try:
            run_case(seed)
        except Exception as error:
            failures += 1
            if WORLD.rank == 0 or error.__cause__:
                print(f"FAILED: {seed} 1\n{traceback.format_exc(-3)}", flush=True)
    sys.exit(bool(failures))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
