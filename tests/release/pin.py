"""Record a release: its interface, its manual's examples, and one of each file that it stores.

With that release imported, run ``python tests/release/pin.py VERSION``.
"""

import pickle
import re
import sys
from pathlib import Path

import interface
import numpy as np

import partmap as pm
from partmap.io.traces import write_trace


def pin_manual(folder):
    root = Path(pm.__file__).parents[1]
    for page in root / "README.md", *(root / "docs").glob("*.md"):
        if blocks := re.findall(r"^```(?:sh|python)\n.*?^```\n", page.read_text(), re.M | re.S):
            (folder / f"{page.stem}.txt").write_text("".join(blocks))


def machines():
    return {
        "tree": pm.Machine.tree([[2, 2], [2]], [1, 7, 50], speeds=[1, 1, 2, 2, 1, 1]),
        "torus": pm.Machine.torus("2x3"),
        "mesh": pm.Machine.mesh("3x2"),
        "matrix": pm.Machine.from_distances([[0, 1, 4], [1, 0, 2.5], [4, 2.5, 0]]),
        "hosts": pm.cluster(hosts="n[1-2]", cores_per_node=3),
        "cores": pm.cluster(hosts="n[1-2]", cores_per_node=6, cores_per_rank=2),
        "timed": pm.Machine.hierarchy(
            "2:3", bandwidths=[2e10, 1e9], latencies=[4e-7, 2e-6], overhead=3e-7
        ),
    }


def objects():
    grid = pm.generate.grid([6, 4])
    graph = grid.replace(vertex_weights=np.arange(24) % 3 + 1, labels=[f"v{v}" for v in range(24)])
    stored = {"graph": graph, "machines": machines(), "model": pm.CostModel.linear([1, 2], 0.01)}
    stored["result"] = pm.map_graph(graph, stored["machines"]["tree"], "fast", 0.2)
    stored["partition"] = halves = pm.partition(graph, 2, imbalance=0.1)
    stored["repartition"] = pm.repartition(graph, halves.assignment, 3, imbalance=0.2)
    stored["enhance"] = pm.enhance(graph, stored["model"])
    stored["prediction"] = pm.predict(graph, halves.assignment, stored["model"])
    stored["coupled"] = pm.copartition(grid, grid, [(v, v) for v in range(4)], (2, 3))
    return stored


def pin_files(folder):
    stored = objects()
    for name, machine in stored["machines"].items():
        pm.write_machine(folder / f"machine-{name}.json", machine)
    for format in "plain", "pairs", "scotch":
        graph = pm.generate.grid([6, 4]) if format == "scotch" else stored["graph"]
        path = folder / f"assignment-{format}.txt"
        pm.write_assignment(path, stored["result"].assignment, graph, format=format)
    pm.write_model(folder / "model.json", stored["model"])
    stored["model"] = pm.read_model(folder / "model.json")  # with the names that writing gave it
    write_trace(folder / "trace.json", stored["result"].trace)
    sweep = pm.bench.Sweep({"grid": pm.generate.grid([6, 4])}, ["2:2", 3], ["fast", "metis"])
    stored["records"] = pm.bench.run(sweep, folder / "records.jsonl")
    (folder / "objects.pickle").write_bytes(pickle.dumps(stored))


if __name__ == "__main__":
    release = Path(__file__).with_name(sys.argv[1])
    for name, pin in ("manual", pin_manual), ("files", pin_files):
        (release / name).mkdir(parents=True)
        pin(release / name)
    described = {"names": interface.names(), "commands": interface.commands()}
    (release / "interface.json").write_text(interface.one_a_line(described))
