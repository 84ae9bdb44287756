"""Split a mesh with one plain run of METIS, and with the preset fast."""

import matplotlib.pyplot as plt

import partmap as pm

mesh = pm.generate.delaunay(3000)
plain = pm.partition(mesh, 8, backend="metis")
searched = pm.partition(mesh, 8, preset="fast")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
pm.plot.partition(mesh, plain, ax=left).set_title(f"METIS: cut {plain.cut}")
pm.plot.partition(mesh, searched, ax=right).set_title(f"fast: cut {searched.cut}")
figure.savefig("partition.png", dpi=80)
