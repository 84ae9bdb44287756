"""How time and memory grow with the graph, and time falls with the threads."""

from functools import partial

from common import main, parser_for, peak_memory, timed

import partmap as pm
from partmap.scheduler.simulation import replay

LATENCY = 0.001  # seconds added to each task
MACHINE = "4:8:6"
KINDS = {
    "grid": lambda big: pm.generate.grid([150 if big else 70] * 3),
    "Kronecker": lambda big: pm.generate.kronecker(
        19 if big else 16, edge_factor=18 if big else 16
    ),
}


def warm_up():
    for graph in pm.generate.grid([60] * 3), pm.generate.kronecker(10):
        pm.map_graph(graph.to_scipy(), "2:2", "fast")


def _measure(graph):
    """Edges, the least seconds of two calls, and the peak of the arrays that a third allocates."""
    call = partial(pm.map_graph, graph.to_scipy(), MACHINE, "fast", threads=2)
    seconds = min(timed(call)[1] for _ in range(2))
    return graph.num_edges, seconds, peak_memory(call)


def growth(_):
    """The preset fast on one and ten million edges."""
    warm_up()
    for kind, make in KINDS.items():
        small, large = _measure(make(False)), _measure(make(True))
        edges, time, memory = (b / a for a, b in zip(small, large, strict=True))
        row = {"graph": kind, "edges": large[0], "seconds": large[1], "MB": large[2] // 10**6}
        yield row | {"× edges": edges, "× time": time, "× memory": memory}


def threads(_):
    """How many times as fast two threads are as one on a million edges; best of three."""
    warm_up()
    for name, graph in {kind: make(False) for kind, make in KINDS.items()}.items():
        row = {"graph": name}
        for preset in "fast", "eco":
            times = [pm.map_graph(graph, MACHINE, preset, threads=t).seconds for t in (1, 2) * 3]
            row[preset] = min(times[::2]) / min(times[1::2])
        yield row


def projection(_):
    """Speed-up for the 215³ grid, projected from one-thread traces on the simulated clock."""
    graph = pm.generate.grid([215] * 3)
    warm_up()
    for preset in "fast", "eco":
        result = pm.map_graph(graph, MACHINE, preset, threads=1)
        serial = result.seconds - result.timings["tasks"]  # the caller's own work
        row = {"preset": preset, "J": result.cost, "one thread, s": result.seconds}
        for workers in 8, 64:
            end = max(task.end for task in replay(result.trace, workers, latency=LATENCY))
            row[f"{workers} workers"] = result.seconds / (serial + end)
        yield row


if __name__ == "__main__":
    main(parser_for(__doc__, needs_graphs=False), growth, threads, projection)
