"""Edge lists: SNAP, KONECT, NetworkX, CSV and TSV."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from partmap.checks import Array, first_true
from partmap.graph import Graph, arcs, is_unit
from partmap.io.graphs.columns import (
    HEADER_WORDS,
    chosen_columns,
    edge_columns,
    enter_columns,
    may_be_weight,
)
from partmap.io.graphs.matrices import check_rows
from partmap.io.ids import case_twins, id_column, number_ids, read_ids
from partmap.io.text.digits import table_rows
from partmap.io.text.layout import is_total, sample_rows
from partmap.io.text.rows import NUMBER, Rows, Selection, is_comment, is_filled
from partmap.io.text.source import Source
from partmap.io.text.table import Table
from partmap.kernels.graphs.assemble import from_ends
from partmap.kernels.parsing.scan import LONG, POINT, TEXT

WIDE = 5  # columns: too many for an edge list without a header, since KONECT's have four
_DICTIONARY = re.compile(r"[^{]+[\s,;|]\{('.*)?\}\s*")
_ID = re.compile(r"[0-9]{1,18}")
_TUPLES = re.compile(r"\([^()]*,[^()]*\)[\s,;]\([^()]*\)")


def read(
    source: Source, header: bool | None = None, columns: Sequence[str | int] | None = None
) -> Graph:
    if _plain_networkx(source):
        header = False
    table, n = _under_counts(source, header) or (Table(source, header, HEADER_WORDS), 0)
    graph = from_table(table, header, columns, n)
    graph.reading = f"{graph.reading}{', under a line of counts' * bool(n)}"
    return graph


def from_table(
    table: Table,
    header: bool | None,
    columns: Sequence[str | int] | None,
    n: int = 0,
    base: int | None = None,
) -> Graph:
    """If there are known to be `n` vertices, numbered from `base`, those without edges stay."""
    source = table.source
    if not len(table):
        raise source.error("the file holds no edges")
    tail, head, weight = edge_columns(table) if columns is None else chosen_columns(table, columns)
    if (
        weight is not None
        and not table.header
        and (table.kinds[table.sample(weight)] == TEXT).all()
    ):
        table.refuse(
            table.column(weight),
            np.ones(1, np.bool_),
            lambda text: (
                f"the weight {text!r} is not a number; if that column is no weight, "
                "choose the ends with --columns, or say --header if this line is one"
            ),
        )
    enter_columns(table, (tail, head, weight), columns is not None)
    weights = None if weight is None else table.weights(table.column(weight), "the weight")
    ends, labels = _read_ends(table, tail, head, header)
    _question_last_row(table)
    if re.match(r"\s*% *bip\b", source.head()[0]):
        ends, labels = _two_sides(ends, labels)
    elif n > len(labels) and labels.dtype.kind == "i":
        base = int(labels[0] > 0) if base is None else base
        if not base <= labels[0] <= labels[-1] < base + n:
            raise source.error(f"its ids must be from {base} to {base + n - 1}, for {n} vertices")
        ends, labels = (labels - base).astype(np.int32)[ends], np.arange(base, base + n)
    reading = _reading(table, tail, head, weight) + _gaps(labels)
    table.release()
    graph = Graph(from_ends(len(labels), ends, weights), labels=labels)
    graph.reading = reading
    return graph


def is_edge_index(source: Source) -> bool:
    """Whether the file is two long rows of numbers, each perhaps after its name."""
    starts = _line_starts(source)
    if len(starts) != 2:
        return False
    rows = list(sample_rows(starts)[1].values())
    numeric = all(NUMBER.fullmatch(field) for row in rows for field in row[1:WIDE])
    return len(rows) == 2 and min(map(len, rows)) >= WIDE and numeric


def read_edge_index(source: Source) -> Graph:
    """A row of tails, one of heads and perhaps one of weights."""
    rows = Rows(source, 0, sample_rows(_line_starts(source))[0])
    if len(rows) not in (2, 3):
        raise source.error(f"an edge index has 2 rows, or 3 with weights, not {len(rows)}")
    if (row := first_true(rows.widths != rows.widths[0])) is not None:
        raise rows.error(row, f"{rows.widths[row]} fields, but the first row has {rows.widths[0]}")
    named = int(rows.initials().all() and rows.widths[0] > 1)
    fields = [slice(rows.offsets[i] + named, rows.offsets[i + 1]) for i in range(len(rows))]
    ids = [rows.integers(row, "the id", 0, 2**63 - 1) for row in fields[:2]]
    ends, labels = number_ids(np.stack(ids, 1).ravel())
    weights = rows.weights(fields[2], "the weight") if fields[2:] else None
    graph = Graph(from_ends(len(labels), ends, weights), labels=labels)
    graph.reading = (
        "edge index: row 1 → row 2" + ", weight row 3" * (len(rows) == 3) + _gaps(labels)
    )
    return graph


def _line_starts(source: Source) -> list[str]:
    """Enough of the first few lines to tell their separator, however long they are."""
    lines = (line for line in source.head() if line.strip(" \t,;") and not is_comment(line))
    return [line[:1000].rstrip("eE+-") for line in itertools.islice(lines, 4)]


def _reading(table: Table, tail: int, head: int, weight: int | None) -> str:
    def name(i: int) -> str:
        return (table.header and table.header[i]) or f"column {i + 1}"

    text = f"edge list: {name(tail)} → {name(head)}, "
    text += "no weights" if weight is None else f"weight {name(weight)}"
    rest = [name(i) for i in range(min(table.width, 12)) if i not in (tail, head, weight)]
    return f"{text}; left out {', '.join(rest)}" if rest else text


def _gaps(labels: Array) -> str:
    has_gaps = labels.dtype.kind == "i" and int(labels[-1]) - int(labels[0]) >= len(labels)
    return f"; the ids {labels[0]} to {labels[-1]} have gaps" if has_gaps else ""


def _first_line(source: Source) -> str:
    return next(filter(is_filled, source.head()), "")


def has_attributes(source: Source) -> bool:
    """Whether lines end with a dictionary, as NetworkX writes them."""
    return bool(_DICTIONARY.fullmatch(_first_line(source)))


def _plain_networkx(source: Source) -> bool:
    """Put each dictionary's weight in its place, and quote nodes that are tuples."""
    tuples, attributes = _TUPLES.match(_first_line(source)), has_attributes(source)
    if attributes:
        keys = re.findall(rb"'([^'\n]*)': (?:np\.\w+\()?-?\d", source.opening(1 << 16))
        source.ledger.enter(
            "attribute",
            (key.decode(errors="replace") for key in keys),
            ["weight"],
            lambda name: b"weight" in keys or not may_be_weight(name),
            "to use it, save the list with data=['{}']",
        )
        weight = rb"(?m)^([^{\n]*)\{(?>.*?'weight': )(?:np\.\w+\()?([^,})\n]*+).*\}[ \t]*$"
        text, weighted = re.subn(weight, rb"\1\2", source.text)
        source.text = re.sub(
            rb"(?m)^([^{\n]*)\{.*\}[ \t]*$", rb"\g<1>" + b"1" * bool(weighted), text
        )
    if tuples:
        source.text = re.sub(rb"\([^()\n]*\)", rb'"\g<0>"', source.text)
    return bool(tuples or attributes)


