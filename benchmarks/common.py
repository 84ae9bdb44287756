"""What the benchmark scripts share.

A script has parts, and each part yields plain rows. tables.py lays them out, and renew.py writes
the stored ones into the manual.
"""

import argparse
import sys
import time
import tracemalloc
from pathlib import Path

import records
import tables

import partmap as pm

SET = (
    *("4elt", "wing", "fe_body", "delaunay_n15", "PGPgiantcompo"),
    *("wing_nodal", "t60k", "rgg_n_2_15_s0", "bcsstk29", "astro-ph"),
)
PRESETS = ["fast", "eco", "strong"]
_INPUTS = "graphs", "parmetis"
_NEUTRAL = *_INPUTS, "only", "records", "store"  # these leave the experiment as it is
_KEPT_OF_A_RUN = (
    *("graph", "graph_checksum", "num_edges", "machine", "machine_checksum", "imbalance_bound"),
    *("entrant", "seed", "threads", "status", "cost", "cut", "imbalance"),
    *("seconds", "cpu_seconds", "peak_memory"),
)


def parser_for(description, needs_graphs=True):
    parser = argparse.ArgumentParser(description=description)
    if needs_graphs:
        parser.add_argument("graphs", type=Path, help="the folder of NAME.graph files")
    parser.add_argument("--store", action="store_true", help="replace the manual's stored results")
    parser.add_argument("--records", help="keep finished runs here, and resume from it")
    parser.add_argument("--seeds", type=int, help="how many, where several can be used")
    parser.add_argument("--half", choices=("tuning", "published"), default="published")
    parser.add_argument("--presets", nargs="+", default=PRESETS)
    return parser


def main(parser, *parts):
    """Run the parts that the command line names, or all, and print their tables."""
    names = {part.__name__: part for part in parts}
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    arguments = parser.parse_args()
    for option, value in vars(arguments).items():
        if arguments.store and option not in _NEUTRAL and value != parser.get_default(option):
            parser.error(f"--store keeps the manual's own experiment, so it takes no --{option}")
        if arguments.store and option in _INPUTS and not value:
            parser.error(f"--store needs --{option}, or the manual would lose a rival")
    for part in arguments.only:
        print(f"\n{names[part].__doc__}\n", flush=True)
        name = f"{Path(sys.argv[0]).stem}.{part}"
        rows = list(names[part](arguments))
        if arguments.store:
            took = [option for option in _INPUTS if getattr(arguments, option, None)]
            records.store(name, rows, took)
        for table in tables.of({name: rows}).values():
            print(pm.bench.format_table(table, "markdown"), flush=True)


def read(arguments, names=SET):
    return {name: pm.read_graph(arguments.graphs / f"{name}.graph") for name in names}


def sweep(arguments, graphs, machines, entrants, *, threads=2, seeds=1):
    """Yield the runs of `pm.bench`, in which the entrants take turns on each graph."""
    plan = pm.bench.Sweep(graphs, machines, entrants, range(arguments.seeds or seeds), [threads])
    for run in pm.bench.run(plan, arguments.records):
        yield {key: run.get(key) for key in _KEPT_OF_A_RUN}


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return result, time.perf_counter() - start


def peak_memory(call):
    """The bytes of the arrays that the call allocates in this process, at their peak."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
