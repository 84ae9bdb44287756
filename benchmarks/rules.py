"""What the rules cost and gain, beside METIS's own program. It needs gpmetis."""

import subprocess
import tempfile
from pathlib import Path

import families
import numpy as np
from common import main, parser_for, read, timed

import partmap as pm

MESHES = "2D mesh", "3D mesh", "scrambled grid", "27-point stencil"


def gpmetis(graph, k, imbalance, *flags):
    with tempfile.TemporaryDirectory() as folder:
        unnamed = pm.Graph.from_scipy(graph.to_scipy(), graph.vertex_weights)  # METIS has no ids
        pm.write_graph(path := Path(folder, "graph"), unnamed, "metis")
        command = "gpmetis", f"-ufactor={round(1000 * imbalance)}", *flags, path, str(k)
        subprocess.run(command, check=True, capture_output=True)
        blocks = np.loadtxt(f"{path}.part.{k}", int)
    return pm.evaluate(graph, blocks, k=k, imbalance=imbalance)


def row(figure, ratio, ours, theirs=None):
    balance = {"balanced": ours.balanced, "gpmetis balanced": theirs and theirs.balanced}
    return {"figure": figure, "ratio": ratio} | balance


def clustered(graph, count, seed=0):
    """Cells, and further weights that each gather round one place."""
    from scipy.sparse.csgraph import dijkstra

    centres = np.random.default_rng(seed).integers(graph.num_vertices, size=count - 1)
    hops = dijkstra(graph.to_scipy(), unweighted=True, indices=centres)
    heaps = np.rint(10 * np.exp(-((hops / np.quantile(hops, 0.25, axis=1)[:, None]) ** 2)))
    return graph.replace(vertex_weights=np.vstack([np.ones(graph.num_vertices), heaps]).T)


def empty(arguments):
    """J with no block empty, relative to allow_empty=True: fast, on the benchmark set."""
    for graph in read(arguments).values():
        for machine in "4:8:6", "64:2:4":
            full, idle = (
                pm.map_graph(graph, machine, "fast", allow_empty=a) for a in (False, True)
            )
            yield row("no empty block: J", full.cost / idle.cost, full)


def connected(arguments):
    """Connected blocks under fast, on the published meshes in 8, 64 and 512 blocks."""
    graphs = families.half(arguments.half, arguments.graphs)
    pm.partition(graphs["2D mesh"], 512, connected=True)
    for graph in map(graphs.get, MESHES):
        for k in 8, 64, 512:
            ours, seconds = timed(pm.partition, graph, k, connected=True)
            without, theirs = timed(pm.partition, graph, k)[1], gpmetis(graph, k, 0.03, "-contig")
            yield row("connected: cut", ours.cut / theirs.cut, ours, theirs)
            yield row("connected: time", seconds / without, ours)


def weights(arguments):
    """Two to four clustered weights at 5% under fast, on the published meshes."""
    for graph in map(families.half(arguments.half, arguments.graphs).get, MESHES):
        for count, k in (2, 64), (3, 16), (4, 64):
            weighted = clustered(graph, count)
            ours, theirs = pm.partition(weighted, k, imbalance=0.05), gpmetis(weighted, k, 0.05)
            yield row("several weights: cut", ours.cut / theirs.cut, ours, theirs)


def volume(arguments):
    """Volume under eco relative to gpmetis -objtype=vol, in 32 blocks."""
    graphs = families.half(arguments.half, arguments.graphs)
    graphs |= read(arguments, real := families.REAL[arguments.half])
    skewed = "social", "Kronecker", "two-sided"
    kinds = {"meshes": (*MESHES[:3], "roads"), "skewed graphs": skewed, "real graphs": real}
    for kind, names in kinds.items():
        for graph in map(graphs.get, names):
            ours = pm.partition(graph, 32, preset="eco", objective="volume")
            theirs = gpmetis(graph, 32, 0.03, "-objtype=vol")
            yield row(f"volume: {kind}", ours.total_volume / theirs.total_volume, ours, theirs)


if __name__ == "__main__":
    main(parser_for(__doc__), empty, connected, weights, volume)
