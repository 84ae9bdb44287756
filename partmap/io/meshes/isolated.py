"""Run another library's reader in a process of its own, where it may print or crash."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.errors import CapabilityError, InputError
from partmap.io.catalogue import load_reader
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.text.source import Source

_START = f"import sys, {__name__} as m; m.serve(*sys.argv[1:])"
_ARRAYS = "points shapes offsets items face_offsets face_items face_cells periodic node_counts"


def read(source: Source, reader: str, kind: str, *more: str) -> Mesh:
    """The mesh, with the values of the cell fields that the source asks for."""
    # meshio never returns from some files that are cut short.
    limit = 30 + len(source.raw) / 1e5 if reader.endswith("meshio_files") else None
    with tempfile.TemporaryDirectory() as folder:
        path, wanted = _plain_path(source, kind, folder), json.dumps(source.wanted)
        command = [sys.executable, "-P", "-c", _START, reader, folder, wanted, path, kind, *more]
        paths = {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        try:
            done = subprocess.run(
                command, input=b"", capture_output=True, timeout=limit, env=os.environ | paths
            )
        except subprocess.TimeoutExpired:
            raise InputError("its reader did not finish; the file may be cut short") from None
        answer = Path(folder, "answer.json")
        if not answer.exists():
            raise InputError(f"its reader crashed (status {done.returncode}); it may be damaged")
        said = json.loads(answer.read_text())
        if "error" in said:
            cause = " ".join(said["error"].replace(path, source.name).split())[:400]
            raise (CapabilityError if said["missing"] else InputError)(cause)
        points, shapes, *lists, face_cells, periodic, counts = (
            np.load(Path(folder, f"{name}.npy")) for name in _ARRAYS.split()
        )
        names = said.pop("fields")
        values = {
            n: np.load(Path(folder, f"{i}.npy")) for i, n in enumerate(names) if n in source.wanted
        }
    cells, faces, maps = Lists(*lists[:2]), Lists(*lists[2:]), []
    for number in np.unique(periodic[:, 2]):
        maps.append(periodic[periodic[:, 2] == number, :2])
    fields: dict[str, Any] = {name: partial(values.__getitem__, name) for name in names}
    return Mesh(
        points,
        shapes,
        cells,
        faces,
        face_cells,
        periodic=maps,
        node_counts=counts,
        fields=fields,
        **said,
    )


def serve(reader: str, folder: str, wanted: str, path: str, kind: str, *more: str) -> None:
    said: dict[str, object]
    try:
        mesh = load_reader(reader)(path, kind, *more)
        for name, array in _arrays(mesh, json.loads(wanted)).items():
            np.save(Path(folder, name), array, allow_pickle=False)
        said = {key: getattr(mesh, key) for key in ("coincident", "structural", "notes", "doubts")}
        said["fields"] = list(mesh.fields)
    except (Exception, SystemExit) as error:
        cause = str(error) if isinstance(error, Exception) else ""
        if not isinstance(error, InputError):
            cause = f"it is damaged, or not a {kind} mesh" + (f" ({cause})" if cause else "")
        said = {"error": cause, "missing": isinstance(error, CapabilityError)}
    Path(folder, "answer.json").write_text(json.dumps(said))
    os._exit(0)  # spare the libraries their slow and fragile teardown


def _arrays(mesh: Mesh, wanted: list[str]) -> dict[str, Array]:
    maps = [np.insert(pairs, 2, i, axis=1) for i, pairs in enumerate(mesh.periodic)]
    arrays = [mesh.points, mesh.shapes, mesh.cells.offsets, mesh.cells.items]
    arrays += [mesh.faces.offsets, mesh.faces.items, mesh.face_cells]
    arrays += [np.concatenate([np.zeros((0, 3), np.int64), *maps]), mesh.nodes]
    fields = {str(i): mesh.values(name) for i, name in enumerate(mesh.fields) if name in wanted}
    return dict(zip(_ARRAYS.split(), arrays, strict=True)) | fields


def _plain_path(source: Source, kind: str, folder: str) -> str:
    """A file that libraries can open. One that refers to files beside it must stay in place."""
    content = source.raw
    is_text = kind in (".vtk", ".vtu", ".obj", ".off", ".avs", ".vol", ".mdpa", ".f3grid")
    is_old_mac = b"\r" in content[:4000] and b"\n" not in content[:4000]
    if (is_text and is_old_mac) or (source.marked_encoding and (is_text or b"\0" not in content)):
        content = source.text
    if kind in (".vtk", ".vtu") and content[:1].isspace():
        content = content.lstrip()
    if source.is_plain_file and content is source.raw:
        return os.path.abspath(source.path)
    stem = os.path.basename(source.path).lower().partition(kind)[0] if kind else ""
    path = Path(folder, f"mesh{Path(stem).suffix}{kind}")  # UGRID's layout is in its name
    path.write_bytes(content)
    return str(path)
