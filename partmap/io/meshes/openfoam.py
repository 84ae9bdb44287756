"""OpenFOAM's polyMesh, and the list of processors that decomposePar reads."""

from __future__ import annotations

import contextlib
import os
import re
from dataclasses import dataclass
from functools import partial

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.io.meshes import mesh as m
from partmap.io.meshes import periodic
from partmap.io.meshes.foam_dictionaries import Dictionary, named_dictionaries, word
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.meshes.streams import Stream, number_rows, records, whole, within
from partmap.io.text.source import Source

_FILES = ("points", "faces", "owner", "neighbour", "boundary")
_COMMENT = re.compile(rb"//[^\n]*|/\*.*?(?:\*/|\Z)", re.S)
_HEADER = re.compile(rb"FoamFile\s*\{([^}]*)\}")
_LIST = re.compile(rb"(?:\s|//[^\n]*\n|/\*.*?\*/)*(\d{1,18})?\s*([({]?)", re.S)
_ENTRY = re.compile(r'\b(\w++)\s++("[^"]*"(?=;)|[^;{}]*)')
_VALUES = rb"\s+(?:uniform\s+([^;]+);|nonuniform\s+(?:List<\w+>)?)"
_TIME = re.compile(r"-?\d+(\.\d+)?(e[-+]?\d+)?", re.A)
_COUPLED = re.compile(r"cyclic\w*AMI|cyclicACMI|nonConformal|processor|overset|\w*[gG]gi")
LIST_HEADER = """FoamFile
{
    version 2.0;
    format ascii;
    class labelList;
    object cellDecomposition;
}
"""


def is_case(path: str) -> bool:
    if path.lower().endswith((".foam", ".openfoam")) and not os.path.isdir(path):
        return True
    marks = "constant/polyMesh", "polyMesh", "system/controlDict", "owner", "owner.gz"
    return any(os.path.exists(os.path.join(path, mark)) for mark in marks) if path else False


def files(path: str) -> dict[str, str]:
    """Those files of the mesh that exist."""
    case = path if os.path.isdir(path) else os.path.dirname(path)
    folders = [os.path.join(case, "constant", "polyMesh"), os.path.join(case, "polyMesh")]
    folder = next(filter(os.path.isdir, folders), case)
    names = [(name, os.path.join(folder, name + end)) for end in (".gz", "") for name in _FILES]
    return {name: file for name, file in names if os.path.isfile(file)}


def input_files(path: str) -> list[str]:
    """The files of a case, which no output may replace."""
    return list(files(path).values()) if is_case(path) else []


def beside(folder: str, name: str) -> str | None:
    """The path of a file that may be gzipped, if it exists."""
    return next(
        filter(os.path.isfile, (os.path.join(folder, name + end) for end in ("", ".gz"))), None
    )


def case_of(folder: str) -> tuple[str, str]:
    """The case that a polyMesh folder belongs to, and its region or nothing."""
    above, name = os.path.split(os.path.dirname(os.path.abspath(folder)))
    is_region = name != "constant" and not _TIME.fullmatch(name)
    if is_region and (
        os.path.basename(above) == "constant" or _TIME.fullmatch(os.path.basename(above))
    ):
        return os.path.dirname(above), name
    return (os.path.join(above, name), "") if is_region else (above, "")


def is_foam_file(source: Source) -> bool:
    return bool(re.search(rb"^FoamFile\s*\{", source.raw[:4000], re.M))


@dataclass
class Layout:
    """The faces of a mesh, by which its case's dictionaries know its cells."""

    folder: str
    faces: Lists
    sides: Array  # each face's owner, and its neighbour or -1
    across: Array  # the neighbour, also through a cyclic patch
    patches: dict[str, Dictionary]

    def faces_of(self, patch: str) -> Array:
        start, count = (word(self.patches[patch], key) for key in ("startFace", "nFaces"))
        if not (start.isdecimal() and count.isdecimal()) or int(start) + int(count) > len(
            self.sides
        ):
            raise InputError(f"the patch {patch} has no valid startFace and nFaces")
        return np.arange(int(start), int(start) + int(count))


