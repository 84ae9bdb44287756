"""Redraw the example pictures in docs/images, and those of the tutorial and the gallery."""

import contextlib
import re
import runpy
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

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


for script in sorted((ROOT / "examples" / "gallery").glob("*.py")):
    keep_pictures(script.read_text(), IMAGES / "gallery")
blocks = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/tutorial.md").read_text(), re.M | re.S)
keep_pictures("".join(blocks), IMAGES / "tutorial")

graph, machine = pm.generate.delaunay(20_000), pm.Machine.hierarchy("4:2:4")
pm.map_graph(graph, machine, "fast")
result = pm.map_graph(graph, machine, "fast", threads=2)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.9), layout="constrained")
pm.plot.partition(graph, result, machine, ax=left)
pm.plot.traffic(graph, result, machine, ax=right)
figure.savefig(IMAGES / "mapping.png", dpi=90)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3), layout="constrained")
pm.plot.loads(graph, result, machine, ax=left)
pm.plot.timeline(result, ax=right)
figure.savefig(IMAGES / "loads.png", dpi=90)
