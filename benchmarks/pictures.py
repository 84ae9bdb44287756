"""Redraw the pictures that show an example and no measurement, which charts.py draws."""

import contextlib
import re
import runpy
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image
from runtime import BYTES, machine_of

import partmap as pm

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"


def keep_pictures(code, folder):
    """Run a script, and keep what it draws in few colours, which makes the files small."""
    folder.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        Path("script.py").write_text(code)
        runpy.run_path("script.py")
        plt.close("all")
        for picture in Path().glob("*.png"):
            few = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
            few.save(folder / picture.name, optimize=True)


def gallery_and_tutorial():
    for script in sorted((ROOT / "examples" / "gallery").glob("*.py")):
        keep_pictures(script.read_text(), IMAGES / "gallery")
    page = (ROOT / "docs/tutorial.md").read_text()
    blocks = re.findall(r"^```python\n(.*?)^```", page, re.M | re.S)
    keep_pictures("".join(blocks), IMAGES / "tutorial")


def mapping_and_loads():
    graph, machine = pm.generate.delaunay(20_000), pm.Machine.hierarchy("4:2:4")
    pm.map_graph(graph, machine, "fast")  # so that the timeline shows a warm call
    result = pm.map_graph(graph, machine, "fast", threads=2)

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.9), layout="constrained")
    pm.plot.partition(graph, result, machine, ax=left)
    pm.plot.traffic(graph, result, machine, ax=right)
    figure.savefig(IMAGES / "mapping.png", dpi=90)

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3), layout="constrained")
    pm.plot.loads(graph, result, machine, ax=left)
    pm.plot.timeline(result, ax=right)
    figure.savefig(IMAGES / "loads.png", dpi=90)


def step_time():
    graph, machine = pm.generate.delaunay(50_000, dimensions=3), machine_of("fat tree")
    step = pm.Step(1.5e-7, BYTES)
    result = pm.map_graph(graph, machine, "fast", objective="time", step=step)
    figure = pm.plot.step_time(graph, result, machine, step=step).figure
    figure.savefig(IMAGES / "step-time.png", dpi=90)


def rules():
    strip, grid = pm.generate.grid([33, 9]), pm.generate.grid([48, 48])
    x, y = grid.coordinates.T
    comb = pm.restrict(grid, (x % 8 < 6) | (y < 6))
    heap = np.rint(10 * np.exp(-((x - 12) ** 2 + (y - 12) ** 2) / 80))
    panels = {
        "no empty block: 297 cells on 64 cores": (strip, 64, {}),
        "connected=False": (comb, 5, {"imbalance": 0.0}),
        "connected=True": (comb, 5, {"imbalance": 0.01, "connected": True}),
        "a second weight, heaped at lower left": (
            grid.replace(vertex_weights=np.column_stack([1 + 0 * x, heap])),
            6,
            {},
        ),
        "groups: left and right faces are periodic": (
            grid,
            6,
            {"groups": np.where(x % 47 == 0, y, -1)},
        ),
        'objective="volume"': (grid, 6, {"objective": "volume", "preset": "eco"}),
    }
    figure, axes = plt.subplots(2, 3, figsize=(10, 6.6), layout="constrained")
    for ax, (title, (graph, k, options)) in zip(axes.flat, panels.items(), strict=True):
        blocks, points = pm.partition(graph, k, **options).assignment, graph.coordinates.astype(int)
        image = np.full(points.max(axis=0) + 1, np.nan)
        image[tuple(points.T)] = blocks * 3 % 20
        ax.imshow(image.T, "tab20", origin="lower", vmin=0, vmax=19)
        ax.set_title(title, fontsize=10)
        ax.set_axis_off()
    figure.savefig(IMAGES / "rules.png", dpi=90)


if __name__ == "__main__":
    gallery_and_tutorial()
    mapping_and_loads()
    step_time()
    rules()
