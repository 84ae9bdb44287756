"""The fields of a text file, row by row, and errors that name their lines."""

from __future__ import annotations

import re
from collections.abc import Callable

import numpy as np

from partmap.checks import MAX_WEIGHT, Array, weight_array
from partmap.errors import InputError
from partmap.io.text.output import FORMULA
from partmap.io.text.source import Source
from partmap.kernels.parsing import scan

NUMBER = re.compile(r"[-+]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_AMBIGUOUS = (
    "is ambiguous: its mark may start decimals or separate thousands; write numbers with a "
    "decimal point, no grouping, and commas between them"
)
# A spreadsheet's #DIV/0! or #N/A at the start of a line would pass for a comment.
_ERROR_CELL = re.compile(
    rb"#(?:[A-Z][A-Z/0]{2,11}[!?]|N/[AD]|NV)(?=[,;|\t]| +[-\d]| *$)"
    rb"|#(?<!##)#{2,}+(?=[,;|\t][-\d])",  # too narrow a column; each run is tried only once
    re.M,
)
Selection = slice | Array
"""Some of the fields, by their positions in the file."""


class Rows:
    """All rows from line `skip` + 1 on. Lines that start with ``%`` or ``#`` are comments."""

    def __init__(
        self, source: Source, skip: int = 0, separator: str = "", *, blank_rows: bool = False
    ) -> None:
        self.source, self.separator = source, separator
        self.skip, self._blank_rows = skip, blank_rows
        text, start = source.text if source.text.endswith(b"\n") else source.text + b"\n", 0
        for _ in range(skip):
            start = text.find(b"\n", start) + 1 or len(text)
        self._bytes = np.frombuffer(text, np.uint8)[start:]
        _refuse_error_cells(source)
        self.values, self.kinds, self.offsets = self._scan(spans=False)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def widths(self) -> Array:
        return np.diff(self.offsets)

    def release(self) -> None:
        """Free the fields, which take more memory than the graph that is built from them."""
        del self.values, self.kinds, self.offsets

    def line(self, row: int) -> int:
        """The line that holds a row. It reads the file again, so it is for messages only."""
        ends = np.flatnonzero(self._bytes == ord("\n"))
        solid = np.ones(256, np.bool_)
        solid[list(b" \t\r" + (b"" if self.separator else b";"))] = False
        leads = self._leads(ends, solid)
        is_row = (leads != ord("%")) & (leads != ord("#"))
        if not self._blank_rows:
            solid[list(b'"' + self.separator.encode())] = False
            is_row &= self._leads(ends, solid) != ord("\n")
        lines = np.flatnonzero(is_row)
        return self.skip + 1 + int(lines[row] if row < len(lines) else max(0, len(ends) - 1))

    def error(self, row: int, cause: str) -> InputError:
        return self.source.error(cause, self.line(row))

    def row_of(self, i: int, fields: Selection = slice(None)) -> int:
        """The row of the i-th of `fields`."""
        return int(np.searchsorted(self.offsets, self._position(fields, i), side="right")) - 1

    def refuse(self, fields: Selection, bad: Array, cause: Callable[[str], str]) -> None:
        """Raise for the first field that is `bad`, with the cause made from its text."""
        if bad.any():
            i = int(bad.argmax())
            text = self._spelling(self._scan(spans=True).values[self._position(fields, i)])
            shown = text if len(text) < 40 else text[:40] + "…"
            raise self.error(self.row_of(i, fields), cause(shown))

    def numbers(self, fields: Selection, what: str) -> Array:
        """The fields as int64 if all are written whole and fit, or else as float64."""
        values, kinds = self.values[fields], self.kinds[fields]
        if kinds.max(initial=0) <= scan.PADDED:
            return values
        self.refuse(fields, kinds == scan.TEXT, lambda text: _no_number(what, text))
        spellings = kinds & (scan.LONG - 1)
        if spellings.max() >= scan.GROUPED_POINT:
            self._check_marks(fields, spellings, what)
        long = np.flatnonzero(kinds >= scan.LONG)
        spelled = self._spellings(values[long])
        if spellings.max() <= scan.PADDED and (abs(spelled.astype(float)) < 2.0**63).all():
            numbers = values.copy()
        else:
            numbers = np.where(kinds <= scan.PADDED, values, values.view(np.float64))
        numbers[long] = spelled.astype(numbers.dtype)
        self.refuse(fields, abs(numbers) > MAX_WEIGHT, lambda text: f"{what} {text} is too large")
        return numbers

    def rough_numbers(self, fields: Array) -> Array:
        """Fields that are no text as floats, unchecked: for guessing what they mean."""
        values, kinds = self.values[fields], self.kinds[fields]
        numbers = np.where(kinds <= scan.PADDED, values, values.view(np.float64))
        long = kinds >= scan.LONG
        numbers[long] = [float(word.replace(",", ".")) for word in self.words(fields[long])]
        return numbers.clip(-MAX_WEIGHT, MAX_WEIGHT)

    def words(self, fields: Array) -> list[str]:
        """The spellings of fields that are text, or numbers too long for the scan."""
        return list(map(self._spelling, self.values[fields].tolist()))

    def weights(self, fields: Selection, what: str) -> Array:
        numbers = self.numbers(fields, what)
        self.refuse(fields, numbers < 0, lambda text: f"{what} {text} is negative")
        return weight_array(numbers, what, len(numbers))

    def integers(self, fields: Selection, what: str, least: int, most: int) -> Array:
        numbers = self.numbers(fields, what)
        if numbers.dtype.kind == "f":
            self.refuse(fields, numbers % 1 != 0, lambda text: f"{what} {text} is not whole")
            most = min(most, 2**63 - 1024)  # the last float that fits
        if numbers.size and (numbers.min() < least or numbers.max() > most):
            self.refuse(
                fields,
                (numbers < least) | (numbers > most),
                lambda text: f"{what} {text} is out of range: it must be from {least} to {most}",
            )
        return numbers.astype(np.int64, copy=False)

    def integer(self, position: int, what: str, most: int) -> int:
        return int(self.integers(slice(position, position + 1), what, 0, most)[0])

    def is_empty(self, fields: Selection) -> Array:
        return (self.kinds[fields] == scan.TEXT) & (
            self.values[fields] % (1 << scan.SPAN_BITS) == 0
        )

    def initials(self) -> Array:
        """The first byte of each row that starts with a word, and 0 for the others."""
        firsts = self.offsets[:-1]
        is_word = self.kinds[firsts] == scan.TEXT
        return self._bytes[(self.values[firsts] >> scan.SPAN_BITS) * is_word] * is_word

    def names(self, fields: Selection, what: str) -> tuple[Array, list[str]]:
        """Number the distinct spellings in order of appearance, and list them."""
        spans = self._scan(spans=True).values[fields]
        self.refuse(fields, self.is_empty(fields), lambda _: f"{what} is missing")
        numbers, distinct = scan.number_distinct(spans, self._bytes)
        names = [self._spelling(span).replace('""', '"') for span in distinct.tolist()]
        if self.source.guessed_encoding and not all(map(str.isascii, names)):
            self.source.warn(
                "not UTF-8, so its names were read as Windows-1252; if they look wrong, save it "
                "as UTF-8 or name its encoding"
            )
        return numbers, [s[1:] if s[0] == "'" and FORMULA.match(s) else s for s in names]

    def _check_marks(self, fields: Selection, kinds: Array, what: str) -> None:
        """Refuse numbers whose point or comma might as well separate thousands."""
        spellings = self.kinds & (scan.LONG - 1)
        has_points, has_commas = (spellings == scan.POINT).any(), (spellings == scan.COMMA).any()
        points = has_commas or (self.separator == ";" and not has_points)
        commas = has_points or (self.separator != ";" and not has_commas)
        self.refuse(
            fields,
            ((kinds == scan.GROUPED_POINT) & points) | ((kinds == scan.GROUPED_COMMA) & commas),
            lambda text: f"{what} {text} {_AMBIGUOUS}",
        )

    def _scan(self, spans: bool) -> scan.Fields:
        separator = ord(self.separator) if self.separator else 0
        return scan.scan(self._bytes, separator, blank_rows=self._blank_rows, spans=spans)

    def _position(self, fields: Selection, i: int) -> int:
        return range(len(self.values))[fields][i] if isinstance(fields, slice) else int(fields[i])

    def _leads(self, ends: Array, solid: Array) -> Array:
        """The first `solid` byte of each line."""
        at = np.append(0, ends[:-1] + 1)[: len(ends)]
        indented = ~solid[self._bytes[at]]
        if indented.any():
            is_solid = solid[self._bytes]
            after_blanks = np.flatnonzero(is_solid[1:] > is_solid[:-1]) + 1
            at[indented] = after_blanks[np.searchsorted(after_blanks, at[indented])]
        return self._bytes[at]

    def _spelling(self, span: int) -> str:
        start, length = divmod(int(span), 1 << scan.SPAN_BITS)
        return self._bytes[start : start + length].tobytes().decode(errors="replace")

    def _spellings(self, spans: Array) -> Array:
        """Long numbers as byte strings with decimal points, for NumPy to read."""
        starts, lengths = np.divmod(spans, 1 << scan.SPAN_BITS)
        width = int(lengths.max(initial=1))
        if width > 64:
            return np.array([repr(float(self._spelling(s).replace(",", "."))) for s in spans], "S")
        padded = np.append(self._bytes, np.zeros(width, np.uint8)) if len(spans) else self._bytes
        text = np.lib.stride_tricks.sliding_window_view(padded, width)[starts]
        text *= np.arange(width) < lengths[:, None]
        text[text == ord(",")] = ord(".")
        return text.view(f"S{width}").ravel()


