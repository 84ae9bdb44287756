"""Partition two meshes that exchange data across a wall."""

import matplotlib.pyplot as plt

import partmap as pm

a, b = pm.generate.grid([20, 20]), pm.generate.grid([30, 30])
a = a.replace(coordinates=(a.coordinates + 0.5) / 20)
b = b.replace(coordinates=(b.coordinates + 0.5) / 30 + [1, 0])
wall = pm.interedges_from_points(a, b, tolerance=0.05)
result = pm.copartition(a, b, wall, parts=(6, 12), preset="fast")

figure, ax = plt.subplots(figsize=(8, 4.2), layout="constrained")
for graph, blocks in zip([a, b], result.assignments, strict=True):
    pm.plot.partition(graph, blocks, ax=ax)
ax.axvline(1, color="black")
ax.set_title(f"{result.totZ} messages cross the wall")
figure.savefig("copartition.png", dpi=80)
