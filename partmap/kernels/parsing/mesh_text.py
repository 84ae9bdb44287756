"""Read the numbers of a mesh file, and walk records that state their own length."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array, read_only
from partmap.kernels.jit import helper, kernel

_OTHER, _BLANK, _BREAK, _POINT, _PLUS, _MINUS = range(16, 22)
_CLASSES = np.full(256, _OTHER, np.uint8)
_CLASSES[list(b"0123456789abcdef")] = _CLASSES[list(b"0123456789ABCDEF")] = range(16)
_CLASSES[list(b" \t\r,()")] = _BLANK
_CLASSES[list(b"\n.+-")] = _BREAK, _POINT, _PLUS, _MINUS
_POWERS = 10.0 ** np.arange(309)


def scan(text: bytes, base: int) -> tuple[Array, Array, int]:
    """The numbers, where each line with any starts among them, and the first bad byte or -1.

    Commas and round brackets count as blanks.
    """
    classes = np.frombuffer(text.translate(_CLASSES.tobytes()) + bytes([_BREAK]), np.uint8)
    values = np.empty(len(text) // 2 + 1)  # only the pages that are written take memory
    offsets = np.empty(text.count(b"\n") + 2, np.int64)
    rows, bad = _scan(classes, base, _POWERS, values, offsets)
    return values[: offsets[rows]], offsets[: rows + 1], bad


def record_starts(values: Array, count: int, extra: int) -> Array | None:
    """Offsets of records of a length n, n values and `extra` more. None if they overrun."""
    if not 0 <= count <= len(values):
        return None
    offsets = np.zeros(count + 1, np.int64)
    return offsets if _walk(read_only(values.astype(np.int64)), extra, offsets) else None


@kernel
def _walk(values: Array, extra: int, offsets: Array) -> bool:
    at = 0
    for i in range(1, len(offsets)):
        if at >= len(values) or not 0 <= values[at] < len(values):
            return False
        at += 1 + values[at] + extra
        offsets[i] = at
    return at <= len(values)


@helper
def _digits(text: Array, at: int, base: int, value: float) -> tuple[int, float]:
    while text[at] < base:
        value = value * base + text[at]
        at += 1
    return at, value


@kernel
def _scan(text: Array, base: int, powers: Array, values: Array, offsets: Array) -> tuple[int, int]:
    at = count = rows = offsets[0] = 0
    while at < len(text):
        lead = text[at]
        if lead == _BREAK and count > offsets[rows]:
            rows += 1
            offsets[rows] = count
        if lead == _BLANK or lead == _BREAK:
            at += 1
            continue
        start = at + 1 if lead >= _PLUS else at
        at, value = _digits(text, start, base, 0.0)
        digits, power = at - start, 0
        if text[at] == _POINT:
            point = at + 1
            at, value = _digits(text, point, base, value)
            digits, power = digits + at - point, point - at
        if text[at] == 13 or text[at] == 14:  # an exponent, after Fortran's D or after E
            sign = text[at + 1]
            after = at + 2 if sign >= _PLUS else at + 1
            at, exponent = _digits(text, after, base, 0.0)
            digits *= at > after
            power += int(min(exponent, 999.0)) * (-1 if sign == _MINUS else 1)
        scale = powers[min(abs(power), 308)]
        value = value / scale if power < 0 else value * scale
        if digits == 0 or value > 1e300 or (text[at] != _BLANK and text[at] != _BREAK):
            return rows, start
        values[count] = -value if lead == _MINUS else value
        count += 1
    return rows, -1
