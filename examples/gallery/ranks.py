"""Place the 64 ranks of a stencil code on four nodes of 16 cores."""

import matplotlib.pyplot as plt
import numpy as np

import partmap as pm

ranks = pm.generate.grid([8, 8])
machine = pm.Machine.hierarchy("16:4", "1:10")
result = pm.map_graph(ranks, machine, preset="fast", imbalance=0)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
pm.plot.partition(ranks, np.arange(64), machine, ax=left)
pm.plot.partition(ranks, result, machine, ax=right)
left.set_title(f"Default order: J = {result.default_order_cost:g}")
right.set_title(f"Mapped: J = {result.cost:g}")
figure.savefig("ranks.png", dpi=80)