def read(path: str) -> tuple[Mesh, Layout]:
    found = files(path)
    if not os.path.exists(path):
        raise InputError("cannot be read: it does not exist")
    if missing := [name for name in _FILES if name not in found]:
        raise InputError(
            f"constant/polyMesh lacks {', '.join(missing)}; make the mesh first (as with "
            "blockMesh), or name a region's own polyMesh folder"
        )
    points, faces, owner, neighbour = (FoamFile(Source(found[name])) for name in _FILES[:4])
    listed, owners, neighbours = faces.faces(), owner.labels(), neighbour.labels()
    if not 0 < len(listed) == len(owners) >= len(neighbours) or owners.min() < 0:
        raise InputError(
            f"{len(listed)} faces, {len(owners)} owners and {len(neighbours)} neighbours disagree"
        )
    sides = np.column_stack([owners, np.pad(neighbours, (0, len(owners) - len(neighbours)))])
    sides[len(neighbours) :, 1] = -1
    mesh = m.from_faces(points.points(), listed, sides, int(sides.max()) + 1)
    boundary, folder = Source(found["boundary"]), os.path.dirname(found["boundary"])
    with boundary.blamed():
        layout = Layout(folder, listed, sides, sides[:, 1].copy(), named_dictionaries(boundary))
        _join_patches(mesh, layout)
    mesh.boundaries = {name: partial(listed.take, layout.faces_of(name)) for name in layout.patches}
    count = len(mesh.shapes)
    mesh.fields = {
        name: partial(_field, file, count) for name, file in _field_files(folder).items()
    }
    return mesh, layout


class FoamFile:
    """A header, and then lists."""

    def __init__(self, source: Source) -> None:
        self.source, self.text = source, source.raw
        if not re.search(rb"format\s+binary", source.raw[:4000]):
            self.text = source.text
        if not (header := _HEADER.search(self.text)):
            raise source.error("it has no FoamFile header")
        self.header = dict(_ENTRY.findall(_COMMENT.sub(b"", header[1]).decode("latin-1")))
        self.binary, self.at = self.header.get("format", "").strip() == "binary", header.end()
        self.arch = self.header.get("arch", "")

    def labels(self) -> Array:
        # The Foundation's releases do not say how wide their labels are.
        kinds = ["i8"] if "label=64" in self.arch else ["i4", "i8"]
        return self._list(kinds, 1).ravel()

    def points(self) -> Array:
        return self._list(self._reals, 3)

    def cell_values(self, count: int) -> Array:
        """The values of a scalar field, or a plain list of numbers."""
        kind = self.header.get("class", "").strip()
        if not re.search(r"(?i)scalar|label", kind) or kind.startswith(("surface", "point")):
            raise self.source.error(
                f"it is a {kind or 'file without a class'}, not a number for each cell"
            )
        if kind.startswith("vol"):
            key = rb"^[ \t]*" + (b"value" if "Internal" in kind else b"internalField")
            if not (found := re.compile(key + _VALUES, re.M).search(self.text, self.at)):
                raise self.source.error("its internalField is a macro, or missing; write it out")
            self.at = found.end()
            if found[1]:
                with contextlib.suppress(ValueError):
                    return np.full(count, float(found[1]))
                raise self.source.error("its uniform value is a macro, or no number; write it out")
        return self.labels() if "label" in kind.lower() else self._list(self._reals, 1).ravel()

    @property
    def _reals(self) -> list[str]:
        return ["f4"] if "scalar=32" in self.arch else ["f8", "f4"]

    def faces(self) -> Lists:
        with self.source.blamed():
            if "Compact" in self.header.get("class", ""):
                offsets = self.labels()
                return Lists.of(np.diff(offsets), self.labels())
            count, _ = self._open()
            if self.binary:
                return Lists.join([Lists.rows(self.labels()[None]) for _ in range(count or 0)])
            values = whole(self._numbers(self.text.rfind(b")")))
            if count is None:
                raise InputError("the list of faces does not start with their number")
            return records(values, count)

    def _open(self) -> tuple[int | None, bytes]:
        found = _LIST.match(self.text, self.at)
        if not found or not (found[2] or found[1] == b"0"):
            raise self.source.error("expected a list; the file is damaged or cut short")
        self.at = found.end()
        return int(found[1]) if found[1] else None, found[2]

    def _numbers(self, stop: int) -> Array:
        if stop < self.at:
            raise InputError("the list is cut short")
        text, start, self.at = self.text[self.at : stop], self.at, stop + 1
        if b"/" in text:
            text = _COMMENT.sub(lambda comment: re.sub(rb".", b" ", comment[0]), text)
        return number_rows(text, within(self.source, self.text, start)).items

    def _list(self, kinds: list[str], width: int) -> Array:
        with self.source.blamed():
            count, bracket = self._open()
            if not bracket:
                return np.zeros((0, width), kinds[0])
            if bracket == b"{":  # all entries are equal
                if count is None or count > 10**8:
                    raise InputError("a list of equal entries is too long")
                value = self._numbers(self.text.find(b"}", self.at))[:1]
                return np.tile(value if kinds[0][0] == "f" else whole(value), (count, 1))
            if self.binary and count is not None:
                return self._binary(count, kinds, width)
            stop = self.text.find(b")", self.at) if width == 1 else self.text.rfind(b")")
            stream = Stream(self._numbers(stop), "the list")
            count = len(stream.data) // width if count is None else count
            (table,) = stream.table(count, (kinds[0], width))
            stream.finish()
            return table

    def _binary(self, count: int, kinds: list[str], width: int) -> Array:
        for kind in kinds:
            stop = self.at + count * width * int(kind[1])
            if self.text[stop : stop + 2].rstrip() in (b")", b");"):
                stream = Stream(self.text, "the list", ">" if "MSB" in self.arch else "<", self.at)
                self.at = stop + 1
                return stream.table(count, (kind, width))[0]
        raise InputError("the list is damaged or cut short")


