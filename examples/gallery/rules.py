"""Balance the particles in one corner of a grid, as well as its cells."""

import matplotlib.pyplot as plt
import numpy as np

import partmap as pm

grid = pm.generate.grid([40, 40])
x, y = grid.coordinates.T
particles = 5 * ((x < 16) & (y < 16))
loaded = grid.replace(vertex_weights=np.column_stack([np.ones_like(x), particles]))

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
pm.plot.partition(grid, pm.partition(grid, 4), ax=left).set_title("Cells balanced")
result = pm.partition(loaded, 4, imbalance=[0.03, 0.1])
pm.plot.partition(grid, result, ax=right).set_title("Cells and particles balanced")
right.add_patch(plt.Rectangle((-0.5, -0.5), 16, 16, fill=False, linewidth=2, zorder=3))
figure.savefig("rules.png", dpi=80)
