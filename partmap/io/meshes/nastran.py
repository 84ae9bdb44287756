"""Nastran's bulk data, in small, large and free fields."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from partmap.io.meshes import mesh as m
from partmap.io.meshes.includes import Includes, Stretch
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.text.source import Source

_INCLUDE = re.compile(rb"""^[ \t]*include[ \t]+('[^']*'|"[^"]*"|\S+).*""", re.I | re.M)
_BULK = re.compile(rb"^[ \t]*begin[ \t]+bulk", re.I | re.M)
_NAMES = {
    m.LINE: "CBAR CBEAM CBEAM3 CBEND CROD CONROD CTUBE",
    m.TRIANGLE: "CTRIA3 CTRIA6 CTRIAR CTRIAX CTRAX3 CTRAX6 CPLSTN3 CPLSTN6 CPLSTS3 CPLSTS6",
    m.QUAD: "CQUAD CQUAD4 CQUAD8 CQUAD9 CQUADR CQUADX CQUADX4 CQUADX8 CSHEAR CPLSTN4 CPLSTN8 "
    "CPLSTS4 CPLSTS8",
    m.TETRA: "CTETRA",
    m.PYRAMID: "CPYRA CPYRAM",
    m.WEDGE: "CPENTA",
    m.HEXAHEDRON: "CHEXA",
}
_SHAPES = {name: shape for shape, names in _NAMES.items() for name in names.split()}
# Cards that may list nodes beyond their corners, and leave any of those blank.
_MOST_NODES = {"CTETRA": 10, "CPYRA": 13, "CPYRAM": 13, "CPENTA": 15, "CHEXA": 20, "CBEAM3": 3}
_MOST_NODES |= {name: int(name[-1]) for name in _SHAPES if name[-1] in "689"}
_MOST_NODES |= {"CQUAD": 9, "CQUADX": 9, "CTRIAX": 6}
_PROPERTIES = re.compile(r"PSHELL|PCOMP|PSHEAR|PBAR|PBEAM|PBEND|PROD|PTUBE|CONROD")
_OF_MATERIAL = re.compile(r"PSHELL|PL?SOLID|PSHEAR|PBARL?|PBEAML?|PBEND|PROD|PTUBE")
# Elements that are no cells: springs, masses, rigid links and the like.
_OTHERS = re.compile(r"(?!CORD|CSET|CSUP|CAMP|CLOAD|CONV|CONTACT)C[A-Z]{3}|RBE|RBAR|RROD|MPC$")


@dataclass
class _Part:
    ids: list[int] = field(default_factory=list)
    points: list[list[float]] = field(default_factory=list)
    shapes: list[int] = field(default_factory=list)
    nodes: list[int] = field(default_factory=list)
    counts: list[int] = field(default_factory=list)
    labels: list[tuple[int, int]] = field(default_factory=list)  # its number, and its property

    def add(self, name: str, fields: list[str]) -> None:
        if name == "GRID":
            self.ids.append(int(fields[0]))
            self.points.append([_real(text) for text in [*fields, "", "", "", ""][2:5]])
        elif shape := _SHAPES.get(name):
            first = 1 if name == "CONROD" else 2
            self.nodes += [int(fields[first + i]) for i in range(m.SHAPES[shape].corners)]
            self.shapes.append(shape)
            has_property = first == 2 and fields[1].strip().isdecimal()
            self.labels.append((int(fields[0]), int(fields[has_property])))
            listed = fields[first : first + _MOST_NODES.get(name, m.SHAPES[shape].corners)]
            self.counts.append(sum(bool(text.strip(" 0")) for text in listed))

    def mesh(self) -> Mesh:
        shapes = np.array(self.shapes, np.uint8)
        cells = Lists.of(m.CORNERS[shapes], np.array(self.nodes, np.int64))
        mesh = Mesh(
            np.reshape(self.points, (-1, 3)), shapes, cells, node_counts=np.array(self.counts)
        )
        return m.numbered(mesh, np.array(self.ids, np.int64)).labelled(
            *np.array(self.labels, np.int64).T
        )


def read(source: Source) -> Mesh:
    parts, names, materials = [_Part()], Counter[str](), list[tuple[int, int]]()
    for name, fields, stretch, at in _cards(source):
        names[name] += 1
        if name.startswith("BEGIN"):  # a superelement numbers its own nodes
            parts.append(_Part())
        try:
            parts[-1].add(name, fields)
            if _OF_MATERIAL.fullmatch(name) and all(x.strip().isdecimal() for x in fields[:2]):
                materials.append((int(fields[0]), int(fields[1])))
        except (ValueError, IndexError):
            raise stretch.blame(f"a field of this {name} is missing or no number", at) from None
    mesh = m.side_by_side([part.mesh() for part in parts if part.shapes], "superelements")
    if materials and m.BLOCKS in mesh.fields:
        table, properties = np.array(materials), mesh.values(m.BLOCKS).ravel()
        mesh.fields[m.MATERIALS] = m.by_number(properties, table[:, 0], table[:, 1:]).copy
    mesh.structural = any(map(_PROPERTIES.match, names))
    others = [
        f"{n} {name}" for name, n in names.items() if _OTHERS.match(name) and name not in _SHAPES
    ]
    if not names["ENDDATA"] and any(name.startswith("BEGIN") for name in names):
        mesh.doubts.append("its bulk data has no ENDDATA, so it may be cut short")
    if others:
        mesh.doubts.append(f"elements that are no cells were left out: {', '.join(others)}")
    return mesh


def _lines(source: Source) -> Iterator[tuple[str, Stretch, int]]:
    stretches = list(Includes(source, _INCLUDE).stretches(source))
    for i, stretch in enumerate(stretches):
        if bulk := _BULK.search(stretch.source.text, stretch.start, stretch.stop):
            stretches[: i + 1] = [stretch._replace(start=bulk.start())]
            break
    for stretch in stretches:
        at = 0
        for line in stretch.text.decode("latin-1").upper().split("\n"):
            if (content := line.partition("$")[0].rstrip()).lstrip().startswith("ENDDATA"):
                yield "ENDDATA", stretch, at
                return
            if content:
                yield content.expandtabs(8), stretch, at
            at += len(line) + 1


def _cards(source: Source) -> Iterator[tuple[str, list[str], Stretch, int]]:
    card = "", list[str](), Stretch(source, 0, 0), 0
    for line, stretch, at in _lines(source):
        free = line.split(",") if "," in line else None
        head = (free[0] if free else line[:8]).strip()
        count, width = (4, 16) if "*" in head else (8, 8)
        if not free:
            fields = [line[i : i + width] for i in range(8, 72, width)]
        elif len(free) > count + 2:  # some programs put a whole card on one line
            fields = free[1:]
        else:
            fields = (free[1:] + [""] * count)[:count]
        if not head or head[0] in "+*":
            card[1].extend(fields)
            continue
        if head[0] == "=" or (
            head.split()[0] in (*_SHAPES, "GRID") and head[-1].isdigit() and " " in head
        ):
            raise stretch.blame("fields must be in columns or between commas, and written out", at)
        yield card
        card = head.rstrip("* "), fields, stretch, at
    yield card


def _real(text: str) -> float:
    try:
        return float(text)
    except ValueError:  # blank, or an exponent as in 1.5-3 or 1.5D-3
        return float(re.sub(r"(?<=[\d.])(?=[-+])|D", "E", text.strip()) or 0)
