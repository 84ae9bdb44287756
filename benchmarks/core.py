"""How faithful the multisection is, and what the layers around the backends cost."""

import os
import re
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import main, parser_for, read, sweep, timed

import partmap as pm

MACHINE = pm.Machine.hierarchy("4:8:6", "1:10:100")
PARTMAP = Path(sys.executable).with_name("partmap")


def faithful(arguments):
    """kaffpa:eco on one thread, relative to SharedMap eco on one thread."""
    entrants = ["kaffpa:eco", "sharedmap:eco"]
    yield from sweep(arguments, read(arguments), [MACHINE], entrants, threads=1, seeds=3)


def speedup(arguments):
    """Two threads against one on the levels below the top, with kaffpa:eco; best of two."""

    def below_top(graph, threads):
        trace = pm.map_graph(graph, MACHINE, backend="kaffpa:eco", threads=threads).trace
        return max(task.end for task in trace) - max(t.end for t in trace if t.level == 2)

    below_top(pm.generate.grid([100, 100]), 2)
    for name, graph in read(arguments).items():
        one, two = np.min([[below_top(graph, t) for t in (1, 2)] for _ in range(2)], axis=0)
        yield {"graph": name, "one": one, "two": two}


def overhead(_):
    """The 100³ grid with METIS on one thread, medians of five. It needs gpmetis."""
    graph, rows = pm.generate.grid([100] * 3), []
    with tempfile.TemporaryDirectory() as folder:
        pm.write_graph(path := Path(folder, "grid.graph"), graph)
        for _ in range(6):
            times = pm.map_graph(graph, MACHINE, backend="metis", threads=1).timings
            report = subprocess.check_output(["gpmetis", path, "2"], text=True)
            rows.append(
                {
                    "inside METIS, s": times["backend"],
                    "outside / inside": times["total"] / times["backend"] - 1,
                    "reading, s": timed(pm.read_graph, path)[1],
                    "gpmetis reading, s": float(re.search(r"I/O:\s*([\d.]+)", report)[1]),
                }
            )
    yield {name: statistics.median(row[name] for row in rows[1:]) for name in rows[0]}


def process(arguments):
    """Seconds for a whole process, medians of seven; the first run once, with an empty cache."""

    def seconds(command):
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "capture_output": True}
        return timed(subprocess.run, command, check=True, **options)[1]

    job = "map", arguments.graphs / "4elt.graph", "--hierarchy", "4:8:6", "--preset", "fast"
    commands = {
        "--help": [PARTMAP, "--help"],
        "import numpy, numba": [sys.executable, "-c", "import numpy, numba"],
        "4elt, fast": [PARTMAP, *job],
    }
    with tempfile.TemporaryDirectory() as cache:
        first = seconds(commands["4elt, fast"])
        turns = [list(map(seconds, commands.values())) for _ in range(7)]
    row = dict(zip(commands, np.median(turns, axis=0), strict=True))
    yield row | {"ratio": row["4elt, fast"] / row["import numpy, numba"], "first run": first}


if __name__ == "__main__":
    main(parser_for(__doc__), faithful, speedup, overhead, process)
