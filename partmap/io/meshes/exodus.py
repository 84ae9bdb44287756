"""Exodus II, through the netCDF library that it is stored with."""

from __future__ import annotations

import math
import os
import re
from functools import partial
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError, import_extra
from partmap.io.meshes import mesh as m
from partmap.io.meshes import periodic
from partmap.io.meshes.mesh import Lists, Mesh

_NAMES = {
    "SPH CIR": m.POINT, "BAR BEA TRU EDG ROD LIN SPR": m.LINE, "TRI": m.TRIANGLE, "QUA SHE": m.QUAD,
    "TET": m.TETRA, "PYR": m.PYRAMID, "WED": m.WEDGE, "HEX": m.HEXAHEDRON,
}  # fmt: skip
_SHAPES = {name: shape for names, shape in _NAMES.items() for name in names.split()}


def read(path: str, kind: str) -> Mesh:
    with import_extra("netCDF4", "mesh").Dataset(path) as file:
        file.set_auto_mask(False)
        stored = file.variables
        if file.data_model.startswith("NETCDF3"):  # which stores every number that it claims
            _check_sizes(stored, os.path.getsize(path))
        if "coord" in stored:
            points = stored["coord"][:].T
        elif "coordx" in stored:
            points = np.column_stack(
                [stored[f"coord{x}"][:] for x in "xyz" if f"coord{x}" in stored]
            )
        else:
            raise InputError("it is a netCDF file, but not an Exodus mesh")
        count = len(file.dimensions["num_el_blk"]) if "num_el_blk" in file.dimensions else 0
        blocks = [i for i in range(1, count + 1) if {f"connect{i}", f"facconn{i}"} & set(stored)]
        parts = [_block(stored, i) for i in blocks]
        for number, name in enumerate(_names(stored, "name_elem_var"), 1):
            for i, part in zip(blocks, parts, strict=True):
                if (key := f"vals_elem_var{number}eb{i}") in stored:
                    part.fields[name] = partial(_last_step, path, key)
        ids = stored["eb_prop1"][:] if "eb_prop1" in stored else np.arange(1, count + 1)
        for i, part in zip(blocks, parts, strict=True):
            part.labelled(None, np.full(len(part.shapes), ids[i - 1]))
        mesh = m.end_to_end(points, parts)
        numbers = stored.get("elem_num_map")
        mesh.labelled(np.arange(1, len(mesh.shapes) + 1) if numbers is None else numbers[:])
        names = zip(_names(stored, "eb_names"), ids.tolist(), strict=False)
        mesh.names[m.BLOCKS] = {name: number for name, number in names if name}
        if re.search(r"\.([2-9]|\d\d+)\.\d+\Z", path):
            mesh.doubts.append("it is one rank's piece of a parallel mesh, and was read alone")
        mesh.doubts += periodic.doubts(_names(stored, "ss_names") + _names(stored, "ns_names"))
    # Boundaries are side sets here, so every element is one that the solver numbers.
    mesh.structural = True
    return mesh


def _check_sizes(stored: Any, size: int) -> None:
    for name, variable in stored.items():
        if (count := math.prod(variable.shape)) > size:
            raise InputError(f"it is cut short: {name} claims {count:,} items in {size:,} bytes")


def _names(stored: Any, key: str) -> list[str]:
    if key not in stored:
        return []
    stored[key].set_auto_chartostring(False)
    return [
        row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in stored[key][:]
    ]


def _last_step(path: str, key: str) -> Array:
    with import_extra("netCDF4", "mesh").Dataset(path) as file:
        return np.ma.filled(file.variables[key][-1].astype(np.float64), np.nan)


def _block(stored: Any, i: int) -> Mesh:
    nowhere = np.zeros((0, 3))
    if f"facconn{i}" in stored:
        own = Lists.of(stored[f"ebepecnt{i}"][:], _from_zero(stored[f"facconn{i}"]))
        faces = _faces(stored).take(own.items)
        cells = m.nodes_of_faces(faces, own.owners, len(own))
        return Mesh(nowhere, np.full(len(own), m.POLYHEDRON), cells, faces, own.owners)
    name, table = stored[f"connect{i}"].elem_type.upper(), _from_zero(stored[f"connect{i}"])
    if name.startswith("NSIDED"):
        cells = Lists.of(stored[f"ebepecnt{i}"][:], table)
        return Mesh(nowhere, m.polygon_shapes(cells.sizes), cells)
    if name[:3] not in _SHAPES:
        raise InputError(f"the element type {name!r} is not one that partmap knows")
    shape = _SHAPES[name[:3]]
    if name.startswith("SHE"):
        shape = m.BY_NODES[2].get(table.shape[1], m.LINE)
    return m.from_blocks(nowhere, [(shape, table)])


def _faces(stored: Any) -> Lists:
    blocks = []
    for i in sorted(int(name[6:]) for name in stored if name.startswith("fbconn")):
        nodes = _from_zero(stored[f"fbconn{i}"])
        sizes = stored.get(f"fbepecnt{i}")
        blocks.append(Lists.rows(nodes) if sizes is None else Lists.of(sizes[:], nodes))
    return Lists.join(blocks)


def _from_zero(variable: Any) -> Array:
    return variable[:].astype(np.int64) - 1
