"""Meshes, read as the dual graph of their cells."""

from __future__ import annotations

from partmap.errors import InputError
from partmap.graph import Graph
from partmap.io.meshes import dual
from partmap.io.text.source import Source

SUFFIXES = dual.SUFFIXES


def claims(path: str) -> bool:
    """Whether a path names an OpenFOAM case, which is a folder and not one file."""
    return False


def input_files(path: str) -> list[str]:
    """The files of a case, which no output may replace."""
    return []


def read_case(path: str, ncommon: int | None = None) -> Graph:
    raise InputError(f"{path} is not an OpenFOAM case")


def detect(source: Source) -> str | None:
    """``mesh`` or ``metis-mesh``, if the signature or the suffix says so."""
    if dual.sign_of(source) or source.suffix in SUFFIXES:
        return "mesh"
    return "metis-mesh" if source.suffix == ".mesh" else None


def read(source: Source, ncommon: int | None = None) -> Graph:
    return dual.read(source)


def read_metis_mesh(source: Source, ncommon: int | None = None) -> Graph:
    return dual.read_metis_mesh(source)
