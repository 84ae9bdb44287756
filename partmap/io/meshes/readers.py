"""Tell mesh formats apart, and load each with its reader."""

from __future__ import annotations

import contextlib
import importlib
import re
from collections.abc import Iterator

from partmap.errors import InputError
from partmap.io.meshes import openfoam
from partmap.io.meshes.mesh import Mesh
from partmap.io.text.source import Source

OWN = {
    ".msh": "gmsh", ".msh2": "gmsh", ".msh4": "gmsh", ".cas": "fluent", ".inp": "abaqus",
    ".bdf": "nastran", ".nas": "nastran", ".fem": "nastran", ".su2": "su2", ".medit": "medit",
}  # fmt: skip
LIBRARIES = {
    "vtk_files": ".vtk .vtu .vtp .vts .vtr .vti .vtm .pvtu .pvtp .vtkhdf .cgns .stl .ply .obj",
    "exodus": ".e .exo .ex2 .exii .gen .g",
    "med": ".med .rmed",
    "meshio_files": ".xdmf .xmf .meshb .off .ugrid .mdpa .h5m .vol .ele .node .avs .f3grid",
}
BY_LIBRARY = {suffix: module for module, names in LIBRARIES.items() for suffix in names.split()}
# Graph files and tables go by these too, so the content must agree.
_SHARED = (".g", ".gen", ".node")
SUFFIXES = tuple(suffix for suffix in (*OWN, *BY_LIBRARY) if suffix not in _SHARED)
_SIGNS = {
    rb"^\s*\$MeshFormat": ".msh",
    rb"^\s*# vtk DataFile": ".vtk",
    rb"<VTKFile": ".vtu",
    rb"^\s*MeshVersionFormatted": ".medit",
    rb"^\s*NDIME\s*=": ".su2",
    rb"^\s*\(2 +[23] *\)|^\s*\([23]?0?10 *\(0 ": ".cas",
    rb"(?i)^\*(heading|node|part)\s*(,|$)": ".inp",
    rb"(?i)^begin bulk\s*$|^SOL +\w+\s*$(?s:.*)^CEND": ".bdf",
    rb"(?i)^GRID\*?( {3,}|, *)\d+[ ,]+[\d ,]*-?\d*\.": ".bdf",
    rb"\ACDF[\x01\x02\x05]": ".exo",
}
_HDF = b"\x89HDF"


def kind_of(source: Source) -> str | None:
    """The usual suffix of the file's format, by its signature or else by its name."""
    start = (source.text if source.marked_encoding else source.raw)[:4000].replace(b"\r", b"\n")
    start, suffix = re.sub(rb"\s*\n", b"\n", start), source.suffix
    if start.startswith(_HDF) and suffix in (".g", ".gen", ".nc"):
        return ".exo"
    for sign, kind in _SIGNS.items():
        # Signs that a row of a table could show as well count only under a fitting name.
        is_weak = kind in (".inp", ".bdf") and suffix not in ("", ".dat", ".blk", ".inc", ".msh")
        if not is_weak and re.search(sign, start, re.M):
            return kind
    if suffix == ".msh" and start.lstrip().startswith(b"("):
        return ".cas"
    if suffix == ".inp" and re.match(rb"(\s*#.*\n)*\s*\d+([ \t]+\d+){4}\s*\n", start):
        return ".avs"
    # Graphalytics' edge lists end in .e, as Exodus files do.
    return suffix if suffix in SUFFIXES and (suffix != ".e" or start.startswith(_HDF)) else None


def load(source: Source) -> Mesh:
    kind = kind_of(source) or source.suffix
    if not source.raw:
        raise source.error("the file is empty")
    with blamed(source.name):
        if kind in OWN:
            return importlib.import_module(f"{__package__}.{OWN[kind]}").read(source).checked()
        from partmap.io.meshes import isolated

        return isolated.read(source, BY_LIBRARY.get(kind, "meshio_files"), kind).checked()


def load_case(path: str) -> Mesh:
    with blamed(path):
        return openfoam.read(path).checked()


@contextlib.contextmanager
def blamed(name: str) -> Iterator[None]:
    """Name the file in errors. Damage that no check of a parser names is an error of input too."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(name) or type(error) is not InputError:
            raise
        raise InputError(f"{name}: {error}") from None
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{name}: the mesh is damaged ({error})") from error
