"""Each preset's time and cost with one backend alone, relative to those with all installed.

Usage: python benchmarks/one_backend.py [GRAPH ...] [--presets fast eco] [--threads 2]
It exits with 1 if any takes more than twice the usual time.
"""

import argparse
import contextlib
import sys
import time
from unittest import mock

from common import geomean, show

import partmap as pm
from partmap.adapters import registry

MACHINE = pm.Machine.hierarchy("4:8:6", "1:10:100")


@contextlib.contextmanager
def alone(backend):
    with contextlib.ExitStack() as stack:
        for name in set(registry.names()) - {backend}:
            adapter = type(registry.load(name))
            stack.enter_context(mock.patch.object(adapter, "missing", lambda self: "it is hidden"))
        yield


def measure(graphs, preset, threads):
    """The geometric means of seconds and of J, once the workers have loaded their libraries."""
    pm.map_graph(pm.generate.grid([40, 40]), "2:2", preset, threads=threads)
    seconds, costs = [], []
    for graph in graphs:
        start = time.perf_counter()
        costs.append(pm.map_graph(graph, MACHINE, preset, threads=threads).cost)
        seconds.append(time.perf_counter() - start)
    return geomean(seconds), geomean(costs)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("graphs", nargs="*", help="graph files; by default, two generated meshes")
    parser.add_argument("--presets", nargs="+", default=["fast", "eco", "strong"])
    parser.add_argument("--threads", type=int, default=2)
    arguments, rows = parser.parse_args(), []
    graphs = [pm.read_graph(path) for path in arguments.graphs]
    graphs = graphs or [pm.generate.delaunay(40_000), pm.generate.grid([32, 32, 32])]
    measure(graphs, "fast", arguments.threads)  # loads the kernels
    for preset in arguments.presets:
        usual_seconds, usual_cost = measure(graphs, preset, arguments.threads)
        for backend in filter(registry.is_installed, registry.names()):
            with alone(backend):
                seconds, cost = measure(graphs, preset, arguments.threads)
            ratios = {"time": seconds / usual_seconds, "cost": cost / usual_cost}
            rows.append({"preset": preset, "alone": backend} | ratios)
    show(rows)
    return any(row["time"] > 2 for row in rows)


if __name__ == "__main__":
    sys.exit(main())
