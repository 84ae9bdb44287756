"""Work out a table's separator, and where its data starts, from its first lines."""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection

from partmap.io.text.rows import NUMBER, is_filled
from partmap.names import bare

_MOST_TITLE_ROWS, _MOST_FIELDS = 12, 1000
_NUMBER_LIKE = re.compile(r"[-+]?(nan|inf|\d[\d.,' ]*)", re.I)
_BAD_CELL = re.compile(r"n/?a|null|none|missing|#\S+|[-?.]*|-?\d(?!st|nd|rd|th|d)\S*", re.I)
_EDGE_ID = re.compile(r"id|index|(edge|link|arc)(id)?")
_DIRECTIONS = [
    re.compile(f"^({words})|({words})$")
    for words in ("from|source|src|origin|start", "to|target|dst|destination|dest|end")
]
DATE = re.compile(
    r"(\d{4}[-/]\d\d?([-/]\d\d?)?|\d\d?([-/.])(\d\d?|[A-Za-z]{3})\3\d\d(\d\d)?)([T _]\d\d?:.*)?"
    r"|\d\d?:\d\d:\d\d([.,]\d+)?|\d\d:[0-5]\d"
)
_TOTAL = re.compile(
    r"(grand|row|col|column)?(totals?|sums?)(sent|received|bytes|in|out)?|all|σ|summe|gesamt"
)
_BLANK_NAME = re.compile(r'"(\s+)"(?!")')
_EDGE_WITH_DECIMAL_COMMA = re.compile(r"[^\s,]+ +[^\s,]+ +\d+(,\d+)?")


def is_total(title: str) -> bool:
    return bool(_TOTAL.fullmatch(bare(title)))


