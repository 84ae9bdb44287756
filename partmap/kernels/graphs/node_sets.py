"""Find the lists that hold the same nodes, in whatever order."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array, read_only
from partmap.kernels.jit import helper, kernel

_SHORT = 64


def first_equal(offsets: Array, nodes: Array) -> tuple[Array, Array]:
    """For each list, the first with the same set of nodes, and the size of that set."""
    count, nodes = len(offsets) - 1, nodes.astype(np.int32)
    offsets = read_only(np.ascontiguousarray(offsets, np.int64))
    for i in np.flatnonzero(np.diff(offsets) > _SHORT):  # too long to sort by insertion
        nodes[offsets[i] : offsets[i + 1]].sort()
    first, sizes = np.empty(count, np.int64), np.empty(count, np.int32)
    bits = (int(nodes.max(initial=0)) + 1).bit_length()
    _normalize(offsets, nodes, bits, sizes, first)
    _match(offsets, nodes, sizes, np.zeros((count + count // 4 + 1, 2), np.int64), first)
    return first, sizes


@kernel
def _normalize(offsets: Array, nodes: Array, bits: int, sizes: Array, keys: Array) -> None:
    """Move each list's distinct nodes to its front, in rising order, and give it a key.

    The key is the nodes themselves where they fit, and otherwise a negative hash of them.
    """
    for i in range(len(sizes)):
        start, stop = offsets[i], offsets[i + 1]
        for j in range(start + 1, stop):
            node, at = nodes[j], j
            while at > start and nodes[at - 1] > node:
                nodes[at] = nodes[at - 1]
                at -= 1
            nodes[at] = node
        end, packed, mixed = start, 0, 0
        for j in range(start, stop):
            if j == start or nodes[j] != nodes[end - 1]:
                nodes[end] = nodes[j]
                end += 1
                packed, mixed = packed << bits | nodes[j] + 1, _mix(mixed + nodes[j] + 1)
        sizes[i], keys[i] = end - start, packed if (end - start) * bits < 64 else ~mixed


@helper
def _mix(value: int) -> int:
    value *= 0x2545F4914F6CDD1D
    return (value ^ value >> 32) & 0x7FFFFFFFFFFFFFFF


@helper
def _same(offsets: Array, nodes: Array, sizes: Array, a: int, b: int) -> bool:
    if sizes[a] != sizes[b]:
        return False
    j = 0
    while j < sizes[a] and nodes[offsets[a] + j] == nodes[offsets[b] + j]:
        j += 1
    return j == sizes[a]


@kernel
def _match(offsets: Array, nodes: Array, sizes: Array, table: Array, keys: Array) -> None:
    """Replace each key by the first list that has it. A slot holds a key, and its list plus one."""
    for i in range(len(keys)):
        key = keys[i]
        slot = _mix(key) % len(table)
        while table[slot, 1] and not (
            table[slot, 0] == key
            and (key >= 0 or _same(offsets, nodes, sizes, i, table[slot, 1] - 1))
        ):
            slot = slot + 1 if slot + 1 < len(table) else 0
        if not table[slot, 1]:
            table[slot, 0], table[slot, 1] = key, i + 1
        keys[i] = table[slot, 1] - 1
