"""Map a mesh onto three nodes with two sockets of four cores."""

import matplotlib.pyplot as plt

import partmap as pm

mesh = pm.generate.delaunay(3000)
machine = pm.Machine.hierarchy("4:2:3", "1:10:100")
result = pm.map_graph(mesh, machine, preset="fast")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
pm.plot.partition(mesh, result, machine, ax=left)
pm.plot.traffic(mesh, result, machine, ax=right)
figure.savefig("multisection.png", dpi=80)
