"""Harwell-Boeing and Rutherford-Boeing matrices. SciPy reads only real, unsymmetric ones."""

from __future__ import annotations

import re

import numpy as np

from partmap.checks import MAX_VERTICES, Array, first_true
from partmap.errors import InputError
from partmap.graph import Graph
from partmap.io.text.source import Source

_HEADER = re.compile(
    rb"^([rcpiq])[suhzr]([ae]) +(\d{1,18}) +(\d{1,18}) +(\d{1,18})(?: +\d+)? *\n( *\(.*)\n"
    rb"([fm][ gn]?[ xn]? +\d.*\n)?",  # the line about right-hand sides
    re.I | re.M,
)
# Fortran's (16I5), (1P,4E20.12) or (10(1X,I7)), without blanks: a scale, how many groups to a line,
# the columns skipped before each number, and how wide that is.
_SCALE = rb"(?:[-+]?\d+P,?)?"
_LAYOUT = re.compile(
    rb"\(%b(?:(\d{1,4})(?![\dPX]))?\(?%b(?:(\d{1,3})X,)?%b(\d{0,4})(?:E[SN]|[IEDFG])(\d{1,3})[^)]*\)+"
    % ((_SCALE,) * 3),
    re.I,
)
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[-+]\d)")


def read(source: Source) -> Graph:
    header = _HEADER.search(source.text)
    if not header:
        raise source.error("expected a Harwell-Boeing header, with a type such as RSA and sizes", 3)
    kind, (n, columns, entries) = header[1].lower(), map(int, header.group(3, 4, 5))
    line = source.text.count(b"\n", 0, header.start()) + 1
    if header[2].lower() == b"e":
        raise source.error(
            "this Harwell-Boeing or Rutherford-Boeing matrix is a sum of elements; assemble it, "
            "and save it as Matrix Market",
            line,
        )
    if n != columns or n > MAX_VERTICES:
        raise source.error(f"the matrix must be square, not {n} by {columns}", line)
    cards = _Cards(source, header.end(), _LAYOUT.findall(header[6].replace(b" ", b"")), line + 1)
    offsets = cards.take(n + 1, "column pointers", np.int64) - 1
    rows = cards.take(entries, "row indices", np.int64) - 1
    if offsets[0] != 0 or offsets[-1] != entries or (np.diff(offsets) < 0).any():
        raise source.error(f"its column pointers do not rise from 1 to {entries + 1}")
    if (e := first_true((rows < 0) | (rows >= n))) is not None:
        raise source.error(f"the row index {rows[e] + 1} of entry {e + 1} is not from 1 to {n}")
    weights = None
    if kind in b"rci":
        weights = abs(cards.take(entries * (1 + (kind == b"c")), "values", np.float64))
        weights = np.hypot(*weights.clip(max=1e300).reshape(-1, 2).T) if kind == b"c" else weights
    pairs = np.column_stack([rows, np.repeat(np.arange(n), np.diff(offsets))])
    with source.blamed():
        graph = Graph.from_edges(pairs, num_vertices=n, edge_weights=weights)
    graph.reading = "Rutherford-Boeing matrix, " + (
        "pattern" if weights is None else "weights by magnitude"
    )
    return graph


class _Cards:
    """Takes lists of numbers from lines of fixed columns, each list in the next layout."""

    def __init__(
        self, source: Source, start: int, layouts: list[tuple[bytes, ...]], line: int
    ) -> None:
        self._source, self._layouts, self._layouts_line = source, iter(layouts), line
        self._lines = source.text.split(b"\n")
        self._at = source.text.count(b"\n", 0, start)

    def take(self, count: int, what: str, kind: type[np.generic]) -> Array:
        groups, skipped, repeats, digits = next(self._layouts, (b"0",) * 4)
        each, width = int(groups or 1) * int(repeats or 1), int(digits)
        width += int(skipped or 0) * (not repeats)
        if not each * width:
            raise self._source.error(
                f"the {what} have no format such as (16I5)", self._layouts_line
            )
        first, self._at = self._at, self._at - (-count // each)
        lines = self._lines[first : self._at]
        try:
            text = b"\n".join(lines).upper().replace(b"D", b"E")
            # Some writers ignore their own widths, and others leave no blank between numbers.
            if len(words := text.split()) != count:
                words = _cut(text.split(b"\n"), count, each, width)
            if kind is np.float64:
                words = _BARE_EXPONENT.sub(b"E", b" ".join(words)).split()
            return np.array(words, "S64").astype(kind).reshape(count)
        except (ValueError, OverflowError):
            cause = f"expected {count} {what} from here on; the list is cut short or not numbers"
            raise self._source.error(cause, min(first + 1, len(self._lines))) from None


def _cut(lines: list[bytes], count: int, each: int, width: int) -> list[bytes]:
    if count * width > 2 * sum(map(len, lines)) + width:
        raise InputError("too short")
    fields = np.array(lines, f"S{each * width}").view(f"S{width}")[:count]
    return np.char.replace(fields, b" ", b"").tolist()
