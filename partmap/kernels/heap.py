"""A binary max-heap whose items can change their keys."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import helper, wide


class Heap(NamedTuple):
    keys: Array  # by position, counted from 1
    items: Array  # by position; items[0] is the size
    positions: Array  # by item; 0 when it is not in the heap


def new_heap(n: int) -> Heap:
    return Heap(np.empty(n + 1), np.zeros(n + 1, np.int32), np.zeros(n, np.int32))


@helper
def _place(heap: Heap, at: int, item: int, key: float) -> None:
    keys, items, positions = heap
    while at > 1 and keys[at >> 1] < key:
        keys[at], items[at] = keys[at >> 1], items[at >> 1]
        positions[items[at]] = at
        at >>= 1
    while 2 * at <= items[0]:
        child = 2 * at + (2 * at < items[0] and keys[2 * at + 1] > keys[2 * at])
        if keys[child] <= key:
            break
        keys[at], items[at] = keys[child], items[child]
        positions[items[at]] = at
        at = child
    keys[at], items[at], positions[item] = key, item, at


@helper
def push(heap: Heap, item: int, key: float) -> None:
    """Insert `item`, or change its key."""
    at = heap.positions[item]
    if at == 0:
        heap.items[0] += 1
        at = heap.items[0]
    _place(heap, wide(at), wide(item), key)


@helper
def pop(heap: Heap) -> int:
    top, last = heap.items[1], heap.items[0]
    heap.items[0] -= 1
    if last > 1:
        _place(heap, wide(1), wide(heap.items[last]), heap.keys[last])
    heap.positions[top] = 0
    return wide(top)


@helper
def clear(heap: Heap) -> None:
    for at in range(1, heap.items[0] + 1):
        heap.positions[heap.items[at]] = 0
    heap.items[0] = 0
