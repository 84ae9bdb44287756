"""Input decks of Abaqus and CalculiX."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.io.meshes import mesh as m
from partmap.io.meshes import periodic
from partmap.io.meshes.includes import Includes, Stretch
from partmap.io.meshes.mesh import Lists, Mesh
from partmap.io.meshes.streams import columns, number_rows, whole
from partmap.io.text.source import Source

_INCLUDE = re.compile(
    rb'^[ \t]*\*[ \t]*include\s*,\s*input[ \t]*=[ \t]*("[^"\n]*"|[^,\n]*).*', re.I | re.M
)
# A comment, or a keyword whose parameters may go on after a comma on the next line.
_KEYWORD = re.compile(rb"\*(?:\*.*|((?:.*,[ \t]*\n(?=[ \t]*[A-Za-z].*=))*.*))")
_SOLID = re.compile(r"(?:C|DC|DCC|AC|EC|EMC|F|FC|Q|COH|GK|CIN)3D(\d+)|(?:SC|CSS)(\d)")
_SURFACE = re.compile(
    r"(?:CPEG?|CPS|CG?AX|(?:DC|DCC|AC|EMC|COH)(?:2D|AX)|CIN(?:PE|PS|AX)|GK(?:PE|PS|AX)|WARP2D"
    r"|(?:M|R|SFM)3D|STRI|D?S)(\d)"
)
_LINES = {
    r"(?:B|PIPE|ELBOW)[23]2|T[23]D3|(?:DC|AC)1D3|(?:D?S|M|MG|SFM)AX2|D$": 3,
    r"(?:B|PIPE|ELBOW)[23][13]|(?:T|R|RB|CONN)[23]D2|(?:DC|DCC|AC)1D2|(?:D?S|M|MG|SFM)AX1|RAX2"
    r"|FRAME|(?:SPRING|DASHPOT)[2A]|D?GAP|JOINTC": 2,
    r"MASS|ROTARYI|HEATCAP|(?:SPRING|DASHPOT)1|DCOUP[23]D|PC3D|PD3D": 1,
}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "ELGEN", "ELCOPY", "IMPORT"}
_CONSTRAINTS = {"TIE", "EQUATION", "MPC", "CYCLICSYMMETRYMODEL", "EMBEDDEDELEMENT"}
_STRUCTURAL = re.compile(r"(SHELL|BEAM|MEMBRANE|FRAME|SURFACE|CONNECTOR)(GENERAL)?SECTION")


@dataclass
class _Card:
    name: str
    options: dict[str, str]
    line: Stretch
    data: list[Stretch] = field(default_factory=list)

    def rows(self) -> Lists:
        return Lists.join([number_rows(part.text, part.blame) for part in self.data])

    def label(self, option: str) -> str:
        return self.options.get(option, "").upper()


@dataclass
class _Part:
    """Nodes and elements with one numbering."""

    ids: list[Array] = field(default_factory=list)
    points: list[Array] = field(default_factory=list)
    elements: list[Array] = field(default_factory=list)
    blocks: list[tuple[int, Array]] = field(default_factory=list)
    placement: Lists | None = None
    # What each set of elements holds, by its name. Its cards are read only if they are needed.
    sets: dict[str, list[Array | _Card]] = field(default_factory=dict)
    sections: list[tuple[str, str]] = field(default_factory=list)  # a set, and its material

    def add_to_set(self, name: str, entry: Array | _Card) -> None:
        self.sets[name] = [*self.sets.get(name, []), entry]  # an instance shares its part's lists

    def is_in(self, name: str) -> Array:
        numbers = m.joined(self.elements)
        return np.isin(numbers, self._members(name, numbers, set()))

    def materials(self, codes: dict[str, int]) -> Array:
        found = np.full(sum(map(len, self.elements)), np.nan)
        for name, material in self.sections:
            found[self.is_in(name)] = codes[material]
        return found

    def _members(self, name: str, numbers: Array, seen: set[str]) -> Array:
        """A set lists numbers, other sets, or rows of a first, a last and a step."""
        found, entries = [], [] if name in seen else self.sets.get(name, [])
        seen.add(name)
        for entry in entries:
            if not isinstance(entry, _Card):
                found.append(entry)
            elif "GENERATE" in entry.options:
                found += [_span(row, numbers) for row in _each_row(entry)]
            else:
                text = b"\n".join(data.text for data in entry.data).decode().upper()
                words = re.findall(r'[^\s,"]+', text)
                found.append(np.array([int(word[:18]) for word in words if word.isdecimal()], int))
                found += [self._members(word, numbers, seen) for word in words if word in self.sets]
        return m.joined(found)

    def mesh(self, materials: dict[str, int]) -> Mesh:
        points = _placed(np.concatenate([np.zeros((0, 3)), *self.points]), self.placement)
        mesh = m.numbered(m.from_blocks(points, self.blocks), m.joined(self.ids))
        mesh.labelled(m.joined(self.elements))
        mesh.fields |= {m.set_label(name): partial(self.is_in, name) for name in self.sets}
        if self.sections:
            mesh.fields[m.MATERIALS] = partial(self.materials, materials)
        # An element listed under two sets is one element.
        _, first, which = np.unique(m.joined(self.elements), return_index=True, return_inverse=True)
        keep = first[which] == np.arange(len(which))
        copies, originals = mesh.cells.take(~keep), mesh.cells.take(first[which][~keep])
        if not np.array_equal(copies.items, originals.items):
            mesh.doubts.append("different elements have the same number; each became a vertex")
            return mesh
        return mesh.take(keep)


def read(source: Source) -> Mesh:
    cards = list(_cards(source))
    model = part = _Part()
    parts, instances, doubts = dict[str, _Part](), list[_Part](), []
    for card in cards:
        if card.name == "PART":
            part = parts[card.label("NAME")] = _Part()
        elif card.name == "INSTANCE":
            instances.append(part := _instance(card, parts))
        elif card.name in ("ENDPART", "ENDINSTANCE"):
            part = model
        elif card.name == "NODE":
            _add_nodes(card, part)
        elif card.name == "ELEMENT" and instances and part is model and _names_instances(card):
            doubts.append(f"the assembly's {card.label('TYPE')} elements were left out")
        elif card.name == "ELEMENT":
            _add_elements(card, part)
        elif card.name == "ELSET" and "INSTANCE" not in card.options:
            part.add_to_set(card.label("ELSET"), card)
        elif card.name.endswith("SECTION") and "MATERIAL" in card.options:
            part.sections.append((card.label("ELSET"), card.label("MATERIAL")))
        elif card.name in _GENERATORS:
            raise card.line.blame(f"*{card.name} is not supported; list each node and element")
    used = [part for part in [*(instances or parts.values()), model] if part.blocks]
    materials = dict.fromkeys(material for part in used for _, material in part.sections)
    codes = {name: -1 - i for i, name in enumerate(materials)}  # below 0, since none is a number
    mesh = m.side_by_side(
        [part.mesh(codes) for part in used], "instances" if instances else "parts"
    )
    names = {card.name for card in cards}
    if constraints := ", ".join(f"*{name}" for name in sorted(names & _CONSTRAINTS)):
        doubts.append(f"constraints ({constraints}), periodic or not, join no elements")
    else:
        sets = (card.options.get(key, "") for card in cards for key in ("NSET", "ELSET", "NAME"))
        doubts += periodic.doubts(sets)
    structural = any(map(_STRUCTURAL.fullmatch, names))
    return replace(
        mesh, structural=structural, doubts=mesh.doubts + doubts, names={m.MATERIALS: codes}
    )


def _cards(source: Source) -> Iterator[_Card]:
    includes, card = Includes(source, _INCLUDE), _Card("", {}, Stretch(source, 0, 0))
    for file, at, stop in includes.stretches(source):
        for found in _KEYWORD.finditer(file.text, at, stop):
            card.data.append(Stretch(file, at, found.start()))
            at, line = found.end(), Stretch(file, *found.span())
            before = file.text[file.text.rfind(b"\n", 0, found.start()) + 1 : found.start()]
            if found[1] is None or before.strip():  # a comment, or a star within a line of text
                continue
            yield card
            name, *fields = found[1].decode().split(",")
            pairs = [option.partition("=") for option in fields]
            options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
            card = _Card("".join(name.upper().split()), options, line)
            if "INPUT" in options and card.name in ("NODE", "ELEMENT"):
                data = includes.open(options["INPUT"].encode(), line)
                data.text = re.sub(rb"(?m)^\*\*.*", b"", data.text)
                card.data.append(Stretch(data, 0, len(data.text)))
        card.data.append(Stretch(file, at, stop))
    yield card


def _instance(card: _Card, parts: dict[str, _Part]) -> _Part:
    if (part := parts.get(card.label("PART"))) is None:
        raise card.line.blame(f"the part {card.options.get('PART')!r} is not defined")
    return _Part(
        [*part.ids],
        [*part.points],
        [*part.elements],
        [*part.blocks],
        card.rows(),
        dict(part.sets),
        [*part.sections],
    )


def _each_row(card: _Card) -> list[Array]:
    rows = card.rows()
    return np.split(whole(rows.items), rows.offsets[1:-1]) if len(rows) else []


def _span(row: Array, numbers: Array) -> Array:
    """From a first number to a last, by a step; of a long span, only those among `numbers`."""
    (first, last), step = np.resize(row, 2), max(1, row[2]) if len(row) > 2 else 1
    if (last - first) // step < len(numbers):
        return np.arange(first, last + 1, step)
    return numbers[(first <= numbers) & (numbers <= last) & ((numbers - first) % step == 0)]


def _names_instances(card: _Card) -> bool:
    return any(b"." in part.text for part in card.data)


def _add_nodes(card: _Card, part: _Part) -> None:
    # An empty field is a zero.
    texts = [(re.sub(rb",(?=[ \t]*,)", b",0", data.text), data.blame) for data in card.data]
    rows = Lists.join([number_rows(*text) for text in texts])
    at = rows.offsets[:-1, None] + np.arange(4)
    table = np.where(at < rows.offsets[1:, None], rows.items.take(at, mode="clip"), 0)
    part.ids.append(whole(table[:, 0]))
    part.points.append(table[:, 1:])


def _add_elements(card: _Card, part: _Part) -> None:
    (shape, nodes), rows = _type(card), card.rows()
    starts = np.arange(0, len(rows.items) + 1, nodes + 1)
    if (rows.sizes > nodes).all() and (shape == m.LINE or (rows.sizes == nodes + 1).all()):
        table = columns(rows, nodes + 1, "element")  # a beam may add a node for its orientation
    elif starts[-1] == len(rows.items) and np.isin(starts, rows.offsets).all():
        table = rows.items.reshape(-1, nodes + 1)
    else:
        raise card.line.blame(f"an element of type {card.label('TYPE')} must have {nodes} nodes")
    table = whole(table)
    part.elements.append(table[:, 0])
    if "ELSET" in card.options:
        part.add_to_set(card.label("ELSET"), table[:, 0])
    # A beam lists its middle between its ends.
    part.blocks.append(
        (shape, np.roll(table[:, :0:-1], 1, axis=1) if shape == m.LINE else table[:, 1:])
    )


def _type(card: _Card) -> tuple[int, int]:
    name = card.label("TYPE")
    for pattern, nodes in _LINES.items():
        if re.match(pattern, name):
            return m.LINE if nodes > 1 else m.POINT, nodes
    for dimension, family in (3, _SOLID), (2, _SURFACE):
        found = family.match(name)
        if found and (nodes := int(found[found.lastindex or 0])) in m.BY_NODES[dimension]:
            return m.BY_NODES[dimension][nodes], nodes
    raise card.line.blame(f"the element type {name!r} is not one that partmap knows")


def _placed(points: Array, placement: Lists | None) -> Array:
    """An instance is moved, and then turned about an axis through two points."""
    if placement is None or not len(placement):
        return points
    if placement.sizes[0] > 3 or (abs(placement.items) > 1e50).any():
        raise InputError("an instance must be moved by up to three finite numbers")
    points = points + m.in_space(placement.items[None, : placement.offsets[1]])
    if len(placement) == 1:
        return points
    from scipy.spatial.transform import Rotation

    turn = placement.items[placement.offsets[1] :]
    if len(turn) != 7 or not (length := np.linalg.norm(turn[3:6] - turn[:3])):
        raise InputError("an instance must be turned by two distinct points and an angle")
    rotation = Rotation.from_rotvec((turn[3:6] - turn[:3]) / length * np.radians(turn[6]))
    return rotation.apply(points - turn[:3]) + turn[:3]
