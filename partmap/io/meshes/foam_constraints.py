"""The constraints of OpenFOAM's decomposeParDict, as groups of cells and fixed cells."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from partmap.checks import MAX_PES, Array
from partmap.errors import InputError
from partmap.graph import Ties
from partmap.io.meshes import foam_dictionaries as d
from partmap.io.meshes import mesh as m
from partmap.io.meshes.mesh import Mesh
from partmap.io.meshes.openfoam import FoamFile, Layout, beside, case_of
from partmap.io.text.source import PathLike, Source

# The key of each type's list. Early releases give the lists at the top, under the type's name.
_KEPT = {
    "preservePatches": "patches",
    "preserveFaceZones": "zones",
    "preserveBaffles": "",
    "singleProcessorFaceSets": "sets",
    "singleProcessorFaceZones": "zones",
}
_DIES = (
    "decomposePar stops on constraints under method manual, so run it with a copy of the "
    "dictionary that has none"
)


@dataclass
class _Settings:
    path: str
    is_manual: bool
    constraints: list[tuple[str, list[Any]]]  # each type, with its list
    unread: list[str]

    def unmet(self, folder: str) -> list[str]:
        """Without a history of refinement, that constraint asks for nothing."""
        idle = [] if beside(folder, "refinementHistory") else ["refinementHistory"]
        return [kind for kind, _ in self.constraints if kind not in (*_KEPT, *idle)]


def _settings(case: str, region: str) -> _Settings | None:
    paths = (os.path.join(case, "system", place, "decomposeParDict") for place in (region, ""))
    if not (path := next(filter(os.path.isfile, paths), None)):
        return None
    parser = d.Parser(Source(path), case)
    top = parser.dictionary()
    listed = top.get("constraints")
    found = []
    for entry in listed.values() if isinstance(listed, dict) else []:
        if isinstance(entry, dict) and d.word(entry, "enabled") not in (
            "false",
            "no",
            "off",
            "0",
            "none",
        ):
            kind = d.word(entry, "type")
            found.append((kind, d.last_list(entry.get(_KEPT.get(kind, "")) or entry.get(kind))))
    kinds = {kind for kind, _ in found}
    found += [(kind, d.last_list(top[kind])) for kind in _KEPT if kind in top and kind not in kinds]
    method = d.word(top, "decomposer") or d.word(top, "method")  # as the Foundation looks for it
    return _Settings(path, method == "manual", found, parser.unread)


def check_decomposable(output: PathLike) -> None:
    """Refuse to write a case's list of processors if it would break one of the constraints."""
    folder = os.path.join(os.path.dirname(os.fspath(output)), "polyMesh")
    settings = _settings(*case_of(folder)) if os.path.isdir(folder) else None
    if settings and settings.is_manual and (unmet := settings.unmet(folder)):
        raise InputError(
            f"{settings.path}: partmap cannot keep the constraint {', '.join(unmet)}, and "
            "decomposePar stops on it under method manual; remove it, and give its cells --groups"
        )


def apply(mesh: Mesh, layout: Layout) -> None:
    """Tie the mesh's cells as its case's dictionary asks."""
    if not (settings := _settings(*case_of(layout.folder))):
        return
    if settings.unread:
        mesh.doubts.append(
            f"any constraints behind {settings.unread[0]} in {settings.path} were not read"
        )
    pairs, fixed, kept = [m.NO_PAIRS], np.full(len(mesh.shapes), -1, np.int32), []
    for kind, listed in settings.constraints:
        try:
            if kind.startswith("singleProcessorFace") and kind in _KEPT:
                for cells, processor in _around_sets(layout, listed, kind.endswith("Zones")):
                    pairs.append(np.column_stack([cells[:-1], cells[1:]]))
                    fixed[cells] = np.where(processor < 0, fixed[cells], processor)
            elif kind in _KEPT:
                pairs.append(_pairs(layout, kind, listed))
        except InputError as error:
            mesh.doubts.append(f"the constraint {kind} of {settings.path} was not kept: {error}")
        else:
            kept += [kind] * (kind in _KEPT)
    if unmet := settings.unmet(layout.folder):
        mesh.doubts.append(f"the constraint {', '.join(unmet)} of {settings.path} cannot be kept")
    if kept:
        mesh.ties = Ties(np.concatenate(pairs), fixed)
        names = ", ".join(dict.fromkeys(kept))
        mesh.notes.append(f"the constraint {names} kept as groups")
        if settings.is_manual:
            mesh.doubts.append(
                f"the constraint {names} of {settings.path} is kept as groups, but {_DIES}"
            )


