"""The formats for which meshio is the only reader with a wheel."""

from __future__ import annotations

import re
from typing import Any
from xml.etree import ElementTree

import numpy as np

from partmap.errors import InputError, import_extra
from partmap.io.meshes import mesh as m

_SHAPES = {
    "vertex": m.POINT, "line": m.LINE, "triangle": m.TRIANGLE, "quad": m.QUAD, "polygon": m.POLYGON,
    "tetra": m.TETRA, "pyramid": m.PYRAMID, "wedge": m.WEDGE, "hexahedron": m.HEXAHEDRON,
}  # fmt: skip


def read(path: str, kind: str) -> m.Mesh:
    meshio = import_extra("meshio", "mesh")
    if kind in (".xdmf", ".xmf", ".h5m"):
        import_extra("h5py", "mesh")
    if kind in (".xdmf", ".xmf"):
        loaded, notes = _first_grid(path)
    else:
        loaded, notes = meshio.read(path, "avsucd" if kind == ".avs" else None), []
    blocks = []
    for block in loaded.cells:
        if (name := re.sub(r"\d+$", "", block.type)) not in _SHAPES:
            raise InputError(f"cells of type {block.type} are not supported in this format")
        blocks += [(_SHAPES[name], np.asarray(block.data))] if len(block.data) else []
    mesh = m.from_blocks(loaded.points, blocks)
    mesh.doubts = notes
    mesh.coincident = "doubtful" if kind in (".xdmf", ".xmf", ".off") else "apart"
    if isinstance(loaded.info, dict) and loaded.info.get("netgen:identifications") is not None:
        links = np.asarray(loaded.info["netgen:identifications"], np.int64)
        mesh.periodic = [links[links[:, 2] == i, :2] - 1 for i in np.unique(links[:, 2])]
    return mesh


def _first_grid(path: str) -> tuple[Any, list[str]]:
    """Solvers add grids for tags and time steps, but meshio takes one bare grid."""
    reader = import_extra("meshio.xdmf.main", "mesh").XdmfReader(path)
    root = ElementTree.parse(path).getroot()
    grids = [g for g in root.iter("Grid") if None not in (g.find("Topology"), g.find("Geometry"))]
    if not grids:
        raise InputError("it has no grid with a topology and a geometry")
    bare = ElementTree.Element("Xdmf")
    grid = ElementTree.SubElement(ElementTree.SubElement(bare, "Domain"), "Grid")
    grid.extend(child for child in grids[0] if child.tag in ("Topology", "Geometry"))
    doubts = [f"it has {len(grids)} grids, and all but the first were left out"] * (len(grids) > 1)
    is_old = root.get("Version", "3").startswith("2")
    return (reader.read_xdmf2 if is_old else reader.read_xdmf3)(bare), doubts
