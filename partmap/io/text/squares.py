"""Square tables of numbers, whose rows and columns may have titles."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.io.text.layout import is_total
from partmap.io.text.source import Source
from partmap.io.text.table import Table
from partmap.kernels.parsing.scan import TEXT

_MOST_LOST = 2  # rows or columns, for a table that is not square to be a damaged matrix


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


def is_nearly_square(table: Table) -> bool:
    """Whether a table is a matrix, though it may have lost a row or a column or gained totals."""
    rows, width = len(table), table.width
    if min(rows, width) < 3 or rows > 2 * width or not table.is_even:
        return False
    if table.is_empty(table.column(0)).any():
        return False
    if table.header and len(set(_row_titles(table))) == rows:
        titles, names = set(table.header[1:width]), set(_row_titles(table))
        is_default = width < 5 and titles <= {"0", "1", "2"}  # pandas's, above edges too
        if 2 * len(titles & names) > len(titles) and not is_default:
            return True
    if abs(rows - width) > _MOST_LOST:
        return False
    left = int(_has_row_titles(table))
    cells = _cells(table)[:, left:]
    if (table.kinds[cells] == TEXT).any() or cells.shape[1] < 3:
        return False
    matrix = table.rough_numbers(cells.ravel()).reshape(cells.shape)
    return _has_zero_diagonal(matrix) or (rows + width > 7 and any(_sums(matrix)))


def read_square(source: Source, header: bool | None = None) -> Array:
    table = Table(source, header)
    if not len(table):
        raise source.error("the file is empty")
    top, left = _margins(table)
    matrix = table.matrix(list(range(left, table.width)))[top:]
    rows = _row_titles(table)[top:] if left else []
    columns = (table.header or [])[left : table.width]
    matrix, rows, columns = _without_totals(source, matrix, rows, columns)
    if len(matrix) != matrix.shape[1]:
        raise table.error(len(table) - 1, _not_square(matrix, rows, columns))
    return _in_order(table, matrix, rows, columns) if rows and columns else matrix


def _cells(table: Table) -> Array:
    return table.offsets[:-1, None] + np.arange(table.width)


def _row_titles(table: Table) -> list[str]:
    numbers, names = table.names(table.column(0), "the row's title")
    return [names[i] for i in numbers]


def _has_row_titles(table: Table) -> bool:
    """Whether the first column names the rows, as far as that shows without counting them."""
    first, header = table.column(0), table.header
    if table.width < 2:
        return False
    if 2 * (table.kinds[first] == TEXT).sum() > len(table) or (header and not header[0]):
        return True
    if is_total(table.words(table.offsets[-2:-1])[0] if table.kinds[first][-1] == TEXT else ""):
        return True
    if header:
        titles = _row_titles(table)
        are_titles = 2 * len(set(titles) & set(header[1:])) >= len(titles) == len(set(titles))
        stems = [re.sub(r"\d+", "0", name) for name in header[:2]]
        return stems[0] != stems[1] and (are_titles or _counts(table, first))
    return False


def _margins(table: Table) -> tuple[int, int]:
    """Whether the first row and the first column are titles, as 0 or 1."""
    if _has_row_titles(table):
        return 0, 1
    square = find_square(table)
    if table.header:
        return 0, int(bool(square and square.left) and _may_be_index(table))
    if square and (square.top or square.left):
        return square.top, square.left
    cells = _cells(table)
    if min(cells.shape) < 3 or not table.is_even:
        return 0, 0
    # Ranks down the side, or along the top, move the diagonal's zeros by one place.
    if table.values[cells.diagonal()].any():
        if _counts(table, cells[:, 0]) and _has_zero_diagonal(table.values[cells[:, 1:]]):
            return 0, 1
        if _counts(table, cells[0]) and _has_zero_diagonal(table.values[cells[1:]]):
            return 1, 0
    return 0, 0


def _may_be_index(table: Table) -> bool:
    """Under a name like the others, a column too many is no index: a row is missing."""
    stems = {re.sub(r"\d+", "0", name) for name in (table.header or [])[:2]}
    if len(stems) < 2 or not table.is_even or not table.is_distinct(0):
        return False
    return table.rises(0) or not table.values[_cells(table)[:, 1:].diagonal()].any()


def _has_zero_diagonal(matrix: Array) -> bool:
    """Whether zeros run from corner to corner, with a step aside where a line was lost."""
    matrix = matrix if len(matrix) <= matrix.shape[1] else matrix.T
    shift = 0
    for i, row in enumerate(matrix):
        zeros = np.flatnonzero(row[i + shift : i + 1 + matrix.shape[1] - len(matrix)] == 0)
        if not len(zeros):
            return False
        shift += int(zeros[0])
    return True


def _sums(matrix: Array) -> tuple[bool, bool]:
    """Whether the last row adds up the others, and whether the last column does."""
    is_square = len(matrix) == matrix.shape[1] > 3
    # The grand total may be left out. A hub that has no heavier edges than others is no total.
    if is_square and not matrix[-1, -1] and matrix[-1].max() > matrix[:-1, :-1].max():
        matrix = matrix.astype(float)
        matrix[-1, -1] = matrix[-1].sum()
    row, column = (
        len(m) > 3
        and bool(m[-1].any())
        and np.allclose(m[:-1].sum(axis=0, dtype=float), m[-1], rtol=1e-4, atol=0)
        for m in (matrix, matrix.T)
    )
    return row, column


def _without_totals(
    source: Source, matrix: Array, rows: list[str], columns: list[str]
) -> tuple[Array, list[str], list[str]]:
    """Totals are known by their title, or by their values where the rest is then square."""
    titles, surplus, sums = [rows, columns], len(matrix) - matrix.shape[1], _sums(matrix)
    by_values = [(all(sums) and not surplus) or (sums[0] and surplus == 1)]
    by_values.append((all(sums) and not surplus) or (sums[1] and surplus == -1))
    found = []
    for axis, what in enumerate(("row", "column")):
        totals = [i for i, title in enumerate(titles[axis]) if is_total(title)]
        if not totals and by_values[axis]:
            totals = [matrix.shape[axis] - 1]
        for i in totals:
            found.append(f"the {what} {titles[axis][i]!r}" if titles[axis] else f"the last {what}")
        matrix = np.delete(matrix, totals, axis)
        titles[axis] = [title for i, title in enumerate(titles[axis]) if i not in totals]
    if not matrix.size:
        raise source.error("it holds nothing but totals")
    if found:
        source.warn(
            f"{' and '.join(found[:4])} of this square matrix {'hold' if found[1:] else 'holds'} "
            "totals, which were left out"
        )
    return matrix, titles[0], titles[1]


def _not_square(matrix: Array, rows: list[str], columns: list[str]) -> str:
    height, width = matrix.shape
    lost, more = ("row", "column") if height < width else ("column", "row")
    cause = f"the matrix must be square, not {height} by {width}: "
    few, many = sorted([rows, columns], key=len)
    if few and set(few) < set(many):
        return cause + f"the {more} {min(set(many) - set(few))!r} has no {lost}"
    return cause + f"it may have lost a {lost}, or gained a {more} of totals"


def _counts(table: Table, fields: slice | Array) -> bool:
    if (table.kinds[fields] == TEXT).any():
        return False
    values = table.numbers(fields, "the value")
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def _in_order(table: Table, matrix: Array, rows: list[str], columns: list[str]) -> Array:
    """A pivot table may order its rows and columns differently, or leave out silent ranks."""
    if len(set(rows)) == len(rows) and set(rows) == set(columns):
        ranked = all(row.isdecimal() and len(row) < 20 for row in rows)
        order = sorted(rows, key=int) if ranked else rows
        places = ({title: i for i, title in enumerate(titles)} for titles in (rows, columns))
        return matrix[np.ix_(*([place[title] for title in order] for place in places))]
    shifted = _counts(table, table.column(0)) and columns in (
        [str(i + first) for i in range(len(rows))] for first in (0, 1)
    )
    if set(rows) & set(columns) and not shifted:
        odd = min(set(rows) ^ set(columns), default=None)
        if odd is None:
            raise table.error(0, "two of its rows have the same title")
        raise table.error(0, f"{odd!r} is the title of a row or of a column, but not of both")
    return matrix
