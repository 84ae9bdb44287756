"""Partition for four nodes, of which two are three times as fast."""

import matplotlib.pyplot as plt

import partmap as pm

mesh = pm.generate.delaunay(3000)
model = pm.CostModel.linear(speeds=[1, 3, 1, 3], communication=0.01)
result = pm.enhance(mesh, model)
equal = pm.predict(mesh, pm.partition(mesh, 4).assignment, model)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
pm.plot.partition(mesh, result, ax=left)
right.bar(range(4), equal.node_costs, -0.4, align="edge", label="equal blocks")
right.bar(range(4), result.node_costs, 0.4, align="edge", label="enhance")
right.set(xlabel="node", xticks=range(4), ylabel="predicted cost", ylim=(0, 950))
right.legend(ncols=2)
figure.savefig("enhance.png", dpi=80)
