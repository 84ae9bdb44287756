"""Check, select and renumber rows whose neighbours have global, 64-bit ids."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.kernels.hashing import arc_mark, mark_of
from partmap.kernels.jit import helper, kernel


def asymmetry(first: int, xadj: Array, adjncy: Array, weights: Array | None) -> int:
    """A checksum in which each arc cancels its opposite, modulo 2**64, on whichever rank it is."""
    bits = np.zeros(0, np.uint64) if weights is None else weights.view(np.uint64)
    return int(_asymmetry(first, xadj, adjncy, bits))


def take_rows(xadj: Array, values: Array, rows: Array) -> Array:
    """The entries of these rows in turn, perhaps as a view. `values` has 8 bytes an entry."""
    if len(rows) and (np.diff(rows) == 1).all():  # a solver's rows mostly stay where they are
        return values[xadj[rows[0]] : xadj[rows[-1] + 1]]
    taken = np.empty(int(np.diff(xadj)[rows].sum()), values.dtype)
    _take_rows(xadj, values.view(np.int64), rows.astype(np.int64), taken.view(np.int64))
    return taken


def local_numbers(ids: Array, heads: Array) -> tuple[Array, Array]:
    """Number `ids` in order, and then the other `heads`. Return all those ids, and the heads."""
    numbers = np.empty(len(heads), np.int32)
    known = np.empty(len(ids) + len(heads), np.int64)  # only the pages that are written take memory
    known[: len(ids)], count = ids, -1
    slots = 1 << (3 * len(ids) + 8).bit_length()
    while count < 0:
        count = _number(known, len(ids), heads, np.full(slots, -1, np.int32), numbers)
        slots *= 4
    return known[:count].copy(), numbers


@kernel
def _asymmetry(first: int, xadj: Array, adjncy: Array, bits: Array) -> np.uint64:
    total = np.uint64(0)
    for v in range(len(xadj) - 1):
        for e in range(xadj[v], xadj[v + 1]):
            total += arc_mark(first + v, adjncy[e], bits[e] if len(bits) else np.uint64(0))
    return total


@kernel
def _take_rows(xadj: Array, values: Array, rows: Array, taken: Array) -> None:
    count = 0
    for i in range(len(rows)):
        for e in range(xadj[rows[i]], xadj[rows[i] + 1]):
            taken[count] = values[e]
            count += 1


@helper
def _slot(known: Array, table: Array, wanted: int) -> np.int64:
    mask = len(table) - 1
    slot = np.int64(mark_of(wanted)) & mask
    while table[slot] >= 0 and known[table[slot]] != wanted:
        slot = (slot + 1) & mask
    return slot


@kernel
def _number(known: Array, count: int, heads: Array, table: Array, numbers: Array) -> int:
    """Return how many ids there are, or -1 if the hash table is too small for them."""
    for v in range(count):
        table[_slot(known, table, known[v])] = v
    for e in range(len(heads)):
        slot = _slot(known, table, heads[e])
        if table[slot] < 0:
            if 3 * count > 2 * len(table):
                return -1
            table[slot], known[count] = count, heads[e]
            count += 1
        numbers[e] = table[slot]
    return count
