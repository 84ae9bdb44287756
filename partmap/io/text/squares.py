"""Square tables of numbers, whose rows and columns may have titles."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.io.text.source import Source
from partmap.io.text.table import Table
from partmap.kernels.parsing.scan import TEXT


class Square(NamedTuple):
    """Where the matrix lies in a table."""

    size: int
    top: int  # 1 if the first row only numbers the columns
    left: int  # 1 if the first column names the rows


def find_square(table: Table) -> Square | None:
    rows, width = len(table), table.width
    if width == rows and rows:
        return Square(rows, 0, 0)
    if width == rows + 1 and rows:
        first = table.column(0)
        if table.header or _counts(table, first) or (table.kinds[first] == TEXT).all():
            return Square(rows, 0, 1)
    if width == rows - 1 and width and not table.header and _counts(table, slice(0, width)):
        return Square(width, 1, 0)
    return None


def read_square(source: Source, header: bool | None = None) -> Array:
    table = Table(source, header)
    if not len(table):
        raise source.error("the file is empty")
    square = find_square(table)
    if square is None or (table.header and not table.header[0] and not square.left):
        cause = f"the matrix must be square, not {len(table)} by {len(table.used_columns())}"
        raise table.error(len(table) - 1, cause)
    matrix = table.matrix(list(range(square.left, table.width)))[square.top :]
    return _in_order(table, matrix) if square.left and table.header else matrix


def _counts(table: Table, fields: slice | Array) -> bool:
    if (table.kinds[fields] == TEXT).any():
        return False
    values = table.numbers(fields, "the value")
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _in_order(table: Table, matrix: Array) -> Array:
    """A pivot table may order its rows and columns differently, or leave out silent ranks."""
    numbers, names = table.names(table.column(0), "the row's title")
    rows, columns = [names[i] for i in numbers], (table.header or [])[1 : table.width]
    if len(names) == len(rows) and set(rows) == set(columns):
        ranked = all(row.isdecimal() and len(row) < 20 for row in rows)
        order = sorted(rows, key=int) if ranked else rows
        places = ({title: i for i, title in enumerate(titles)} for titles in (rows, columns))
        return matrix[np.ix_(*([place[title] for title in order] for place in places))]
    shifted = _counts(table, table.column(0)) and columns in (
        [str(i + first) for i in range(len(rows))] for first in (0, 1)
    )
    if set(rows) & set(columns) and not shifted:
        odd = min(set(rows) ^ set(columns))
        raise table.error(0, f"{odd!r} is the title of a row or of a column, but not of both")
    return matrix