def _join_patches(mesh: Mesh, layout: Layout) -> None:
    sides, plain = layout.sides, []
    faces = {name: layout.faces_of(name) for name in layout.patches}
    if sum(map(len, faces.values())) != (sides[:, 1] < 0).sum():
        raise InputError("its patches do not cover the faces on the boundary")
    pairs = [m.NO_PAIRS]
    for name, patch in layout.patches.items():
        kind, other = word(patch, "type"), word(patch, "neighbourPatch")
        if kind in ("cyclic", "cyclicSlip"):
            own, half = faces[name], len(faces[name]) // 2
            # Early releases keep both sides in one patch.
            own, far = (own, faces.get(other)) if other else (own[:half], own[half:])
            if far is None or len(far) != len(own):
                raise InputError(f"the cyclic patch {name} has no neighbour with as many faces")
            layout.across[own], layout.across[far] = sides[far, 0], sides[own, 0]
            pairs += [sides[np.column_stack([own, far]), 0]] if name <= (other or name) else []
        elif _COUPLED.match(kind):
            mesh.doubts.append(f"the cells across the {kind} patch {name} were not joined")
        elif kind == "patch" and len(faces[name]):
            plain.append(name)
    mesh.doubts += periodic.doubts(plain)
    mesh.neighbours = np.concatenate([sides[sides[:, 1] >= 0], *pairs])
    if count_joined := sum(map(len, pairs)):
        mesh.notes.append(f"{count_joined} cyclic faces joined")


def _field_files(folder: str) -> dict[str, str]:
    """Each field's file, from the latest time that has it."""
    case, region = case_of(folder)
    times = [name for name in _listed(case) if _TIME.fullmatch(name)]
    found = {}
    for time in sorted(times, key=float):
        place = os.path.join(case, time, region)
        for name in _listed(place):
            if os.path.isfile(path := os.path.join(place, name)):
                found[name.removesuffix(".gz")] = path
    return found


def _listed(folder: str) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except OSError:
        return []


def _field(path: str, count: int) -> Array:
    return FoamFile(Source(path)).cell_values(count)
