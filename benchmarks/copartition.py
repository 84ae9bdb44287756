"""The four experiments of Predari and Esnard, beside their tables: N_A = 16, ε = 5%.

The tetrahedral cubes are generated, at about the paper's sizes. They are not its meshes.
"""

import functools
import itertools
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from statistics import median

from common import main, parser_for, timed
from cubes import hexahedra, interedges, tetrahedra, write_pair
from tables import geomean

import partmap as pm

PARTS = 16, 24, 32, 48, 64, 96, 128
METHODS = "naive", "aware", "projrepart", "lean"
# For naive, aware and projrepart, by N_B.
PAPER_TOTZ = {
    1: [
        [21, 23.6, 26.8, 32.2, 36.6, 43, 52],
        [18, 22, 24, 27, 33, 39, 46],
        [6, 12, 14, 18, 20, 24, 30],
    ],
    2: [
        [21.6, 24, 28.6, 33.2, 37.2, 42.2, 51.4],
        [18, 21, 23, 29, 34, 42, 49],
        [18.8, 21.6, 23, 27, 32, 40, 44.6],
    ],
    3: [
        [22.6, 23.8, 26.4, 33.2, 41.8, 46.2, 54.4],
        [22, 24, 31, 34, 42, 46, 52],
        [25, 26, 31.2, 35, 43.4, 51.2, 59.2],
    ],
    4: [
        [21.4, 23.4, 25.8, 30, 34.6, 41.4, 48.4],
        [20, 25, 26, 35, 37, 46, 55],
        [23.6, 26.8, 30.6, 34.6, 40.2, 50.4, 57.6],
    ],
}
PAPER_CUT_B = {
    1: [
        [57078, 71292, 80198, 96605, 110148, 132728, 149464],
        [55070, 71955, 78915, 97017, 109251, 133210, 147484],
        [56188, 67928, 80982, 97956, 110361, 132593, 150489],
    ],
    2: [
        [27398, 33144, 38991, 47385, 53314, 64448, 71832],
        [27212, 33633, 38723, 47358, 53756, 64088, 72011],
        [27381, 33257, 38738, 47727, 54973, 64684, 72500],
    ],
}
CUBES = {
    1: ((hexahedra, 25), (hexahedra, 100)),
    2: ((hexahedra, 25), (hexahedra, 70)),
    3: ((tetrahedra, 19), (hexahedra, 100)),
    4: ((tetrahedra, 19), (tetrahedra, 43)),
}


@functools.cache
def coupled(number):
    a, b = (make(side) for make, side in CUBES[number])
    return a.graph, b.graph, interedges(a, b)


def _papers(figures, number, method, column):
    rows = dict(zip(METHODS, figures.get(number, []), strict=False))
    return rows[method][column] if method in rows else None


def quality(_):
    """The default preset, seed 0."""
    for number, method, (column, n) in itertools.product(CUBES, METHODS, enumerate(PARTS)):
        run = pm.copartition(*coupled(number), (16, n), method)
        yield {
            "experiment": number,
            "method": method,
            "blocks": n,
            "totZ": run.totZ,
            "paper's totZ": _papers(PAPER_TOTZ, number, method, column),
            "cut B": run.cuts[1],
            "paper's cut B": _papers(PAPER_CUT_B, number, method, column),
            "imbalance": max(*run.imbalances, *run.coupled_imbalances),
        }


def speed(_):
    """The preset fast on one thread, relative to the time of two plain METIS calls."""
    for number in CUBES:
        a, b, edges = coupled(number)
        pm.copartition(a, b, edges, (16, 16), preset="fast", threads=1)
        ratios = {method: [] for method in METHODS[1:]}
        for n in 16, 48, 128:
            metis = sum(
                pm.partition(g, k, "metis").timings["backend"] for g, k in [(a, 16), (b, n)]
            )
            for method, found in ratios.items():
                run = timed(pm.copartition, a, b, edges, (16, n), method, preset="fast", threads=1)
                found.append(run[1] / metis)
        yield {"experiment": number} | {m: geomean(found) for m, found in ratios.items()}


def growth(_):
    """From mesh files of 10^5 and 10^6 cells a side, with fast, into 16 and 64 blocks."""
    before = None
    for cells in 100_000, 1_000_000:
        with tempfile.TemporaryDirectory() as folder:
            files = write_pair(Path(folder), cells)
            graphs, edges = list(map(pm.read_graph, files)), pm.interedges_from_meshes(*files)
            command = [sys.executable, "-m", "partmap", "copartition", *files, "--parts", "16,64"]
            calls = {
                "interedges": partial(pm.interedges_from_meshes, *files),
                "co-partitioning": partial(pm.copartition, *graphs, edges, (16, 64), preset="fast"),
                "the command": partial(subprocess.check_output, [*command, "--preset", "fast"]),
            }
            seconds = {
                name: median(timed(call)[1] for _ in range(3)) for name, call in calls.items()
            }
        now = {"cells": sum(graph.num_vertices for graph in graphs)} | seconds
        yield {name if name == "cells" else f"{name}, s": now[name] for name in now} | {
            f"× {name}": before and now[name] / before[name] for name in list(now)[:3]
        }
        before = now


if __name__ == "__main__":
    main(parser_for(__doc__, needs_graphs=False), quality, speed, growth)
