"""Split text into fields, read the numbers among them, and number the distinct ones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import helper, kernel, step, wide

# What a field is. PADDED is whole with a sign or leading zeros. GROUPED_* look like 1.234, which
# may mean 1234. A field that is LONG has too many digits to be read here, and is kept as a span.
WHOLE, PADDED, POINT, COMMA, GROUPED_POINT, GROUPED_COMMA, TEXT = range(7)
LONG = 8
SPAN_BITS = 20  # a span is its start above its length
_TENS = 10.0 ** np.arange(23)
_NEWLINE, _QUOTE, _ZERO, _SPACE, _TAB, _RETURN = b'\n"0 \t\r'
_MINUS, _PLUS, _POINT, _COMMA, _PERCENT, _HASH, _SEMICOLON, _E = b"-+.,%#;e"


class Fields(NamedTuple):
    values: Array  # int64: the number, the bits of a float, or a span
    kinds: Array
    offsets: Array  # of each row's fields; comment lines are no rows


def scan(text: Array, separator: int, *, blank_rows: bool, spans: bool = False) -> Fields:
    """Read `text`, which ends with a newline. Separator 0 is any run of blanks and semicolons."""
    # Only the pages that are filled are ever touched.
    most = len(text) // (1 if separator else 2) + 1
    out = Fields(
        np.empty(most, np.int64), np.empty(most, np.uint8), np.empty(len(text) + 1, np.int64)
    )
    rows = _scan(text, separator, blank_rows, spans, out, out.values.view(np.float64))
    count = out.offsets[rows]
    return Fields(out.values[:count], out.kinds[:count], out.offsets[: rows + 1])


def number_distinct(values: Array, text: Array | None = None) -> tuple[Array, Array]:
    """Number integers, or spans of `text`, as they appear. Also return the distinct ones."""
    numbers, distinct = np.empty(len(values), np.int32), np.empty(len(values), np.int64)
    text = np.frombuffer(b"", np.uint8) if text is None else text
    values, done, count, size = np.ascontiguousarray(values), 0, 0, 1 << 16
    while done < len(values):
        table = np.zeros((size, 2), np.int64)
        done, count = _number(values, text, table, numbers, distinct, done, count)
        size *= 4
    return numbers, distinct[:count]


@helper
def _is_blank(c: int, separator: int) -> bool:
    blank = c == _SPACE or c == _TAB or c == _RETURN or (c == _SEMICOLON and separator == 0)
    return blank and c != separator


@step
def _read_number(text: Array, start: int, stop: int) -> tuple[int, int, float]:
    """The kind of a field, and its value as an integer and as a float."""
    i = first = start + (text[start] == _MINUS or text[start] == _PLUS)
    sign = -1 if text[start] == _MINUS else 1
    digits = mantissa = power = 0
    mark = -1
    while i < stop:
        if _ZERO <= text[i] <= _ZERO + 9:
            digits += mantissa != 0 or text[i] != _ZERO
            mantissa = mantissa * 10 + (text[i] - _ZERO) if digits <= 18 else mantissa
        elif mark < 0 and (text[i] == _POINT or text[i] == _COMMA):
            mark = i
        else:
            break
        i += 1
    if i - first == (mark >= 0):
        return TEXT, 0, 0.0
    if mark < 0 and i == stop:
        plain = text[start] != _PLUS and (text[first] != _ZERO or stop - start == 1)
        return (WHOLE if plain else PADDED) + LONG * (digits > 18), sign * mantissa, 0.0
    kind = COMMA if mark >= 0 and text[mark] == _COMMA else POINT
    if i == stop and i - mark == 4 and 0 < mark - first <= 3 and text[first] != _ZERO:
        kind += GROUPED_POINT - POINT
    decimals = i - mark - 1 if mark >= 0 else 0
    if i < stop:
        first = i + 1 + (text[i + 1] == _MINUS or text[i + 1] == _PLUS)
        if text[i] | 32 != _E or first >= stop:
            return TEXT, 0, 0.0
        for j in range(first, stop):
            if not _ZERO <= text[j] <= _ZERO + 9:
                return TEXT, 0, 0.0
            power = power * 10 + (text[j] - _ZERO) if power < 9999 else power
        power = -power if text[i + 1] == _MINUS else power
    power -= decimals
    if mantissa > 2**53 or abs(power) > 22:  # one rounding gives the nearest float, two may not
        return kind + LONG, 0, 0.0
    return kind, 0, sign * (mantissa * _TENS[power] if power >= 0 else mantissa / _TENS[-power])


@step
def _extent(text: Array, start: int, separator: int) -> tuple[int, int, int]:
    """A field without its quotes and blanks, and where to go on."""
    i = start
    if text[i] == _QUOTE:
        i += 1
        while text[i] != _NEWLINE and (text[i] != _QUOTE or text[i + 1] == _QUOTE):
            i += 1 + (text[i] == _QUOTE)
    closing = i
    while text[i] != _NEWLINE and (
        text[i] != separator if separator else not _is_blank(wide(text[i]), separator)
    ):
        i += 1
    stop = i
    while stop > start and _is_blank(wide(text[stop - 1]), separator):
        stop -= 1
    if closing > start and stop == closing + 1:
        return start + 1, closing, i
    return start, stop, i


@kernel
def _scan(
    text: Array, separator: int, blank_rows: bool, spans: bool, out: Fields, floats: Array
) -> int:
    values, kinds, offsets = out
    i = count = rows = offsets[0] = 0
    while i < len(text):
        while _is_blank(wide(text[i]), separator):
            i += 1
        comment = text[i] == _PERCENT or text[i] == _HASH
        kept = count  # empty fields at the end of a row are dropped
        while text[i] != _NEWLINE and not comment:
            start, value = i, 0
            while _ZERO <= text[i] <= _ZERO + 9:
                value = value * 10 + (text[i] - _ZERO)
                i += 1
            c = wide(text[i])
            ends = _is_blank(c, separator) if separator == 0 else c == separator
            ends = ends or c == _NEWLINE
            stop, kind, real = i, WHOLE, 0.0
            if spans or not (
                ends and 0 < i - start < 19 and (text[start] != _ZERO or i - start == 1)
            ):
                start, stop, i = _extent(text, start, separator)
                kind = TEXT
                if stop > start and not spans:
                    kind, value, real = _read_number(text, start, stop)
                if kind >= TEXT:
                    length = stop - start if stop - start < 1 << SPAN_BITS else (1 << SPAN_BITS) - 1
                    value = start << SPAN_BITS | length
            values[count], kinds[count] = value, kind
            if POINT <= kind < TEXT:
                floats[count] = real
            count += 1
            kept = count if stop > start else kept
            i += text[i] != _NEWLINE
            while _is_blank(wide(text[i]), separator):
                i += 1
        while text[i] != _NEWLINE:
            i += 1
        i, count = i + 1, kept
        if count > offsets[rows] or (blank_rows and not comment):
            rows += 1
            offsets[rows] = count
    return rows


@helper
def _key(value: int, text: Array) -> int:
    if len(text) == 0:
        return value
    key, start = wide(-3750763034362895579), value >> SPAN_BITS
    for i in range(start, start + (value & (1 << SPAN_BITS) - 1)):
        key = (key ^ text[i]) * 1099511628211
    return key


@helper
def _same(a: int, b: int, text: Array) -> bool:
    if (a ^ b) & (1 << SPAN_BITS) - 1:
        return False
    for i in range(a & (1 << SPAN_BITS) - 1):
        if text[(a >> SPAN_BITS) + i] != text[(b >> SPAN_BITS) + i]:
            return False
    return True


@kernel
def _number(
    values: Array, text: Array, table: Array, numbers: Array, distinct: Array, done: int, count: int
) -> tuple[int, int]:
    """Go on until the hash table is half full. A fresh one first takes those already known."""
    mask, known = len(table) - 1, count
    for i in range(done - known, len(values)):
        if 2 * count > mask:
            return i, count
        value = distinct[i - done + known] if i < done else values[i]
        key = _key(value, text)
        at = ((key ^ key >> 32) * -7046029254386353131) >> 30 & mask
        while table[at, 1] and not (
            table[at, 0] == key
            and (len(text) == 0 or _same(value, distinct[table[at, 1] - 1], text))
        ):
            at = at + 1 & mask
        if i < done:
            table[at, 0], table[at, 1] = key, i - done + known + 1
            continue
        if table[at, 1] == 0:
            distinct[count] = value
            count += 1
            table[at, 0], table[at, 1] = key, count
        numbers[i] = table[at, 1] - 1
    return len(values), count


@kernel
def walk_records(values: Array, first: int, before: int, stride: int, starts: Array) -> int:
    """Find records of `before` values, a length, and that many items. Return how many are whole."""
    at = first
    for i in range(len(starts) - 1):
        starts[i] = at
        if at + before >= len(values) or not 0 <= values[at + before] <= len(values):
            return i
        at += before + 1 + values[at + before] * stride
        if at > len(values):
            return i
    starts[-1] = at
    return len(starts) - 1
