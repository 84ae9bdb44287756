"""Salome's MED, through the HDF5 library that it is stored with."""

from __future__ import annotations

from typing import Any

import numpy as np

from partmap.errors import InputError, import_extra
from partmap.io.meshes import mesh as m
from partmap.io.meshes.mesh import Lists, Mesh

# In the order in which MED numbers its cells.
_NAMES = {
    "PO1": m.POINT, "SE2 SE3 SE4": m.LINE, "TR3": m.TRIANGLE, "QU4": m.QUAD, "TR6 TR7": m.TRIANGLE,
    "QU8 QU9": m.QUAD, "TE4": m.TETRA, "PY5": m.PYRAMID, "PE6": m.WEDGE, "HE8": m.HEXAHEDRON,
    "T10": m.TETRA, "P13": m.PYRAMID, "P15 P18": m.WEDGE, "H20 H27": m.HEXAHEDRON,
    "POG": m.POLYGON, "POE": m.POLYHEDRON,
}  # fmt: skip
_SHAPES = {name: shape for names, shape in _NAMES.items() for name in names.split()}


def read(path: str, kind: str) -> Mesh:
    with import_extra("h5py", "mesh").File(path, "r") as file:
        return m.side_by_side([_mesh(group) for group in file["ENS_MAA"].values()], "meshes")


def _mesh(group: Any) -> Mesh:
    step = group if "NOE" in group else group[min(group)]
    coordinates = step["NOE/COO"]
    points = coordinates[()].reshape(-1, coordinates.attrs["NBR"]).T
    stored = step.get("MAI", {})
    for name in set(stored) - set(_SHAPES):
        raise InputError(f"MED's cell type {name} is not one that partmap knows")
    blocks = [_block(stored[name], shape) for name, shape in _SHAPES.items() if name in stored]
    return m.end_to_end(points, blocks)


def _block(group: Any, shape: int) -> Mesh:
    nodes, nowhere = group["NOD"][()].astype(np.int64) - 1, np.zeros((0, 3))
    if m.CORNERS[shape]:
        return m.from_blocks(nowhere, [(shape, nodes.reshape(-1, group["NOD"].attrs["NBR"]).T)])
    lists = Lists.of(np.diff(group["INN"][()]), nodes)
    if shape == m.POLYGON:
        return Mesh(nowhere, np.full(len(lists), shape), lists)
    own = Lists.of(np.diff(group["IFN"][()]), np.arange(len(lists)))
    cells = m.nodes_of_faces(lists, own.owners, len(own))
    return Mesh(nowhere, np.full(len(own), shape), cells, lists, own.owners)
