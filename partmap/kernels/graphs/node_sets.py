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
    hashes = np.empty(count, np.int64)
    _normalize(offsets, nodes, sizes, hashes)
    _match(offsets, nodes, sizes, hashes, np.full(2 << count.bit_length(), -1, np.int64), first)
    return first, sizes


@kernel
def _normalize(offsets: Array, nodes: Array, sizes: Array, hashes: Array) -> None:
    """Move each list's distinct nodes to its front, in rising order, and hash them."""
    for i in range(len(sizes)):
        start, stop = offsets[i], offsets[i + 1]
        for j in range(start + 1, stop):
            node, at = nodes[j], j
            while at > start and nodes[at - 1] > node:
                nodes[at] = nodes[at - 1]
                at -= 1
            nodes[at] = node
        end, mixed = start, 0
        for j in range(start, stop):
            if j == start or nodes[j] != nodes[end - 1]:
                nodes[end] = nodes[j]
                end += 1
                mixed = (mixed + nodes[j] + 1) * 0x2545F4914F6CDD1D
                mixed ^= mixed >> 32
        sizes[i], hashes[i] = end - start, mixed


@helper
def _same(nodes: Array, a: int, b: int, size: int) -> bool:
    j = 0
    while j < size and nodes[a + j] == nodes[b + j]:
        j += 1
    return j == size


@kernel
def _match(
    offsets: Array, nodes: Array, sizes: Array, hashes: Array, table: Array, first: Array
) -> None:
    # A slot holds a list in its low 40 bits, under some bits of its hash.
    mask, low = len(table) - 1, (1 << 40) - 1
    for i in range(len(first)):
        slot, tag = hashes[i] & mask, hashes[i] >> 40 & 0x3FFFFF
        first[i] = i
        while table[slot] >= 0:
            if table[slot] >> 40 == tag:
                j = table[slot] & low
                if sizes[j] == sizes[i] and _same(nodes, offsets[i], offsets[j], sizes[i]):
                    first[i] = j
                    break
            slot = slot + 1 & mask
        if first[i] == i:
            table[slot] = tag << 40 | i
