"""The presets against SharedMap's of the same names, on two threads each."""

from pathlib import Path

import numpy as np
from common import geomean, main, read, show, sweep
from families import scrambled
from scipy.sparse import triu

import partmap as pm

PRESETS = "fast", "eco", "strong"
HIERARCHIES = "4:8:2", "4:8:6", "16:2:4"
IMAGES = Path(__file__).parents[1] / "docs" / "images"


def rivals(presets):
    return [f"{mapper}:{preset}" for preset in presets for mapper in ("partmap", "sharedmap")]


def ratios(records, presets=PRESETS):
    for preset in presets:
        pair = [record for record in records if record["entrant"] in rivals([preset])]
        ours, theirs = pm.bench.summarize(pair, f"sharedmap:{preset}")
        costs = [a["cost"] / b["cost"] for a, b in zip(pair[::2], pair[1::2], strict=True)]
        yield {
            "preset": preset,
            "cost": ours["cost"],
            "time": ours["seconds"],
            "seconds": geomean(record["seconds"] for record in pair[::2]),
            "worst cost": max(costs),
            "runs": ours["compared"],
            "ours unbalanced": ours["unbalanced"],
            "theirs unbalanced": theirs["unbalanced"],
        }


def each_run(records):
    for record in records:
        row = {name: record[name] for name in ("graph", "entrant", "status")}
        row |= {"J": record.get("cost"), "seconds": record.get("seconds")}
        yield row | {"memory, MB": record.get("peak_memory", 0) // 10**6}


def headline(arguments):
    """The benchmark set, three hierarchies, three seeds. It redraws the plots in docs/images."""
    entrants = [*rivals(PRESETS), "kahip-mapping:eco", "scotch-mapping:quality"]
    records = sweep(arguments, read(arguments), HIERARCHIES, entrants, seeds=(0, 1, 2))
    show(ratios(records))
    show(pm.bench.summarize(records, "sharedmap:strong"))
    pm.bench.plot_profile(records).figure.savefig(IMAGES / "profile.png")
    pm.bench.plot_tradeoff(records, "sharedmap:strong").figure.savefig(IMAGES / "tradeoff.png")


def distances(arguments):
    """The benchmark set on 4:8:6 with distances 1:2:4."""
    show(ratios(sweep(arguments, read(arguments), ["4:8:6@1:2:4"], rivals(PRESETS))))


def weights(arguments):
    """The benchmark set on 4:8:6, with vertex and edge weights drawn from 1 to 10."""
    rng, graphs = np.random.default_rng(0), {}
    for name, graph in read(arguments).items():
        upper = triu(graph.to_scipy())
        upper.data = rng.integers(1, 11, upper.nnz)
        loads = rng.integers(1, 11, graph.num_vertices)
        graphs[f"{name}, weighted"] = pm.Graph.from_scipy(upper, loads)
    show(ratios(sweep(arguments, graphs, ["4:8:6"], rivals(PRESETS))))


def large(arguments):
    """The mesh mdual and two grids on 4:8:6."""
    graphs = read(arguments, ["mdual"]) | {"100³": pm.generate.grid([100] * 3)}
    graphs["215³"] = pm.generate.grid([215] * 3)
    show(each_run(sweep(arguments, graphs, ["4:8:6"], rivals(["fast", "eco"]))))


def ranks(arguments):
    """One rank a core: randomly relabelled grids at ε = 0, on 8:2:32 and 16:2:1024."""
    for side, machine, preset in (8, "8:2:32", "eco"), (32, "16:2:1024", "fast"):
        graphs = {f"{side}³": scrambled(pm.generate.grid([side] * 3))}
        show(each_run(sweep(arguments, graphs, [machine], rivals([preset]), imbalance=0)))


if __name__ == "__main__":
    main(__doc__, headline, distances, weights, large, ranks)
