"""Salome's MED, through the HDF5 library that it is stored with."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError, import_extra
from partmap.io.meshes import mesh as m
from partmap.io.meshes import periodic
from partmap.io.meshes.claims import check_datasets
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
        meshes = file["ENS_MAA"].items()
        mesh = m.side_by_side(
            [_mesh(group, _fields(file, name)) for name, group in meshes], "meshes"
        )
        groups = _groups(file)
        mesh.doubts += periodic.doubts(groups)
        # A group that overlaps others is several families, and so no block.
        mesh.names[m.BLOCKS] = {name: own[0] for name, own in groups.items() if len(own) == 1}
    return mesh


def _groups(file: Any) -> dict[str, list[int]]:
    """The families that each named group is made of."""
    paths: list[str] = []
    if "FAS" in file:
        file["FAS"].visit(paths.append)
    groups: dict[str, list[int]] = {}
    for table in (file["FAS"][path] for path in paths if path.endswith("GRO/NOM")):
        for row in table[()]:
            name = np.asarray(row).tobytes().strip(b"\0 ").decode(errors="replace")
            groups.setdefault(name, []).append(int(table.parent.parent.attrs.get("NUM", 0)))
    return groups


def _fields(file: Any, mesh: str) -> dict[str, m.Fields]:
    """For each type of cell, the fields that have one value or row a cell at their last step."""
    found: dict[str, m.Fields] = {}
    for name, field in file.get("CHA", {}).items():
        if not len(field) or field.attrs.get("MAI", mesh.encode()) not in (mesh, mesh.encode()):
            continue
        for support, group in field[max(field)].items():
            data = group.get("MED_NO_PROFILE_INTERNAL")
            if support.startswith("MAI.") and data is not None and data.attrs.get("NGA", 1) == 1:
                load = partial(_values, file.filename, f"{data.name}/CO", data.attrs["NBR"])
                found.setdefault(support[4:], {})[name] = load
    return found


def _values(path: str, key: str, count: int) -> Array:
    with import_extra("h5py", "mesh").File(path, "r") as file:
        check_datasets([file[key]], os.path.getsize(path))
        return file[key][()].reshape(-1, count).T


def _mesh(group: Any, fields: dict[str, m.Fields]) -> Mesh:
    step = group if "NOE" in group else group[min(group)]
    coordinates = step["NOE/COO"]
    points = coordinates[()].reshape(-1, coordinates.attrs["NBR"]).T
    stored = step.get("MAI", {})
    for name in set(stored) - set(_SHAPES):
        raise InputError(f"MED's cell type {name} is not one that partmap knows")
    blocks = [
        replace(_block(stored[name], shape), fields=fields.get(name, {})).labelled(
            *(stored[name][key][()] if key in stored[name] else None for key in ("NUM", "FAM"))
        )
        for name, shape in _SHAPES.items()
        if name in stored
    ]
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
