"""Let a self-organizing map spread a mesh over a network of 4 by 4 PEs."""

import matplotlib.pyplot as plt

import partmap as pm

mesh = pm.generate.delaunay(3000)
machine = pm.Machine.mesh("4x4")
result = pm.map_graph(mesh, machine, method="som")
learned = mesh.replace(coordinates=result.positions)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
pm.plot.partition(learned, result, machine, ax=left).set_title("The learned positions")
pm.plot.partition(mesh, result, machine, ax=right)
figure.savefig("som.png", dpi=80)