def _under_counts(source: Source, header: bool | None) -> tuple[Table, int] | None:
    """The edges and the number of vertices, if the first line counts both."""
    rows = sample_rows(source.head(50))[1].items()
    rows_of_ids = [(i, row) for i, row in rows if _ID.fullmatch(row[0])]
    if header is False or len(rows_of_ids) < 3:
        return None
    (line, first), (_, second) = rows_of_ids[:2]
    counts = first[1:] if len(first) == 3 and first[0] == first[1] else first
    if len(counts) != 2 or not _ID.fullmatch(counts[1]):
        return None
    n, m = map(int, counts)
    seen = (field for _, row in rows_of_ids[1:] for field in row[:2])
    if any(not _ID.fullmatch(field) or int(field) > n for field in seen):
        return None
    if not m <= source.count_lines() <= 4 * m + 100:
        return None
    table = Table(source, False, start=line + 1)
    if len(table) not in (m, 2 * m) or table.width < 2:
        return None
    fields = table.offsets[:-1, None] + [0, 1]
    ids = table.values[fields]
    if table.kinds[fields].any() or ids.min() < 0 or ids.max() >= n + (ids.min() > 0):
        return None
    # As an edge, the line would bring in a vertex that nothing else mentions.
    is_sure = header or len(first) != len(second) or (m > 5 and m > n and ids.max() >= n - 1)
    if not is_sure:
        is_likely = m > 5 and len(table) == m and len(np.unique(ids)) == n
        both = ["an edge (--no-header)", "the numbers of vertices and edges (--header)"]
        cause = f"this first line was read as {both[is_likely]}, but may be {both[not is_likely]}"
        source.warn(cause, line + 1)
        if not is_likely:
            return None
    with source.blamed(line + 1):
        check_rows(n, m)
    return table, n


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
        if twins := case_twins(labels.tolist()):
            table.source.warn(
                "{!r} and {!r} differ only in case, and are two vertices".format(*twins)
            )
    return ends, labels


def _question_names(table: Table, fields: Selection, ends: Array, header: bool | None) -> None:
    """With names for ids anything is an edge, so point out what may not be meant as one."""
    source, is_text = table.source, table.kinds[fields] == TEXT
    if 0 < 4 * is_text.sum() <= len(is_text):
        line = table.line(table.row_of(int(is_text.argmax()), fields))
        source.warn("this id is not a number, though most are; all were read as names", line)
    elif not is_text.any() and (table.kinds[fields] % LONG >= POINT).any():
        source.warn("its ids are fractions, and were read as names; is it an edge list?")
    elif (
        header is None
        and not table.header
        and (table.kinds[: table.width] == TEXT).all()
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


def _question_last_row(table: Table) -> None:
    first = table.offsets[-2:-1]
    if (
        table.width > 2
        and table.kinds[first[0]] == TEXT
        and is_total(title := table.words(first)[0])
    ):
        cause = f"the row {title!r} was read as an edge; if it holds totals, remove it"
        table.source.warn(cause, table.line(len(table) - 1))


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
