"""Minimize the predicted time of a step, in place of J."""

import matplotlib.pyplot as plt

import partmap as pm

mesh = pm.generate.delaunay(6000, dimensions=3)
machine = pm.Machine.hierarchy("8:4")
step = pm.Step(seconds="40ns", bytes=40)

figure, panels = plt.subplots(2, figsize=(8, 5.5), layout="constrained")
for ax, objective in zip(panels, ["cut", "time"], strict=True):
    result = pm.map_graph(mesh, machine, "fast", objective=objective, step=step)
    pm.plot.step_time(mesh, result, machine, step=step, ax=ax)
figure.savefig("step_time.png", dpi=80)
