"""Which columns of a table are an edge's ends, and which is its weight."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from partmap.errors import InputError
from partmap.io.text.layout import bare
from partmap.io.text.table import Table
from partmap.kernels.parsing.scan import TEXT

# The words for a tail and a head, the surest first.
_SIDES = [
    ("source src from sender origin orig", "target tgt dst dest destination to receiver recipient"),
    (
        "tail start begin caller parent pre send owner",
        "head end stop callee child post recv neighbour neighbor",
    ),
    ("u", "v"),
    ("0", "1"),
    ("1 a i row first left", "2 b j col column second right"),
]
_TAILS = {"source", "src", "from", "fromnodeid", "u", "node1", "id1", "start", "tail", "sender"}
_HEADS = {"target", "dst", "dest", "to", "tonodeid", "v", "node2", "id2", "end", "head", "receiver"}
_VERTEX = re.compile(r"(edge|link|node|vertex|rank|id|idx|index|number|no|n|v)*")
_WEIGHTS = {"weight", "weights", "w", "value", "count", "bytes", "cost", "volume"}
_TIMES = {"time", "timestamp", "date", "year"}
_NO_ENDS = _TIMES | _WEIGHTS | {"x", "y", "z", "lat", "lon", "lng", "port", "type", "unnamed"}
_NO_WEIGHTS = _TIMES | {"id", "label", "type", "key", "index", "idx", "unnamed"}
_INDEX = re.compile(
    r"|unnamed\d*|level\d|index|idx|[ef]id|(edge|link|arc|row|line|record)(id|index|no|nr|num|number)?"
)
HEADER_WORDS = (
    _TAILS | _HEADS | _WEIGHTS | {"parent", "child", "caller", "callee", "nodea", "nodeb"}
)
HEADER_WORDS |= set(" ".join(_SIDES[0]).split())
Columns = tuple[int, int, int | None]


def end_columns(table: Table) -> list[int] | None:
    """The columns of an edge's tail and head, if the header names both."""
    header = (table.header or [])[: min(table.width, 200)]
    found = []
    for rank, sides in enumerate(_SIDES):
        tails, heads = (_stems(header, side.split()) for side in sides)
        for (tail, stem), (head, other) in itertools.product(tails, heads):
            plain = bool(_VERTEX.fullmatch(stem) and _VERTEX.fullmatch(other))
            # feature1 and feature2 are the ends only where they come first.
            leads = rank < 2 or all(_is_index(name) for name in header[: min(tail, head)])
            if tail != head and ((plain and rank < 2) or (stem == other and (plain or leads))):
                found.append((rank > 0, not plain, rank, len(stem), tail, head))
    if found:
        return list(min(found)[-2:])
    ends = table.find(_TAILS), table.find(_HEADS)
    return None if ends[0] is None or ends[1] is None else [ends[0], ends[1]]


def edge_columns(table: Table) -> Columns:
    """The columns of the two ends and of the weight: by their names, or else the first three."""
    columns = table.used_columns()
    if len(columns) < 2:
        raise table.error(0, "an edge needs two ids, but this line has one field")
    weight = table.find({"weight"})
    weight = table.find(_WEIGHTS) if weight is None else weight
    tail, head = end_columns(table) or _unnamed_ends(table, columns, weight)
    rest = [i for i in columns if i not in (tail, head)]
    if weight in rest or not rest:
        return tail, head, weight if weight in rest else None
    if table.header is None:
        return tail, head, rest[0]
    rest = [i for i in rest if _may_weigh(table, i, leads=i < min(tail, head))]
    rest = [i for i in rest if _WEIGHTS.intersection(_words(table.header[i]))] or rest
    if len(rest) > 1:
        titles = " or ".join(map(table.title, rest[:5]))
        raise table.source.error(
            f"the weight may be {titles}; name one of them 'weight', or choose with --columns"
        )
    return tail, head, rest[0] if rest else None


