"""Numbers from the text or the bytes of a mesh file."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError
from partmap.io.meshes.mesh import Lists
from partmap.io.text.source import Source

Blame = Callable[[str, int], InputError]
"""Makes the error for a cause, and a position in some text."""


def within(source: Source, text: bytes, start: int = 0) -> Blame:
    """Blame for a stretch of the source's `text` that begins at `start`."""
    return lambda cause, at: source.error(cause, text.count(b"\n", 0, start + at) + 1)


def number_rows(text: bytes, blame: Blame, base: int = 10) -> Lists:
    """The numbers of each line that has any."""
    from partmap.kernels.parsing.mesh_text import scan

    values, offsets, bad = scan(text, base)
    if bad >= 0:
        word = b"".join(text[bad : bad + 30].replace(b",", b" ").split()[:1])
        raise blame(f"expected a number, not {word.decode(errors='replace')!r}", bad)
    return Lists(offsets, values)


def whole(values: Array) -> Array:
    if values.dtype.kind != "f":
        return values.astype(np.int64)
    with np.errstate(invalid="ignore"):
        numbers = values.astype(np.int64)
    if (bad := (numbers != values) | (abs(values) > 2**53)).any():
        raise InputError(f"expected a whole number below 2^53, not {values[bad][0]}")
    return numbers


def columns(rows: Lists, count: int, what: str) -> Array:
    """The first `count` numbers of each row."""
    if (short := rows.sizes < count).any():
        raise InputError(f"{what} {short.argmax() + 1} has fewer than {count} numbers")
    return rows.items[rows.offsets[:-1, None] + np.arange(count)]


def records(values: Array, count: int, extra: int = 0) -> Lists:
    """Records that start with their length n, and go on for n + `extra` values."""
    from partmap.kernels.parsing.mesh_text import record_starts

    offsets = record_starts(values, count, extra)
    if offsets is None or offsets[-1] != len(values):
        raise InputError(f"a list of {count} faces is damaged or cut short")
    return Lists.cut(values, offsets[:-1] + 1, np.diff(offsets) - 1)


class Stream:
    """Takes numbers in turn, from binary data or from the numbers of a text."""

    def __init__(self, data: bytes | Array, what: str, order: str = "<", at: int = 0) -> None:
        self.data, self.what, self.order, self.at = data, what, order, at

    def table(self, count: int, *fields: tuple[str, int]) -> list[Array]:
        """`count` rows, as a table for each field: a NumPy type such as i4, and a width."""
        widths = [width for _, width in fields]
        units = [1 if isinstance(self.data, np.ndarray) else int(kind[1:]) for kind, _ in fields]
        size = count * sum(unit * width for unit, width in zip(units, widths, strict=True))
        if min(count, *widths) < 0 or self.at + size > len(self.data):
            raise InputError(f"{self.what} is cut short: it holds less than it declares")
        if isinstance(self.data, np.ndarray):
            rows = self.data[self.at : self.at + size].reshape(count, sum(widths))
            tables = np.split(rows, np.cumsum(widths[:-1], dtype=int), axis=1)
        else:
            layout = [(f"f{i}", self.order + kind, (n,)) for i, (kind, n) in enumerate(fields)]
            rows = np.frombuffer(self.data, np.dtype(layout), count, self.at)
            tables = [rows[name] for name, _, _ in layout]
        self.at += size
        return [t if k[0] == "f" else whole(t) for t, (k, _) in zip(tables, fields, strict=True)]

    def array(self, kind: str, count: int) -> Array:
        return self.table(count, (kind, 1))[0].ravel()

    def integers(self, kind: str, count: int) -> list[int]:
        return self.array(kind, count).tolist()

    def finish(self) -> None:
        rest = self.data[self.at :]
        if len(rest.strip() if isinstance(rest, bytes) else rest):
            raise InputError(f"{self.what} holds more than it declares")