def _pairs(layout: Layout, kind: str, listed: list[Any]) -> Array:
    """The pairs of cells that must share a processor."""
    if kind == "preserveBaffles":
        from partmap.io.meshes.faces import Faces, match

        outer = np.flatnonzero(layout.sides[:, 1] < 0)
        return match(Faces(layout.faces.take(outer), layout.sides[outer, 0])).pairs
    if kind == "preservePatches":
        groups = {
            name: d.last_list(patch.get("inGroups")) for name, patch in layout.patches.items()
        }
        names = [name for name in groups if _matches(listed, [name, *groups[name]])]
        faces = m.joined([layout.faces_of(name) for name in names])
    else:
        zones = _zones(layout.folder)
        faces = m.joined([zones[name] for name in zones if _matches(listed, [name])])
    pairs = np.column_stack([layout.sides[_valid(faces, layout), 0], layout.across[faces]])
    return pairs[pairs[:, 1] >= 0]


def _matches(patterns: list[Any], names: list[Any]) -> bool:
    """A word in quotes is a regular expression."""
    for pattern in map(str, patterns):
        if pattern.startswith("$"):
            raise InputError(f"{pattern} is not defined")
        try:
            if any(
                re.fullmatch(pattern[1:-1], str(n)) if pattern[0] == '"' else pattern == n
                for n in names
            ):
                return True
        except (re.error, RecursionError, OverflowError):
            raise InputError(f"{pattern[:100]} is no regular expression") from None
    return False


def _valid(faces: Array, layout: Layout) -> Array:
    if len(faces) and not 0 <= faces.min() <= faces.max() < len(layout.sides):
        raise InputError("it lists a face that the mesh does not have")
    return faces


def _zones(folder: str) -> dict[str, Array]:
    if not (path := beside(folder, "faceZones")):
        return {}
    file, zones = FoamFile(Source(path)), {}
    start = re.compile(rb"([^\s{}()]{1,200})\s*\{[^{}]{0,1000}?faceLabels\s+(?:List<label>)?")
    while found := start.search(file.text, file.at):
        file.at = found.end()
        zones[found[1].decode(errors="replace")] = file.labels()
    return zones


def _around_sets(layout: Layout, listed: list[Any], are_zones: bool) -> Iterator[tuple[Array, int]]:
    """For each set of faces, the cells that touch one of its points, and their processor or -1."""
    for entry in listed:
        number = str(entry[1]) if isinstance(entry, list) and len(entry) == 2 else ""
        if not re.fullmatch(r"-1|\d{1,8}", number, re.A) or int(number) >= MAX_PES:
            raise InputError("each of its sets must be a name and a processor, as in (inlet -1)")
        name = str(entry[0]).strip('"')
        faces, members = layout.faces, (_zone if are_zones else _set)(layout.folder, name)
        points = faces.take(_valid(members, layout)).items
        cells = np.unique(layout.sides[faces.owners[np.isin(faces.items, points)]])
        yield cells[cells >= 0], int(number)


def _zone(folder: str, name: str) -> Array:
    if name not in (zones := _zones(folder)):
        raise InputError(f"the mesh has no face zone {name[:100]}")
    return zones[name]


def _set(folder: str, name: str) -> Array:
    if not (path := beside(os.path.join(folder, "sets"), name)):
        raise InputError(f"the mesh has no set {name[:100]}; make it first, as with topoSet")
    file = FoamFile(Source(path))
    file.binary &= b"\0" in file.text  # a set is written as text under either format
    return file.labels()
