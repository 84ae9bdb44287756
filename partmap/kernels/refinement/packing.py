"""Bin packing, for weights so uneven that moving single vertices cannot balance them."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import helper, kernel
from partmap.tuning import kernel_presets as tuned


def repack(loads: Array, blocks: Array, capacity: Array, fixed: Array | None) -> Array:
    """Return the assignment nearest to `blocks` that fits, or else the least overloaded one tried.

    Vertices are placed heaviest first. At first each stays where it is if it fits there. Then ever
    more of the heaviest go to the emptiest block, until it is plain greedy packing.
    """
    free = np.arange(len(loads)) if fixed is None else np.flatnonzero(~fixed)
    order = free[np.argsort(-loads[free], kind="stable")]
    room = capacity.copy()
    if fixed is not None:
        np.subtract.at(room, blocks[fixed], loads[fixed])
    forced = [0, *(4**i for i in range(1, 16) if 4**i < len(order)), len(order)]
    best, least = blocks, _overload(loads, blocks, capacity)
    for count, first_fit in [*((count, False) for count in forced), (len(order), True)]:
        if least[0] == 0:
            break
        packed = blocks.copy()
        _pack(loads, order, packed, _tournament(room), count, first_fit)
        excess = _overload(loads, packed, capacity)
        if (
            excess[0] == 0
            or excess[0] < least[0] - tuned.PACKING_WORTH * capacity.max()
            or (count == 0 and excess < least)
        ):
            best, least = packed, excess
    return best


def _overload(loads: Array, blocks: Array, capacity: Array) -> tuple[int, int]:
    excess = -capacity
    np.add.at(excess, blocks, loads)
    return int(excess.max(initial=0)), int(np.maximum(excess, 0).sum())


def _tournament(room: Array) -> Array:
    """A complete binary tree over the blocks, each node holding the most room beneath it."""
    leaves = 1 << (len(room) - 1).bit_length()
    levels = [np.concatenate([room, np.full(leaves - len(room), -(2**63) + 1)])]
    while len(levels[-1]) > 1:
        levels.append(levels[-1].reshape(-1, 2).max(axis=1))
    return np.concatenate([[0], *reversed(levels)])


@helper
def _first_with(tree: Array, room: int) -> int:
    node = 1
    while 2 * node < len(tree):
        node = 2 * node + (tree[2 * node] < room)
    return node


@kernel
def _pack(
    loads: Array, order: Array, blocks: Array, tree: Array, forced: int, first_fit: bool
) -> None:
    leaves = len(tree) // 2
    for i in range(len(order)):
        v = order[i]
        node = leaves + blocks[v]
        if loads[v] > 0 and (i < forced or tree[node] < loads[v]):
            node = _first_with(tree, loads[v] if first_fit and loads[v] < tree[1] else tree[1])
        blocks[v] = node - leaves
        tree[node] -= loads[v]
        while node > 1:
            node >>= 1
            left, right = tree[2 * node], tree[2 * node + 1]
            tree[node] = left if left > right else right
