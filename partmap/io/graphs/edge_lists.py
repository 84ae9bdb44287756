"""Edge lists: SNAP, KONECT, CSV and TSV."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from partmap.checks import Array
from partmap.graph import Graph, arcs, is_unit
from partmap.io.ids import id_column, number_ids, read_ids
from partmap.io.text.digits import table_rows
from partmap.io.text.layout import bare
from partmap.io.text.rows import Selection
from partmap.io.text.source import Source
from partmap.io.text.table import Table
from partmap.kernels.graphs.assemble import from_ends
from partmap.kernels.parsing.scan import TEXT

_TAILS = {"source", "src", "from", "fromnodeid", "u", "node1", "id1", "start", "tail", "sender"}
_HEADS = {"target", "dst", "dest", "to", "tonodeid", "v", "node2", "id2", "end", "head", "receiver"}
_WEIGHTS = {"weight", "weights", "w", "value", "count", "bytes", "cost", "volume"}
_NO_WEIGHTS = {"time", "timestamp", "date", "year", "id", "label", "type", "key"}
HEADER_WORDS = _TAILS | _HEADS | _WEIGHTS | {"destination", "parent", "child", "nodea", "nodeb"}


def read(source: Source, header: bool | None = None) -> Graph:
    table = Table(source, header, HEADER_WORDS)
    if not len(table):
        raise source.error("the file holds no edges")
    tail, head, weight = edge_columns(table)
    weights = None if weight is None else table.weights(table.column(weight), "the weight")
    ends, labels = _read_ends(table, tail, head, header)
    if re.match(r"\s*% *bip\b", source.head()[0]):
        ends, labels = _two_sides(ends, labels)
    del table
    return Graph(from_ends(len(labels), ends, weights), labels=labels)


def _read_ends(table: Table, tail: int, head: int, header: bool | None) -> tuple[Array, Array]:
    """The vertices of each row's tail and head in turn, and their own ids."""
    columns = table.column(tail), table.column(head)
    if not any(table.kinds[column].any() for column in columns):  # plain whole numbers
        ids = [table.values[column] for column in columns]
        small = all(x.min() >= 0 and x.max() < 2**31 for x in ids)
        return number_ids(np.stack(ids, 1, dtype=np.int32 if small else np.int64).ravel())
    fields = (table.offsets[:-1, None] + [tail, head]).ravel()
    ends, labels = read_ids(table, fields)
    if labels.dtype.kind != "i":
        _question_names(table, fields, ends, header)
    return ends, labels


def end_columns(table: Table) -> list[int] | None:
    """The columns of an edge's tail and head, if the header names both."""
    tail, head = table.find(_TAILS), table.find(_HEADS)
    return None if tail is None or head is None else [tail, head]


def edge_columns(table: Table) -> tuple[int, int, int | None]:
    """The columns of the two ends and of the weight: by their names, or else the first three."""
    columns = table.used_columns()
    if len(columns) < 2:
        raise table.error(0, "an edge needs two ids, but this line has one field")
    weight = table.find(_WEIGHTS)
    tail, head = end_columns(table) or [i for i in columns if i != weight or len(columns) == 2][:2]
    rest = [i for i in columns if i not in (tail, head)]
    if weight in rest or not rest:
        return tail, head, weight if weight in rest else None
    if table.header is None:
        return tail, head, rest[0]
    rest = [i for i in rest if bare(table.header[i]) not in _NO_WEIGHTS and i < table.offsets[1]]
    rest = [i for i in rest if table.kinds[i] != TEXT]
    if len(rest) > 1:
        titles = " or ".join(map(table.title, rest))
        raise table.source.error(f"the weight may be {titles}; name one of them 'weight'")
    return tail, head, rest[0] if rest else None


def _question_names(table: Table, fields: Selection, ends: Array, header: bool | None) -> None:
    """With names for ids anything is an edge, so point out what may not be meant as one."""
    source, is_text = table.source, table.kinds[fields] == TEXT
    if 0 < 4 * is_text.sum() <= len(is_text):
        line = table.line(table.row_of(int(is_text.argmax()), fields))
        source.warn("this id is not a number, though most are; all were read as names", line)
    elif (
        header is None
        and not table.header
        and table.width == 2
        and len(ends) > 2
        and ends[2:].min() > 1
    ):
        source.warn(
            "read as an edge, though its names appear nowhere else; if it is a header, say so "
            "with --header or header=True",
            table.line(0),
        )
    if match := re.search(rb"\n[^#%\n].*\n[#%]\w", source.text):
        line = source.text.count(b"\n", 0, match.end()) + 1
        source.warn("read as a comment; put a name that starts with # or % in quotes", line)


def _two_sides(ends: Array, labels: Array) -> tuple[Array, Array]:
    """KONECT numbers each side of a bipartite graph from 1."""
    ends[1::2] += len(labels)
    used, ends = np.unique(ends, return_inverse=True)
    sides = np.where(used < len(labels), "left", "right")
    return ends, np.char.add(sides, labels[used % len(labels)].astype(str)).astype(object)


def write(graph: Graph, separator: str = "\t") -> Iterator[bytes]:
    tails, weighted = arcs.tails_of(graph.xadj), not is_unit(graph.edge_weights)
    once = tails < graph.adjncy
    # Readers drop a loop but keep its vertex, so that is how an isolated one is listed.
    lone, ids = np.flatnonzero(graph.degrees == 0), id_column(graph)
    columns = [ids[np.append(ends[once], lone)] for ends in (tails, graph.adjncy)]
    if weighted:
        columns.append(np.append(graph.edge_weights[once], np.ones(len(lone), np.int64)))
    header = separator.join(["source", "target", "weight"][: len(columns)])
    yield (f"{header}\n" if separator == "," else f"# {header}\n").encode()
    yield from table_rows(columns, separator)
