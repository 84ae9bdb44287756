"""What the rules cost and gain, beside METIS's own program. It needs gpmetis."""

import subprocess
import tempfile
from pathlib import Path

import families
import numpy as np
from common import geomean, main, read, show, timed

import partmap as pm

IMAGES = Path(__file__).parents[1] / "docs" / "images"
MESHES = "2D mesh", "3D mesh", "scrambled grid", "27-point stencil"


def gpmetis(graph, k, imbalance, *flags):
    with tempfile.TemporaryDirectory() as folder:
        pm.write_graph(path := Path(folder, "graph"), graph, "metis")
        command = "gpmetis", f"-ufactor={round(1000 * imbalance)}", *flags, path, str(k)
        subprocess.run(command, check=True, capture_output=True)
        blocks = np.loadtxt(f"{path}.part.{k}", int)
    return pm.evaluate(graph, blocks, k=k, imbalance=imbalance)


def summary(name, ratios, results, peers=None):
    row = {"figure": name, "mean": geomean(ratios), "worst": max(ratios), "runs": len(ratios)}
    row["unbalanced"] = sum(not result.balanced for result in results)
    return row | {"gpmetis unbalanced": peers and sum(not result.balanced for result in peers)}


def clustered(graph, count, seed=0):
    """Cells, and further weights that each gather round one place."""
    from scipy.sparse.csgraph import dijkstra

    centres = np.random.default_rng(seed).integers(graph.num_vertices, size=count - 1)
    hops = dijkstra(graph.to_scipy(), unweighted=True, indices=centres)
    heaps = np.rint(10 * np.exp(-((hops / np.quantile(hops, 0.25, axis=1)[:, None]) ** 2)))
    return graph.replace(vertex_weights=np.vstack([np.ones(graph.num_vertices), heaps]).T)


def empty(arguments):
    """J with no block empty, relative to allow_empty=True: fast, on the benchmark set."""
    ratios, results = [], []
    for graph in read(arguments).values():
        for machine in "4:8:6", "64:2:4":
            full, idle = (
                pm.map_graph(graph, machine, "fast", allow_empty=a) for a in (False, True)
            )
            ratios.append(full.cost / idle.cost)
            results.append(full)
    show([summary("J", ratios, results)])


def connected(arguments):
    """Connected blocks under fast, on the published meshes in 8, 64 and 512 blocks."""
    graphs, times, ours, theirs = families.half(arguments.half, arguments.graphs), [], [], []
    pm.partition(graphs["2D mesh"], 512, connected=True)
    for graph in map(graphs.get, MESHES):
        for k in 8, 64, 512:
            result, seconds = timed(pm.partition, graph, k, connected=True)
            times.append(seconds / timed(pm.partition, graph, k)[1])
            ours.append(result)
            theirs.append(gpmetis(graph, k, 0.03, "-contig"))
    cuts = [a.cut / b.cut for a, b in zip(ours, theirs, strict=True)]
    show(
        [summary("cut / METIS contig", cuts, ours, theirs), summary("time / without", times, ours)]
    )


def weights(arguments):
    """Two to four clustered weights at 5% under fast, on the published meshes."""
    graphs, cuts, ours, theirs = families.half(arguments.half, arguments.graphs), [], [], []
    for graph in map(graphs.get, MESHES):
        for count, k in (2, 64), (3, 16), (4, 64):
            weighted = clustered(graph, count)
            ours.append(pm.partition(weighted, k, imbalance=0.05))
            theirs.append(gpmetis(weighted, k, 0.05))
            cuts.append(ours[-1].cut / theirs[-1].cut)
    show([summary("cut / gpmetis", cuts, ours, theirs)])


def volume(arguments):
    """Volume under eco relative to gpmetis -objtype=vol, in 32 blocks."""
    graphs, rows = families.half(arguments.half, arguments.graphs), []
    graphs |= read(arguments, real := families.REAL[arguments.half])
    kinds = {"meshes": (*MESHES[:3], "roads"), "skewed": ("social", "Kronecker", "two-sided")}
    for kind, names in (kinds | {"real": real}).items():
        cases = [(graphs[name], 32) for name in names]
        ours = [pm.partition(graph, k, preset="eco", objective="volume") for graph, k in cases]
        theirs = [gpmetis(graph, k, 0.03, "-objtype=vol") for graph, k in cases]
        ratios = [a.total_volume / b.total_volume for a, b in zip(ours, theirs, strict=True)]
        rows.append(summary(kind, ratios, ours, theirs))
    show(rows)


def picture(_):
    """Redraw docs/images/rules.png."""
    from matplotlib import pyplot

    strip, grid = pm.generate.grid([33, 9]), pm.generate.grid([48, 48])
    x, y = grid.coordinates.T
    comb = pm.restrict(grid, (x % 8 < 6) | (y < 6))
    heap = np.rint(10 * np.exp(-((x - 12) ** 2 + (y - 12) ** 2) / 80))
    panels = {
        "no empty block: 297 cells on 64 cores": (strip, 64, {}),
        "connected=False": (comb, 5, {"imbalance": 0.0}),
        "connected=True": (comb, 5, {"imbalance": 0.01, "connected": True}),
        "a second weight, heaped at lower left": (
            grid.replace(vertex_weights=np.column_stack([1 + 0 * x, heap])),
            6,
            {},
        ),
        "groups: left and right faces are periodic": (
            grid,
            6,
            {"groups": np.where(x % 47 == 0, y, -1)},
        ),
        'objective="volume"': (grid, 6, {"objective": "volume", "preset": "eco"}),
    }
    figure, axes = pyplot.subplots(2, 3, figsize=(10, 6.6), layout="constrained")
    for ax, (title, (graph, k, options)) in zip(axes.flat, panels.items(), strict=True):
        blocks, points = pm.partition(graph, k, **options).assignment, graph.coordinates.astype(int)
        image = np.full(points.max(axis=0) + 1, np.nan)
        image[tuple(points.T)] = blocks * 3 % 20
        ax.imshow(image.T, "tab20", origin="lower", vmin=0, vmax=19)
        ax.set_title(title, fontsize=10)
        ax.set_axis_off()
    figure.savefig(IMAGES / "rules.png", dpi=90)


if __name__ == "__main__":
    main(__doc__, empty, connected, weights, volume, picture)
