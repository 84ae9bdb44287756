"""The formats for which meshio is the only reader with a wheel."""

from __future__ import annotations

import re
from functools import partial
from pathlib import Path

import numpy as np

from partmap.errors import InputError, import_extra
from partmap.io.meshes import mesh as m
from partmap.io.meshes import periodic

_SHAPES = {
    "vertex": m.POINT, "line": m.LINE, "triangle": m.TRIANGLE, "quad": m.QUAD, "polygon": m.POLYGON,
    "tetra": m.TETRA, "pyramid": m.PYRAMID, "wedge": m.WEDGE, "hexahedron": m.HEXAHEDRON,
}  # fmt: skip


def read(path: str, kind: str) -> m.Mesh:
    meshio = import_extra("meshio", "mesh")
    if kind == ".h5m":
        import_extra("h5py", "mesh")
    loaded = meshio.read(path, "avsucd" if kind == ".avs" else None)
    blocks = []
    for block in loaded.cells:
        if (name := re.sub(r"\d+$", "", block.type)) not in _SHAPES:
            raise InputError(f"cells of type {block.type} are not supported in this format")
        blocks += [(_SHAPES[name], np.asarray(block.data))] if len(block.data) else []
    mesh = m.from_blocks(loaded.points, blocks)
    mesh.fields = {name: partial(np.concatenate, parts) for name, parts in loaded.cell_data.items()}
    # Each of these formats has one label for a cell, which meshio names after the format.
    if labels := [name for name in mesh.fields if ":" in name]:
        mesh.fields[m.BLOCKS] = mesh.fields[labels[0]]
    if kind == ".avs":
        numbers = re.findall(rb"(?m)^\s*(\d{1,18})\s+-?\d+\s+[A-Za-z]", Path(path).read_bytes())
        mesh.labelled(np.array(numbers, np.int64) if len(numbers) == len(mesh.shapes) else None)
    mesh.doubts = periodic.doubts([*loaded.field_data, *loaded.cell_sets, *loaded.point_sets])
    mesh.coincident = "doubtful" if kind == ".off" else "apart"
    if isinstance(loaded.info, dict) and loaded.info.get("netgen:identifications") is not None:
        links = np.asarray(loaded.info["netgen:identifications"], np.int64)
        mesh.doubts = []
        mesh.periodic = [links[links[:, 2] == i, :2] - 1 for i in np.unique(links[:, 2])]
    return mesh
