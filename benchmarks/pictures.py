"""Redraw the example pictures in docs/images."""

from pathlib import Path

import matplotlib.pyplot as plt

import partmap as pm

IMAGES = Path(__file__).parents[1] / "docs" / "images"

graph, machine = pm.generate.delaunay(20_000), pm.Machine.hierarchy("4:2:4")
pm.map_graph(graph, machine, "fast")
result = pm.map_graph(graph, machine, "fast", threads=2)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.9), layout="constrained")
pm.plot.partition(graph, result, machine, ax=left)
pm.plot.traffic(graph, result, machine, ax=right)
figure.savefig(IMAGES / "mapping.png", dpi=90)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3), layout="constrained")
pm.plot.loads(graph, result, machine, ax=left)
pm.plot.timeline(result, ax=right)
figure.savefig(IMAGES / "loads.png", dpi=90)
