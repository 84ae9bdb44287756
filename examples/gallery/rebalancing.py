"""Rebalance a mesh after one corner has become three times as costly."""

import matplotlib.pyplot as plt
import numpy as np

import partmap as pm

mesh = pm.generate.delaunay(3000)
old = pm.partition(mesh, 8).assignment
is_hot = mesh.coordinates.sum(axis=1) < 0.4
heated = mesh.replace(vertex_weights=np.where(is_hot, 3, 1))
new = pm.partition(heated, 8, initial=old, migration=0.1)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
pm.plot.partition(heated, old, ax=left).set_title("Before")
pm.plot.partition(heated, new, ax=right).set_title("After: the black vertices moved")
right.scatter(*mesh.coordinates[new.assignment != old].T, s=2, color="black", zorder=3)
figure.savefig("rebalancing.png", dpi=80)
