"""How time and memory grow with the graph, and time falls with the threads."""

from functools import partial

import families
import numpy as np
from common import main, parser_for, peak_memory, timed

import partmap as pm
from partmap.api.compiling import compile_kernels
from partmap.scheduler.simulation import replay

WORKERS, LATENCY = 64, 0.001  # of the projection, and the seconds added to each task and loop
TURNS = 3  # of each call, of which the quickest counts
NODE_MACHINE = pm.Machine.hierarchy("16:4:6")
# A seed, the points of the mesh, and the members of the network and of a mean community.
LARGE = {"tuning": (0, 1_000_000, (1_000_000, 200)), "published": (11, 850_000, (1_200_000, 120))}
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


def _large_graphs(half):
    """A mesh, its mapping from when a ball in it was twice as much work, and a network."""
    seed, points, (members, community) = LARGE[half]
    mesh = pm.generate.delaunay(points, dimensions=3, seed=seed)  # numbered at random
    in_ball = np.linalg.norm(mesh.coordinates - 0.35, axis=1) < 0.25
    old = pm.map_graph(mesh.replace(vertex_weights=1 + in_ball), NODE_MACHINE, "fast").assignment
    return mesh.to_scipy(), old, families.communities(members, community, seed).to_scipy()


def six_calls(half):
    """By name: the matrix, and the call that takes it and the threads."""
    (mesh, old, network), machine = _large_graphs(half), NODE_MACHINE
    fast = partial(pm.map_graph, machine=machine, preset="fast")
    rebalance = partial(pm.refine, assignment=old, machine=machine, preset="fast", migration=0.1)
    return {
        "mesh, fast": (mesh, fast),
        "mesh, eco": (mesh, partial(fast, preset="eco")),
        "network, fast": (network, fast),
        "mesh, partition": (mesh, partial(pm.partition, k=machine.num_pes)),
        "mesh, by time": (mesh, partial(fast, objective="time")),
        "mesh, rebalanced": (mesh, rebalance),
    }


def projected(result, latency):
    """The seconds on `WORKERS`, for the result of a call on one thread."""
    outside = result.seconds - result.timings["tasks"]
    return outside + max(task.end for task in replay(result.trace, WORKERS, latency=latency))


def node(arguments):
    """Six calls on large graphs: measured on one and two threads, and projected onto 64 workers."""
    pm.partition(pm.generate.grid([9, 9]), 2, "metis")
    compile_kernels()
    for name, (matrix, call) in six_calls(arguments.half).items():
        metis = partial(pm.partition, matrix, NODE_MACHINE.num_pes, "metis", repair=False)
        turns = [(metis(), call(matrix, threads=1), call(matrix, threads=2)) for _ in range(TURNS)]
        runs, ones, twos = zip(*turns, strict=True)
        one = min(ones, key=lambda result: result.seconds)
        yield {
            "call": name,
            "edges": one.num_edges,
            "cost": one.cost or one.cut,
            "step time": one.step_time,
            "METIS": min(run.timings["backend"] for run in runs),
            "one": one.seconds,
            "two": min(result.seconds for result in twos),
            "outside": one.seconds - one.timings["tasks"],
            "projected": min(projected(result, 0) for result in ones),
            "with latency": min(projected(result, LATENCY) for result in ones),
        }


if __name__ == "__main__":
    main(parser_for(__doc__, needs_graphs=False), growth, threads, node)
