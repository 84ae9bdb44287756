"""Choose a file's format: by the catalogue, or else by the shape of its rows."""

from __future__ import annotations

import re

import numpy as np

from partmap.errors import InputError
from partmap.io.catalogue import BY_NAME, Format, recognise
from partmap.io.graphs import edge_lists, foreign, metis
from partmap.io.graphs.columns import HEADER_WORDS, end_columns
from partmap.io.text.rows import NUMBER, is_comment, is_filled, words
from partmap.io.text.source import Source
from partmap.io.text.squares import Square, find_square, is_nearly_square
from partmap.io.text.table import Table
from partmap.kernels.parsing.scan import TEXT


def detect(source: Source, header: bool | None = None) -> tuple[Format, str | None]:
    """The file's format, and what it was guessed from unless its content says so."""
    format, is_sure = recognise(source)
    if format and format.advice:
        what = "it is" if is_sure else "by its name it is"
        raise source.error(f"{what} {format.title}, which partmap does not read; {format.advice}")
    if format and is_sure:
        return format, None
    if format in (None, BY_NAME["edgelist"]) and not header and edge_lists.is_edge_index(source):
        return BY_NAME["edge-index"], "shape"
    return (format, "name") if format else (BY_NAME[_by_shape(source, header)], "shape")


def _by_shape(source: Source, has_header: bool | None) -> str:
    rows = [words(line) for line in source.head(2000) if not is_comment(line)]
    rows = [row for row in rows if row]
    if not rows:
        raise source.error("the file is empty")
    if edge_lists.has_attributes(source):
        return "edgelist"
    if _is_matrix(source, has_header):
        return "traffic"
    numeric = [all(map(NUMBER.fullmatch, row[:20])) for row in rows]
    first = numeric.index(True) if True in numeric else 0
    header, widths = rows[first], {len(row) for row in rows[first:]}
    if source.suffix not in (".csv", ".tsv") and "".join(header).isdecimal():
        if len(header) == 1 and len(widths) > 1:
            return "scotch" if header == ["0"] else "metis-mesh"
        if len(header) <= 4 and header[0] != "0" and len(widths) > 1 and max(widths) > 3:
            return "metis"
        if kind := _counted_kind(source, [int(word[:20]) for word in header[:6]], widths):
            return kind
    if len(re.split(r"[\s,|]+", " ".join(rows[-1]))) > 3:
        _question_columns(source, has_header)
    return "edgelist"


def _counted_kind(source: Source, header: list[int], widths: set[int]) -> str | None:
    """Paths and cycles look like edge lists, but no edge list passes all checks by chance."""
    n, lines = header[0], source.count_lines()
    if n - 1 <= lines <= 2 * n + 100:
        try:
            if metis.read(source).num_vertices > 0:
                return "metis"
        except InputError:
            pass
    ragged = len(widths) > 1
    may_fit = ragged or (5 < n <= lines <= n + 100 and header[1:2] != [n])
    if may_fit and (kind := foreign.hypergraph_shape(source)):
        if not ragged:
            raise source.error(
                f"it may be {kind} hypergraph, or an edge list; for that say --format edgelist"
            )
        if header[1] != n:
            raise source.error(f"it is {kind} {foreign.HYPERGRAPH}")
    return None


def _question_columns(source: Source, header: bool | None) -> None:
    """Nothing but its shape says that this is an edge list, so the shape must be usual."""
    try:
        table = Table(source.start(), header, HEADER_WORDS)
    except InputError:
        return
    if table.width < 4 or table.header or 10 * (table.kinds == TEXT).sum() > len(table.kinds):
        return
    if table.width >= edge_lists.WIDE and abs(len(table) - table.width) == 1:
        raise source.error(
            f"a bare table of {len(table)} rows and {table.width} columns is not square: it may be "
            "a traffic matrix that has lost a row or a column, or gained totals; if it is an edge "
            "list, say --format edgelist or --columns 1,2,3"
        )
    if table.width >= edge_lists.WIDE:
        raise source.error(
            f"a bare table of {table.width} number columns may be an edge list with further "
            "columns (say --format edgelist, or --columns 1,2,3), rows of tails, heads and weights "
            "(--format edge-index), or a traffic matrix that is not square"
        )
    if not source.head()[0].startswith("%") and table.values[table.sample(3)].min() < 10**8:
        source.warn(
            "a bare table of 4 number columns was read as an edge list; choose its ends and "
            "weight with --columns, such as --columns 1,2,3, or say --format traffic or "
            "--format edge-index"
            + "; as a matrix it is not square, and may have lost a row or a column"
            * (len(table) in (3, 5))
        )


def _is_matrix(source: Source, header: bool | None) -> bool:
    lines = list(filter(is_filled, source.head()))
    if len(lines) > max(map(len, lines), default=0) + 50:
        return False
    try:
        table = Table(source.start(whole=True), header)
    except InputError:
        return False
    square = find_square(table)
    if square and square.size > 1 and square.left and table.header and _titles_agree(table):
        return True
    if end_columns(table) and table.find(HEADER_WORDS) is not None:
        return False
    is_plain = square is not None and not (square.left or square.top or table.header)
    if not (is_plain and table.width < 4) and is_nearly_square(table):
        return True
    if square is None or square.size < 2:
        return False
    if square.size >= edge_lists.WIDE:
        return True
    if _has_diagonal(table, square) or table.find({"source", "weight"}) is not None:
        return False
    if square.size == 2 and (square.top or square.left):
        return False
    if square.size < 4 and not table.header:
        raise source.error(
            "it may be an edge list or a traffic matrix; say which with --format edgelist or "
            "--format traffic"
        )
    return not square.left or not table.header or not table.header[0] or square.size > 3


def _titles_agree(table: Table) -> bool:
    first = table.column(0)
    if table.is_empty(first).any():
        return False
    titles = (table.header or [])[1:]
    is_default = titles == ["0", "1"] or titles == ["0", "1", "2"]  # pandas's, above edges too
    agree = set(table.names(first, "the title")[1]) == set(titles)
    return agree and not (is_default and _has_diagonal(table, Square(len(table), 0, 1)))


def _has_diagonal(table: Table, square: Square) -> bool:
    diagonal = table.offsets[square.top : -1] + square.left + np.arange(square.size)
    return bool(table.values[diagonal.clip(max=len(table.values) - 1)].any())
