"""The presets against other mappers, and on large graphs."""

from pathlib import Path

from common import main, read, show, show_ratios, sweep
from families import scrambled_grid

import partmap as pm

PRESETS = "fast", "eco", "strong"
IMAGES = Path(__file__).parents[1] / "docs" / "images"


def rivals(presets):
    return [f"{mapper}:{preset}" for preset in presets for mapper in ("partmap", "sharedmap")]


def side_by_side(records):
    for ours, theirs in zip(records[::2], records[1::2], strict=True):
        row = {"graph": ours["graph"], "preset": ours["entrant"].split(":")[1]}
        row |= {"J": ours["cost"], "seconds": ours["seconds"], "MB": ours["peak_memory"] // 10**6}
        for name, key in ("cost", "cost"), ("time", "seconds"), ("memory", "peak_memory"):
            row[f"{name} ratio"] = ours[key] / theirs[key] if theirs.get(key) else theirs["status"]
        yield row | {"ours, theirs": f"{ours['status']}, {theirs['status']}"}


def mappers(arguments):
    """The benchmark set on 4:8:6, relative to SharedMap strong. It redraws a picture."""
    entrants = [*rivals(PRESETS), "kahip-mapping:eco", "scotch-mapping:quality"]
    records = sweep(arguments, read(arguments), ["4:8:6"], entrants, seeds=range(arguments.seeds))
    show_ratios(records, "sharedmap:strong")
    pm.bench.plot_tradeoff(records, "sharedmap:strong").figure.savefig(IMAGES / "tradeoff.png")


def backends(arguments):
    """Each backend as a plain multisection and under fast, on the benchmark set and 4:8:6."""
    names = "metis", "scotch", "kaffpa:fast", "mtkahypar:default"
    entrants = [*names, *(f"fast+{name}" for name in names), "fast"]
    show_ratios(sweep(arguments, read(arguments), ["4:8:6"], entrants), "metis")


def large(arguments):
    """Graphs of half a million to thirty million edges on 4:8:6."""
    graphs = read(arguments, ["mdual"]) | {"100³, scrambled": scrambled_grid([100] * 3)}
    graphs |= {"Kronecker 18": pm.generate.kronecker(18), "215³": pm.generate.grid([215] * 3)}
    show(side_by_side(sweep(arguments, graphs, ["4:8:6"], rivals(["fast", "eco"]))))


if __name__ == "__main__":
    main(__doc__, mappers, backends, large)
