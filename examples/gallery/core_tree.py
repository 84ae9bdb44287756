"""Place a skewed graph by core trees, beside two baselines and multisection."""

import matplotlib.pyplot as plt

import partmap as pm

network = pm.generate.kronecker(11, edge_factor=4)
machine = pm.Machine.hierarchy("4:4", "1:10")
methods = ["block", "hash", "core-tree"]
costs = {method: pm.map_graph(network, machine, method=method).cost for method in methods}
costs["multisection"] = pm.map_graph(network, machine, preset="fast").cost

figure, ax = plt.subplots(figsize=(8, 2.6), layout="constrained")
ax.barh(list(costs), list(costs.values()))
ax.set(xlabel="cost J")
ax.invert_yaxis()
figure.savefig("core_tree.png", dpi=80)
