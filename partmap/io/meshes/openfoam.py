"""OpenFOAM's polyMesh, and the list of processors that decomposePar reads."""

from __future__ import annotations

import os
import re

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.io.meshes import mesh as m
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.meshes.streams import Stream, number_rows, records, whole, within
from partmap.io.text.source import Source

_FILES = ("points", "faces", "owner", "neighbour", "boundary")
_COMMENT = re.compile(rb"//[^\n]*|/\*.*?(?:\*/|\Z)", re.S)
_HEADER = re.compile(rb"FoamFile\s*\{([^}]*)\}")
_LIST = re.compile(rb"(?:\s|//[^\n]*\n|/\*.*?\*/)*(\d{1,18})?\s*([({]?)", re.S)
_ENTRY = re.compile(r'\b(\w++)\s++("[^"]*"(?=;)|[^;{}]*)')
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


def read(path: str) -> Mesh:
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
    boundary = Source(found["boundary"])
    with boundary.blamed():
        _join_patches(mesh, _patches(boundary), sides)
    return mesh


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
        return self._list(["f4"] if "scalar=32" in self.arch else ["f8", "f4"], 3)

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
                return np.tile(whole(self._numbers(self.text.find(b"}", self.at))[:1]), (count, 1))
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
            if self.text[stop : stop + 2].rstrip() == b")":
                stream = Stream(self.text, "the list", ">" if "MSB" in self.arch else "<", self.at)
                self.at = stop + 1
                return stream.table(count, (kind, width))[0]
        raise InputError("the list is damaged or cut short")


def _patches(source: Source) -> dict[str, dict[str, str]]:
    text = _COMMENT.sub(b"", source.text).decode()
    patches, stack, word = dict[str, dict[str, str]](), list[dict[str, str]](), ""
    for token in re.findall(r'"[^"]*"|[{};]|[^\s{};"()]+', text):
        if token == "{":
            stack.append({} if stack else patches.setdefault(word.rpartition(" ")[2], {}))
        elif token == "}" and stack:
            stack.pop()
        elif token == ";" and stack:
            key, _, value = word.strip().partition(" ")
            stack[-1][key] = value
        word = "" if token in "{};" else word[:200] + " " + token.strip('"')
    patches.pop("FoamFile", None)
    return patches


def _join_patches(mesh: Mesh, patches: dict[str, dict[str, str]], sides: Array) -> None:
    cells = {}
    for name, patch in patches.items():
        start, count = patch.get("startFace", ""), patch.get("nFaces", "")
        if not (start.isdecimal() and count.isdecimal()) or int(start) + int(count) > len(sides):
            raise InputError(f"the patch {name} has no valid startFace and nFaces")
        cells[name] = sides[int(start) : int(start) + int(count), 0]
    if sum(map(len, cells.values())) != (sides[:, 1] < 0).sum():
        raise InputError("its patches do not cover the faces on the boundary")
    pairs = [m.NO_PAIRS]
    for name, patch in patches.items():
        kind, other = patch.get("type", ""), patch.get("neighbourPatch")
        if kind in ("cyclic", "cyclicSlip"):
            own, half = cells[name], len(cells[name]) // 2
            # Early releases keep both sides in one patch.
            own, far = (own, cells.get(other)) if other else (own[:half], own[half:])
            if far is None or len(far) != len(own):
                raise InputError(f"the cyclic patch {name} has no neighbour with as many faces")
            pairs += [np.column_stack([own, far])] if name <= (other or name) else []
        elif _COUPLED.match(kind):
            mesh.doubts.append(f"the cells across the {kind} patch {name} were not joined")
    mesh.neighbours = np.concatenate([sides[sides[:, 1] >= 0], *pairs])
    if count_joined := sum(map(len, pairs)):
        mesh.notes.append(f"{count_joined} cyclic faces joined")
