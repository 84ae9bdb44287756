"""What the benchmark scripts share. Each prints the Markdown tables that the docs show."""

import argparse
import json
import time
import tracemalloc
from pathlib import Path

import numpy as np

import partmap as pm
from partmap.bench.tables import headed_as_ratios

SET = (
    *("4elt", "wing", "fe_body", "delaunay_n15", "PGPgiantcompo"),
    *("wing_nodal", "t60k", "rgg_n_2_15_s0", "bcsstk29", "astro-ph"),
)


def main(description, *parts, needs_graphs=True):
    """Run the parts that the command line names, or all. Each is given the parsed arguments."""
    names = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    if needs_graphs:
        parser.add_argument("graphs", type=Path, help="the folder of NAME.graph files")
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--records", help="keep the runs of sweeps here, and resume from it")
    parser.add_argument("--seeds", type=int, default=3, help="how many, where several are used")
    parser.add_argument("--half", choices=("tuning", "published"), default="published")
    parser.add_argument("--presets", nargs="+", default=["fast", "eco", "strong"])
    arguments = parser.parse_args()
    for name in arguments.only:
        print(f"\n{names[name].__doc__}\n", flush=True)
        names[name](arguments)


def read(arguments, names=SET):
    return {name: pm.read_graph(arguments.graphs / f"{name}.graph") for name in names}


def sweep(arguments, graphs, machines, entrants, *, seeds=(0,), threads=(2,), imbalance=0.03):
    plan = pm.bench.Sweep(graphs, machines, entrants, seeds, threads, imbalance)
    return pm.bench.run(plan, arguments.records)


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return result, time.perf_counter() - start


def geomean(values):
    return float(np.exp(np.mean(np.log(list(values)))))


def show(rows):
    print(pm.bench.format_table(list(rows), "markdown"), flush=True)


def show_ratios(records, baseline):
    """Each entrant's means relative to the baseline's, under headings that say so."""
    columns = "entrant", "cost_ratio", "time_ratio", "memory_ratio", "unbalanced", "failed"
    rows = headed_as_ratios(pm.bench.summarize(records, baseline))
    show({column: row[column] for column in columns} for row in rows)


def peak_memory(call):
    """The bytes of the arrays that the call allocates in this process, at their peak."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


class Records:
    """Results by name. With a path they are kept there, and a later run goes on from them."""

    def __init__(self, path):
        self.path = path and Path(path)
        lines = self.path.read_text().splitlines() if self.path and self.path.exists() else []
        self.done = dict(map(json.loads, lines))

    def once(self, name, call):
        if name not in self.done:
            self.done[name] = call()
            if self.path:
                with self.path.open("a") as file:
                    print(json.dumps([name, self.done[name]]), file=file)
        return self.done[name]
