"""Write rows of numbers as text without a Python loop."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from partmap.checks import Array

_CHUNK = 1 << 18
_FOUR_DIGITS = (np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10 + ord("0")).astype(np.uint8)
_POWERS = 10 ** np.arange(1, 19)


def ragged_rows(
    offsets: Array, heads: list[Array], items: list[Array], separator: str = " "
) -> Iterator[bytes]:
    """One line a row: its entry of each of `heads`, then its stretch of `items`, interleaved."""
    rows = len(offsets) - 1
    work = offsets + np.arange(rows + 1)
    cuts = np.unique([*np.searchsorted(work, np.arange(0, work[-1], _CHUNK)), rows])
    for first, stop in itertools.pairwise(cuts):
        stretch = slice(offsets[first], offsets[stop])
        yield _lines(
            np.diff(offsets[first : stop + 1]),
            [column[first:stop] for column in heads],
            [column[stretch] for column in items],
            separator,
        )


def table_rows(columns: list[Array], separator: str = " ") -> Iterator[bytes]:
    return ragged_rows(np.zeros(len(columns[0]) + 1, np.int64), columns, [], separator)


def metis_text(
    xadj: Array, adjncy: Array, sizes: Array | None, loads: Array | None, weights: Array | None
) -> Iterator[bytes]:
    """A graph in METIS's format."""
    load_columns = [] if loads is None else list(np.atleast_2d(loads.T))
    fmt = "".join("0" if part is None else "1" for part in (sizes, loads, weights))
    header = f"{len(xadj) - 1} {len(adjncy) // 2}" + (f" {fmt}" if fmt != "000" else "")
    yield (header + (f" {len(load_columns)}\n" if len(load_columns) > 1 else "\n")).encode()
    heads = ([] if sizes is None else [sizes]) + load_columns
    yield from ragged_rows(xadj, heads, [adjncy + 1] + ([] if weights is None else [weights]))


def _lines(counts: Array, heads: list[Array], items: list[Array], separator: str) -> bytes:
    # Each field is a row of a byte matrix, padded with zeros that are dropped at the end.
    fields = counts * len(items) + len(heads)
    ends = np.cumsum(np.maximum(fields, 1))
    starts = ends - np.maximum(fields, 1)
    inner = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    item_rows = np.repeat(starts + len(heads), counts) + inner * len(items)
    rows = [starts + i for i in range(len(heads))] + [item_rows + i for i in range(len(items))]
    columns = [_characters(column) for column in heads + items]
    text = np.zeros((ends[-1], max(column.shape[1] for column in columns) + 1), np.uint8)
    for at, column in zip(rows, columns, strict=True):
        text[at, : column.shape[1]] = column
    text[:, -1] = ord(separator)
    text[ends - 1, -1] = ord("\n")
    return text[text != 0].tobytes()


def _characters(values: Array) -> Array:
    if values.size == 0:
        return np.zeros((0, 0), np.uint8)
    if values.dtype.kind != "i" or values.min() < 0:
        encoded = np.char.encode(values) if values.dtype.kind == "U" else values.astype("S")
        return encoded.view(np.uint8).reshape(len(values), -1)
    groups = (len(str(values.max())) + 3) // 4
    digits = np.hstack(
        [_FOUR_DIGITS.take(values // 10_000**i % 10_000, axis=0) for i in reversed(range(groups))]
    )
    lengths = np.searchsorted(_POWERS, values, side="right") + 1
    digits *= np.arange(4 * groups, 0, -1) <= lengths[:, None]
    return digits