def chosen_columns(table: Table, names: Sequence[str | int]) -> Columns:
    """Columns by their names, or by their numbers from 1."""
    header, found = (table.header or [])[: table.width], []
    for name in map(str, names):
        at = header.index(name) if name in header else table.find({bare(name)})
        if name.isdecimal() and len(name) < 10:
            at = int(name) - 1 if 0 < int(name) <= table.width else None
        if at is None:
            known = ", ".join([*header[:20], f"1 to {table.width}"])
            raise table.source.error(f"it has no column {name!r}; choose from {known}")
        found.append(at)
    if len(set(found)) < len(found):
        raise InputError("columns names one column twice")
    return found[0], found[1], found[2] if found[2:] else None


def _unnamed_ends(table: Table, columns: list[int], weight: int | None) -> list[int]:
    columns = [i for i in columns if i != weight or len(columns) == 2]
    header = table.header or []
    while header and len(columns) > 2 and _INDEX.fullmatch(bare(header[columns[0]])):
        if not table.is_distinct(columns[0]) and not bare(header[columns[0]]).endswith("id"):
            break
        columns = columns[1:]
    if len(columns) < 3 or not table.is_distinct(columns[0]):
        return columns[:2]
    # In a table of id, parent and length the first column has no repeats either.
    is_id = bool(header) and _is_index(header[columns[0]])
    skips = is_id and not re.search("parent|next", bare(header[columns[1]]))
    if is_id or (len(table) > 4 and _numbers_rows(table, columns)):
        taken, other = (columns[1:3], columns[:2]) if skips else (columns[:2], columns[1:3])
        table.source.warn(
            f"{table.title(columns[0])} may be an index of the rows or an end of the edges; the "
            f"ends were taken from columns {taken[0] + 1} and {taken[1] + 1}, not "
            f"{other[0] + 1} and {other[1] + 1}; choose with --columns"
        )
    return columns[1:3] if skips else columns[:2]


def _numbers_rows(table: Table, columns: list[int]) -> bool:
    """Whether the first column counts the rows, with ids beside it that form no mere chain."""
    first, second, third = (table.sample(i) for i in columns[:3])
    steps = np.diff(table.values[first]), np.diff(table.values[second])
    alike = set(table.kinds[second].tolist()) == set(table.kinds[third].tolist())
    return bool(
        table.rises(columns[0]) and alike and (steps[0] == 1).all() and (steps[1][:-1] != 1).any()
    )


def _may_weigh(table: Table, column: int, leads: bool) -> bool:
    name = (table.header or [])[column]
    words, cells = _words(name), table.sample(column)
    if bare(name) in _NO_WEIGHTS or _is_index(name) or words[-1:] in (["id"], ["index"]):
        return False
    if {"timestamp", "date"}.intersection(words):
        return False
    cells = cells[~table.is_empty(cells)]
    is_numeric = len(cells) > 0 and 2 * (table.kinds[cells] == TEXT).sum() <= len(cells)
    if not is_numeric or _WEIGHTS.intersection(words) or len(table) < 4:
        return bool(is_numeric)
    if not (leads or bare(name).endswith("id")) or not table.is_distinct(column):
        return True
    if not table.rises(column) and not bare(name).endswith("id"):
        table.source.warn(
            f"{table.title(column)} was taken for the edges' ids; if it is their weight, choose "
            "it with --columns"
        )
    return False


def _is_index(name: str) -> bool:
    return bare(name) in ("id", "no", "nr") or bool(_INDEX.fullmatch(bare(name)))


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(.*\)|\[.*\]", "", name[:200]))
    words = re.findall(r"[^\W\d_]+|\d+", spaced.casefold())
    joined = (re.fullmatch(r"(from|to|source|target|src|dst)((?:node|id|rank)+)", w) for w in words)
    return [part for w, m in zip(words, joined, strict=True) for part in (m.groups() if m else [w])]


def _stems(header: list[str], marks: list[str]) -> list[tuple[int, str]]:
    """The columns whose names have one of `marks`, and what else the names say."""
    stems = []
    for i, words in enumerate(map(_words, header)):
        rest = [word for word in words if word not in marks]
        if len(rest) == len(words) - 1 and not _NO_ENDS.intersection(rest):
            stems.append((i, "".join(rest)))
    return stems
