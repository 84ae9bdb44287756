"""Meshes, read as the dual graph of their cells.

Whatever loads Numba or SciPy is imported late: the process of a library's reader needs neither.
"""

from __future__ import annotations

from partmap.checks import whole_number
from partmap.errors import InputError
from partmap.graph import Graph
from partmap.io.meshes import openfoam, readers
from partmap.io.text.source import Source

SUFFIXES = readers.SUFFIXES


def claims(path: str) -> bool:
    """Whether a path names an OpenFOAM case, which is a folder and not one file."""
    return openfoam.is_case(path)


def input_files(path: str) -> list[str]:
    """The files of a case, which no output may replace."""
    return list(openfoam.files(path).values()) if claims(path) else []


def detect(source: Source) -> str | None:
    """``mesh`` or ``metis-mesh``, if the signature or the suffix says so."""
    if readers.kind_of(source):
        return "mesh"
    return "metis-mesh" if source.suffix == ".mesh" else None


def read_case(path: str, ncommon: int | None = None) -> Graph:
    from partmap.io.meshes.dual import dual_graph

    ncommon = _checked(ncommon)
    return dual_graph(readers.load_case(path), path, ncommon)


def read(source: Source, ncommon: int | None = None) -> Graph:
    from partmap.io.meshes.dual import dual_graph

    ncommon = _checked(ncommon)
    return dual_graph(readers.load(source), source.name, ncommon)


def read_metis_mesh(source: Source, ncommon: int | None = None) -> Graph:
    from partmap.io.meshes import metis

    return metis.read(source, _checked(ncommon))


def _checked(ncommon: int | None) -> int | None:
    if ncommon is not None and whole_number(ncommon, "ncommon") < 1:
        raise InputError("ncommon must be at least 1")
    return ncommon
