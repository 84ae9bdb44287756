"""Tables as people save them: any separator, with or without a title and a header."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from partmap.checks import Array, first_true
from partmap.io.text.layout import are_units, count_titles, sample_rows, split, titles_rows
from partmap.io.text.rows import Rows, Selection, is_comment
from partmap.io.text.source import Source
from partmap.kernels.parsing.scan import TEXT
from partmap.names import bare

_PIECE = 1 << 16  # rows
_SAMPLE = 1000


class Table(Rows):
    """Rows of `width` fields, under a `header` of names or None."""

    def __init__(
        self,
        source: Source,
        header: bool | None = None,
        known: Collection[str] = (),
        *,
        start: int | None = None,
        separator: str | None = None,
    ) -> None:
        """Data follows the first `start` lines, or else what looks like titles."""
        lines = source.head()
        separator, sample = sample_rows(lines, separator)
        numbers, rows = list(sample), list(sample.values())
        if start is None:
            first = count_titles(rows, () if header is False else known) if rows else 0
            first = max(first, 1) if header and rows else first
        else:
            first = sum(number < start for number in numbers)
        skip = numbers[first] if first < len(rows) else numbers[-1] + 1 if rows else 0
        super().__init__(source, skip, separator)
        self.width = int(self.offsets[1]) if len(self) else 0
        above = rows[first - 1] if first else []
        if above and len(above) == self.width - 1 and header is not False:
            line = lines[numbers[first - 1]]
            above = [""] * self._has_index(line, above, rows[first:], known) + above
        if first > 1 and len(rows[first - 2]) == self.width and are_units(above):
            above = rows[first - 2]
        if not above and skip and is_comment(lines[skip - 1]):  # as numpy.savetxt writes it
            above = split(lines[skip - 1].lstrip("#% \t"), separator)
            above = above if len(above) == self.width and not _are_counts(above) else []
        fits = len(above) == self.width or (separator and len(above) > self.width)
        names = [name.strip() for name in above]
        self.header = names if names and fits and header is not False else None
        self._check_widths()
        for name in self.header[self.width :][:1] if self.header and len(self) else []:
            source.warn(f"the column {name!r} has no values", self.line(0))

    def column(self, index: int) -> Selection:
        if self.is_even:
            return slice(index, None, self.width or 1)
        return self.cells(np.arange(len(self)), index)

    def cells(self, rows: Array, index: int) -> Array:
        if len(short := rows[self.widths[rows] <= index]):
            raise self.error(short[0], f"{self.title(index)} is empty")
        return self.offsets[rows] + index

    def sample(self, index: int) -> Array:
        """A column's cells in the first rows."""
        offsets = self.offsets[: _SAMPLE + 1]
        return offsets[:-1][np.diff(offsets) > index] + index

    def rises(self, index: int) -> bool:
        """Whether a column starts with whole numbers that only go up, as an index does."""
        cells = self.sample(index)
        return not self.kinds[cells].any() and bool((np.diff(self.values[cells]) > 0).all())

    def is_distinct(self, index: int) -> bool:
        """Whether a column starts with whole numbers or names that never repeat, as ids do."""
        cells = self.sample(index)
        values, is_text = self.values[cells].tolist(), self.kinds[cells] == TEXT
        if is_text.all():
            return len(set(map(self._spelling, values))) == len(values)
        return not self.kinds[cells].any() and len(set(values)) == len(values)

    def title(self, index: int) -> str:
        return f"column {self.header[index]!r}" if self.header else f"column {index + 1}"

    def find(self, names: Collection[str]) -> int | None:
        """The first column with one of `names`, whatever its case, blanks or unit."""
        header = (self.header or [])[: self.width]
        return next((i for i, name in enumerate(header) if bare(name) in names), None)

    def named(self, name: str) -> int | None:
        """The one column of this name. Its case, blanks and unit count only to tell two apart."""
        header = (self.header or [])[: self.width]
        exact = [i for i, own in enumerate(header) if own == name]
        found = exact or [i for i, own in enumerate(header) if bare(own) == bare(name)]
        if len(found) > 1:
            first, second = (i + 1 for i in found[:2])
            raise self.source.error(f"columns {first} and {second} may both be {name!r}")
        return found[0] if found else None

    def used_columns(self) -> list[int]:
        """All but the unnamed index that pandas and R put first."""
        return list(range(1 if self.header and not self.header[0] else 0, self.width))

    def matrix(self, columns: list[int], *, signed: bool = False) -> Array:
        read = self.numbers if signed else self.weights
        if self.is_even and columns == list(range(self.width)):
            return read(slice(None), "the value").reshape(len(self), self.width)
        parts = [read(self.column(i), f"in {self.title(i)}, the value") for i in columns]
        return np.column_stack(parts) if parts else np.zeros((len(self), 0))

    def _has_index(
        self, line: str, names: list[str], below: list[list[str]], known: Collection[str]
    ) -> bool:
        """Whether a header that is one name short lacks the first, as pandas and R write it."""
        if titles_rows(names, below, self.width):
            return True
        if len({row[0] for row in below}) < len(below) or _are_counts(names):
            return False
        quoted = len(names) > 1 and line.count('"') == 2 * len(names)
        is_known = sum(bare(name) in known for name in names) >= 2
        if quoted or (line[0] == " " and (is_known or self.rises(0))):
            return True
        if is_known and len(below) > 2 and self.rises(0):
            self.source.warn(
                "the header has a name too few, so the first column was taken for an index; if it "
                "is the last that lacks a name, say --no-header"
            )
            return True
        return False

    def _check_widths(self) -> None:
        """Under a header, cells at the end of a row may be empty if nobody reads them."""
        lenient = bool(self.header and self.separator)
        # In pieces, since fresh memory for each row of a long file takes longer than the sums.
        pieces = (self.offsets[i : i + _PIECE + 1] for i in range(0, len(self), _PIECE))
        extremes = {int(f(row)) for row in map(np.diff, pieces) for f in (np.min, np.max)}
        if self.header and lenient:
            self.width = min(len(self.header), max(extremes, default=0))
        self.is_even = extremes <= {self.width}
        if not self.is_even:
            widths = self.widths
            if (
                row := first_true(widths > self.width if lenient else widths != self.width)
            ) is not None:
                like = "the header" if self.header else f"line {self.line(0)}"
                raise self.error(row, f"{widths[row]} fields, but {like} has {self.width}")


def _are_counts(words: list[str]) -> bool:
    """KONECT's last comment gives its sizes."""
    return any(word.isdecimal() for word in words)
