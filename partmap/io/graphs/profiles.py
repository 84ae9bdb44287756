"""What the values of a table's column look like: times, fractions, or ids that another shares."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from partmap.checks import Array
from partmap.io.text.layout import DATE
from partmap.io.text.table import Table
from partmap.kernels.parsing.scan import LONG, PADDED, TEXT

_ROWS = 20_000  # spread over the table, since the first rows of a sorted one show few ids
_UNIX = 6e8, 2.2e9  # seconds, from 1989 to 2039
_YEARS = 1800, 2100


class Profile:
    def __init__(self, table: Table, column: int) -> None:
        rows = np.arange(min(len(table), _ROWS))
        if len(table) > _ROWS:
            rows = np.unique(np.random.default_rng(0).integers(len(table), size=_ROWS))
        rows = rows[table.offsets[rows + 1] - table.offsets[rows] > column]
        cells = table.offsets[rows] + column
        self._table, self._cells = table, cells[~table.is_empty(cells)]
        self._kinds = table.kinds[self._cells]
        self.is_text = 2 * int((self._kinds == TEXT).sum()) > len(self._kinds)

    @cached_property
    def numbers(self) -> Array:
        """The values, or none at all if some are no numbers."""
        if (self._kinds == TEXT).any():
            return np.zeros(0)
        return self._table.rough_numbers(self._cells)

    @cached_property
    def values(self) -> list[object]:
        spelled, values = self._kinds >= TEXT, self._table.values[self._cells]
        keys = np.where(self._kinds <= PADDED, values.astype(object), values.view(np.float64))
        keys[spelled] = self._table.words(self._cells[spelled])
        return list(keys)

    @cached_property
    def distinct(self) -> set[object]:
        return set(self.values)

    @property
    def has_fractions(self) -> bool:
        return bool(
            (self._kinds % LONG > PADDED).any() and (self.numbers != self.numbers.round()).any()
        )

    @property
    def rises(self) -> bool:
        steps = np.diff(self.numbers)
        return bool((steps >= 0).all() and steps.any())

    @cached_property
    def is_date(self) -> bool:
        """Whether it holds dates or times of day, written as text."""
        texts = self._table.words(self._cells[self._kinds == TEXT][:50]) if self.is_text else []
        return bool(texts) and all(map(DATE.fullmatch, texts))

    @cached_property
    def time(self) -> str | None:
        """The kind of time that its numbers may be."""
        values = self.numbers
        if not len(values) or values.min() <= 0 or values.max() > 1e19:
            return None
        least, most = values.min(), values.max()
        for unit in 1, 1e3, 1e6, 1e9:
            if _UNIX[0] * unit <= least and most <= _UNIX[1] * unit:
                # Round numbers are sizes in bytes, or weights that forbid a cut.
                is_round = not (values % 2**16).any() or not (values % (1e6 * unit)).any()
                return None if is_round or least == most else "Unix time"
        if (values % 1).any() or len(values) < 4:
            return None
        if _are_years(values):
            return "years" if (values % 100).any() else None
        months, days = values // 100 % 100, values % 100
        are_days = ((months >= 1) & (months <= 12) & (days >= 1) & (days <= 31)).all()
        return "dates" if are_days and _are_years(values // 10_000) else None

    def overlap(self, other: Profile) -> float:
        """The part of the two columns' distinct values that both have."""
        return len(self.distinct & other.distinct) / max(len(self.distinct | other.distinct), 1)

    def is_like(self, other: Profile) -> bool:
        """Whether the two may draw on one set of ids, even if they share none of them."""
        if self.is_text != other.is_text or self.has_fractions or other.has_fractions:
            return False
        return self.time == other.time


def _are_years(values: Array) -> bool:
    return bool(_YEARS[0] <= values.min() and values.max() <= _YEARS[1])