def _refuse_error_cells(source: Source) -> None:
    text = source.text
    if (first := text.find(b"#")) < 0:
        return
    for match in _ERROR_CELL.finditer(text, first, text.rfind(b"#") + 99):
        if text[match.start() - 1 : match.start()] in b"\n":
            cause = f"the cell {match[0].decode()!r} is a spreadsheet's error, not a number"
            raise source.error(cause, text.count(b"\n", 0, match.start()) + 1)


def _no_number(what: str, text: str) -> str:
    if re.fullmatch(r"\d{1,3}([., ']\d{3})+([.,]\d*)?", text):
        return f"{what} {text!r} has thousands separators; write it without them"
    return f"{what} {text!r} is not a number" if text else f"{what} is missing"


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("%", "#"))


def is_filled(line: str) -> bool:
    """Whether a line is neither blank nor a comment."""
    return bool(line.strip()) and not is_comment(line)


def words(line: str) -> list[str]:
    return line.replace(";", " ").split()


def count_preamble(source: Source) -> int:
    """The lines above the first that starts with a number: comments, blanks and a title."""
    lines = source.head()
    for count, line in enumerate(lines):
        fields = words(line)
        # A title may start with a year, but goes on in words.
        if fields and NUMBER.fullmatch(fields[0]) and sum(map(str.isalpha, fields[:9])) < 2:
            return count
    if any(map(is_filled, lines)):
        raise source.error("expected a header of numbers, but no line starts with one", 1)
    raise source.error("the file is empty")
