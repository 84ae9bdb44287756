"""Map a mesh onto a torus network of 4 by 4 PEs."""

import matplotlib.pyplot as plt

import partmap as pm

mesh = pm.generate.delaunay(3000)
machine = pm.Machine.torus("4x4")
result = pm.map_graph(mesh, machine, preset="fast")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
pm.plot.partition(mesh, result, machine, ax=left)
pm.plot.traffic(mesh, result, machine, ax=right)
figure.savefig("placement.png", dpi=80)
