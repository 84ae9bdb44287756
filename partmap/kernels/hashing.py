"""Small hash tables with open addressing, where an array over all vertices is too dear."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import helper

EMPTY = -1
_ODD = np.uint64(0x9E3779B97F4A7C15)
_HALF = np.uint64(32)


def new_keys(most: int) -> Array:
    """A table for so many keys, which leave at least half of it empty."""
    return np.full(1 << (2 * most).bit_length(), EMPTY, np.int32)


@helper
def slot_of(keys: Array, mask: int, key: int) -> int:
    """Where `key` is or would go, within the first ``mask + 1`` slots."""
    slot = np.int64((np.uint64(key) * _ODD) >> _HALF) & mask
    while (keys[slot] != key) & (keys[slot] != EMPTY):
        slot = (slot + 1) & mask
    return int(slot)


@helper
def _mixed(value: np.uint64) -> np.uint64:
    value = (value ^ (value >> _HALF)) * _ODD
    value = (value ^ (value >> _HALF)) * _ODD
    return value ^ (value >> _HALF)


@helper
def mark_of(value: int) -> np.uint64:
    """64 bits that look random."""
    return _mixed(np.uint64(value) + _ODD)


@helper
def arc_mark(tail: int, head: int, weight_bits: np.uint64) -> np.uint64:
    """A mark that cancels that of the opposite arc with the same weight, modulo 2**64."""
    low, high = (tail, head) if tail < head else (head, tail)
    mark = _mixed(mark_of(low) + np.uint64(high))
    if weight_bits:
        mark = _mixed(mark + weight_bits)
    return mark if tail < head else np.uint64(0) - mark
