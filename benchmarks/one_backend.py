"""Each preset's time and cost with one backend alone, relative to those with all installed."""

import contextlib
import time
from unittest import mock

from common import main, parser_for
from tables import geomean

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


def presets(arguments):
    """Cost / time on 4:8:6, as means over the graphs."""
    graphs, threads = [pm.read_graph(path) for path in arguments.files], arguments.threads
    graphs = graphs or [pm.generate.delaunay(40_000), pm.generate.grid([32, 32, 32])]
    measure(graphs, "fast", threads)  # loads the kernels
    for preset in arguments.presets:
        usual_seconds, usual_cost = measure(graphs, preset, threads)
        for backend in filter(registry.is_installed, registry.names()):
            with alone(backend):
                seconds, cost = measure(graphs, preset, threads)
            ratios = {"time": seconds / usual_seconds, "cost": cost / usual_cost}
            yield {"preset": preset, "alone": backend} | ratios


if __name__ == "__main__":
    parser = parser_for(__doc__, needs_graphs=False)
    parser.add_argument("files", nargs="*", default=[], help="graphs; by default, two meshes")
    parser.add_argument("--threads", type=int, default=2)
    main(parser, presets)
