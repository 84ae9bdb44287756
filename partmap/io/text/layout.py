"""Work out a table's separator, and where its data starts, from its first lines."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection

from partmap.io.text.rows import NUMBER, is_comment

_MOST_TITLE_ROWS = 12
_NUMBER_LIKE = re.compile(r"[-+]?(nan|inf|\d[\d.,' ]*)", re.I)
_EDGE_WITH_DECIMAL_COMMA = re.compile(r"[^\s,]+ +[^\s,]+ +\d+(,\d+)?")


def bare(name: str) -> str:
    """A column's name without its case, blanks and unit."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", name.casefold())


def find_separator(lines: list[str]) -> str:
    """The separator of most rows, or nothing for runs of blanks."""
    rows = [re.sub(r'"[^"]*"', "q", line).strip() for line in lines[:200] if not is_comment(line)]
    rows = [row for row in rows if row.strip(",;")]
    body = rows[len(rows) // 2 :][-30:]
    has_header = bool(rows) and bool(re.search(r"[^\W\deE]", rows[0]))
    if all(len(row.split()) > 1 and all(map(NUMBER.fullmatch, row.split())) for row in body):
        # Tabs matter only to a header, whose names may have blanks in them.
        tabbed = all(" " not in row and "\t\t" not in row for row in body)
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


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        fields = line.split(separator) if separator else line.replace(";", " ").split()
    else:
        text = (line if separator else line.replace("\t", " ").strip())[:100_000]
        fields = next(csv.reader([text], delimiter=separator or " ", skipinitialspace=True))
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def count_titles(rows: list[list[str]], known: Collection[str]) -> int:
    """How many rows stand above the data. Two `known` words mark a header among names."""
    body = rows[min(len(rows) // 2, _MOST_TITLE_ROWS) :]
    width = Counter(map(len, reversed(body))).most_common(1)[0][0]
    body = [row for row in body if len(row) == width]
    numeric = [
        i for i in range(min(width, 8)) if 2 * sum(_is_number(row[i]) for row in body) > len(body)
    ]
    for count, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        recurs = bool({field for other in rows[count + 1 :] for field in other[:2]} & set(row[:2]))
        fits = [_is_number(row[i]) for i in numeric if i < len(row)]
        if len(row) == width:
            is_known = sum(bare(field) in known for field in row) >= 2
            is_data = any(fits) if numeric else recurs or not is_known
            is_data = is_data and (bool(row[0]) or 0 not in numeric)  # pandas's empty corner
        else:  # a damaged first row is data too, so that it is reported and not dropped
            is_data = all(map(_is_number, row)) or (bool(fits) and fits[0] and all(fits))
            is_data = is_data or (0 not in numeric and len(row) > 1 and recurs)
        if is_data:
            return count
    return len(rows) if len(rows) == 1 else 0


def _is_number(field: str) -> bool:
    return bool(NUMBER.fullmatch(field) or _NUMBER_LIKE.fullmatch(field))


def _are_decimals(rows: list[str]) -> bool:
    """Whether one-comma rows are numbers, as they must be if any has none."""
    return all(map(NUMBER.fullmatch, rows)) and not all("," in row for row in rows)
