"""The quick way through a METIS file that holds nothing but neighbours."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import kernel

_NEWLINE, _SPACE, _ZERO = b"\n 0"


def plain_lists(text: Array, n: int, arcs: int) -> tuple[Array, Array] | None:
    """Offsets and neighbours, if `text` is just n lines with `arcs` numbers from 1 to n in all."""
    xadj, heads = np.zeros(n + 1, np.int64), np.empty(arcs + 1, np.int32)
    return (xadj, heads[:-1]) if _read_lists(text, xadj, heads) else None


@kernel
def _read_lists(text: Array, xadj: Array, heads: Array) -> bool:
    n, i, count = len(xadj) - 1, 0, 0
    for v in range(n):
        while i < len(text) and text[i] != _NEWLINE:
            value = 0
            while _ZERO <= text[i] <= _ZERO + 9 and value <= n:  # the last byte is a newline
                value, i = 10 * value + (text[i] - _ZERO), i + 1
            if value > n or count == len(heads) or not (text[i] == _SPACE or text[i] == _NEWLINE):
                return False
            if value == 0 and i and text[i - 1] == _ZERO:
                return False
            heads[count] = value - 1
            count, i = count + (value > 0), i + (text[i] == _SPACE)
        xadj[v + 1], i = count, i + 1
    return i == len(text) and count == len(heads) - 1
