"""Go from four blocks to six with few messages."""

import matplotlib.pyplot as plt

import partmap as pm

mesh = pm.generate.delaunay(3000)
old = pm.partition(mesh, 4).assignment
new = pm.repartition(mesh, old, 6, preset="fast")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.8), layout="constrained")
pm.plot.partition(mesh, old, ax=left).set_title("4 blocks")
pm.plot.partition(mesh, new, ax=right).set_title(f"6 blocks, by {new.migration_messages} messages")
figure.savefig("repartition.png", dpi=80)