def find_separator(lines: list[str]) -> str:
    """The separator of most of these filled lines, or nothing for runs of blanks."""
    rows = [re.sub(r'"[^"]*"', "q", line).strip() for line in lines]
    rows = [row for row in rows if row.strip(",;")]
    body = rows[len(rows) // 2 :][-30:]
    has_header = bool(rows) and bool(re.search(r"[^\W\deE]", rows[0]))
    if all(map(_is_spaced_numbers, body)):
        # Tabs matter only to a header, whose names may have blanks in them.
        tabbed = all(" " not in row and "\t\t" not in row for row in body)
        if tabbed and [i for i, line in enumerate(lines) if line[0] == "\t"] == [0]:  # a corner
            return "\t"
        return "\t" if tabbed and has_header and any("\t" in r for r in rows[:-1]) else ""
    for separator in ";\t,|":
        if 2 * sum(separator in row for row in body) <= len(body):
            continue
        if separator == "\t" and all(",\t" in row for row in body):
            continue
        if separator == ",":
            lone_column = has_header and rows[0].isidentifier() and _are_decimals(rows[1:])
            if lone_column or all(map(_EDGE_WITH_DECIMAL_COMMA.fullmatch, body)):
                return ""
        return separator
    return ""


def _is_spaced_numbers(row: str) -> bool:
    fields = row.split(maxsplit=_MOST_FIELDS)[:_MOST_FIELDS]
    return len(fields) > 1 and ", " not in row and all(map(NUMBER.fullmatch, fields))


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        fields = line.split(separator) if separator else line.replace(";", " ").split()
    else:
        text = (line if separator else line.replace("\t", " ").strip())[:100_000]
        fields = next(csv.reader([text], delimiter=separator or " ", skipinitialspace=True))
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    if fields and (name := _BLANK_NAME.match(line)):  # not the empty corner of a header
        fields[0] = name[1]
    return fields


def sample_rows(lines: list[str], separator: str | None = None) -> tuple[str, dict[int, list[str]]]:
    """The separator, and the fields of the first lines that have any, by line from 0."""
    filled = list(itertools.islice((i for i, line in enumerate(lines) if is_filled(line)), 2000))
    separator = separator or find_separator([lines[i] for i in filled[:200]])
    rows = {i: split(lines[i], separator) for i in filled}
    return separator, {i: row for i, row in rows.items() if row}


def count_titles(rows: list[list[str]], known: Collection[str]) -> int:
    """How many rows stand above the data. Two `known` words mark a header among names."""
    body = rows[min(len(rows) // 2, _MOST_TITLE_ROWS) :]
    width = Counter(map(len, reversed(body))).most_common(1)[0][0]
    body = [row for row in body if len(row) == width]
    numeric = [
        i for i in range(min(width, 8)) if 2 * sum(_is_value(row[i]) for row in body) > len(body)
    ]
    for count, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        recurs = bool({field for other in rows[count + 1 :] for field in other[:2]} & set(row[:2]))
        fits = [_is_value(row[i]) for i in numeric if i < len(row)]
        if len(row) in (width, width - 1) and titles_rows(row, rows[count + 1 :], width):
            is_data = False
        elif len(row) == width:
            is_known = _is_known(row, known)
            is_data = any(fits) if numeric else recurs or not is_known
            if numeric and not is_data and not is_known:
                above = rows[count - 1] if count and len(rows[count - 1]) == width else []
                is_data = _is_damaged(row, above, numeric, recurs, known)
        else:  # a damaged first row is data too, so that it is reported and not dropped
            is_data = all(map(_is_number, row)) or (bool(fits) and fits[0] and all(fits))
            is_data = is_data or (0 not in numeric and len(row) > 1 and recurs)
            if count and len(rows[count - 1]) == width and _is_known(rows[count - 1], known):
                is_data = is_data or not (are_units(row) or _is_known(row, known))
        if is_data:
            return count
    return len(rows) if len(rows) == 1 else 0


def titles_rows(row: list[str], below: list[list[str]], width: int) -> bool:
    """Whether a row lists a matrix's columns beside a corner, or pandas's numbers for them."""
    corner, titles = row[0] if len(row) == width else "", row[1 - width :]
    if width > 3 and is_total(row[-1]) and not any(is_total(other[-1]) for other in below):
        return True
    if _is_number(corner) or len(set(titles)) < len(titles) or width < 2:
        return False
    counted = [[str(first + i) for i in range(width - 1)] for first in (0, 1)]
    if len(row) == width and not corner and titles in counted[: 1 + (width > 3)]:
        return True
    if width > 4 and titles == counted[0] and corner[:1].isalpha():
        return not _BAD_CELL.fullmatch(corner)
    firsts = [other[0] for other in below]
    if width < 4 or len(set(firsts)) < len(firsts) or len(firsts) < min(width - 1, 15):
        return False
    if all(map(_is_number, titles)) and set(titles) != set(counted[0]):
        # A symmetric matrix that lost its first cell looks much the same.
        ranks = [int(title) for title in titles if title.isdecimal() and len(title) < 20]
        rise = len(ranks) == len(titles) and ranks == sorted(ranks)
        if rise and set(titles) < set(firsts) and len(firsts) <= width + 1:  # a column is lost
            return not corner or (corner[0].isalpha() and not _BAD_CELL.fullmatch(corner))
        if not rise or (corner and (titles != counted[1] or _BAD_CELL.fullmatch(corner))):
            return False
    values = (field for other in below[:3] for field in other[1:4])
    return set(firsts) <= set(titles) and all(map(_is_number, filter(None, values)))


def are_units(words: list[str]) -> bool:
    """A row under a header has gaps, or nothing but marks and what is in brackets."""
    return "" in words[1:] or not any(map(bare, words))


def _is_known(row: list[str], known: Collection[str]) -> bool:
    """Whether two fields are `known` words, alone or as in edge_from and edge_to."""
    if sum(bare(field) in known for field in row) >= 2:
        return True
    if "from" in known and len(row) > 2 and _EDGE_ID.fullmatch(bare(row[0])):
        return True
    stems = [
        {
            _DIRECTIONS[side].sub("", name)
            for name in map(bare, row[:50])
            if _DIRECTIONS[side].search(name)
        }
        for side in (0, 1)
    ]
    return "from" in known and any(stem.isalpha() for stem in stems[0] & stems[1])


def _is_damaged(
    row: list[str], above: list[str], numeric: list[int], recurs: bool, known: Collection[str]
) -> bool:
    """Whether a row without any of its numbers is data all the same, and no header."""
    if any(bare(row[i]) in known for i in numeric) or (above and are_units(row)):
        return False
    if all(_BAD_CELL.fullmatch(row[i]) for i in numeric):
        return True
    if _is_known(above, known):
        return numeric[0] > 0
    return recurs and numeric[0] > 1 and (bool(above) or min(map(len, row[:2])) > 1)


def _is_number(field: str) -> bool:
    return bool(NUMBER.fullmatch(field) or _NUMBER_LIKE.fullmatch(field))


def _is_value(field: str) -> bool:
    """What a column's name never is."""
    return _is_number(field) or bool(DATE.fullmatch(field))


def _are_decimals(rows: list[str]) -> bool:
    """Whether one-comma rows are numbers, as they must be if any has none."""
    return all(map(NUMBER.fullmatch, rows)) and not all("," in row for row in rows)
