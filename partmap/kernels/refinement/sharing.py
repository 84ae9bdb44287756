"""What a region's search takes from the others before a round, and reports to them after it."""

from __future__ import annotations

import math
from typing import NamedTuple

from partmap.checks import Array
from partmap.kernels.jit import helper, kernel, wide
from partmap.kernels.refinement.moves import ARCS_MOVED, LISTED, State, move

STAKE, LOAD = 0, 1
"""The first columns of a report, which has a row for each block. Further weights follow."""


class Totals(NamedTuple):
    """For each block, over all regions."""

    stakes: Array  # its vertices on a border
    room: Array
    spare: Array  # its load above its floor
    extra_room: Array
    offset: float  # from 0 to 1; it changes each round, so that odd units go to regions in turn


@kernel
def report(state: State, own: int, sums: Array) -> None:
    """Add up what the first `own` vertices hold of each block."""
    for i in range(state.counts[LISTED]):
        v = state.border[i]
        sums[state.blocks[v], STAKE] += not state.vertices[v]["fixed"]
    for v in range(own):
        sums[state.blocks[v], LOAD] += state.graph.vertex_weights[v]
        for j in range(state.extra.shape[1]):
            sums[state.blocks[v], LOAD + 1 + j] += state.extra[v, j]


@helper
def _part(total: int, start: float, end: float, offset: float) -> int:
    """Of parts that adjoin and cover 0 to 1, these add up to `total`, whatever the `offset`."""
    return math.floor(total * end + offset) - math.floor(total * start + offset)


@kernel
def rejoin(
    state: State, ghost_blocks: Array, sums: Array, stakes_before: Array, totals: Totals
) -> None:
    """Move the ghosts, and take a part of each block's room that equals the region's stake in it.

    Regions that keep within their parts never overload a block together.
    """
    first, arcs_moved = len(state.blocks) - len(ghost_blocks), state.counts[ARCS_MOVED]
    for i in range(len(ghost_blocks)):
        if state.blocks[first + i] != ghost_blocks[i]:
            move(state, first + i, wide(ghost_blocks[i]))
    state.counts[ARCS_MOVED] = arcs_moved  # that was the others' work
    for block in range(len(sums)):
        stakes, offset = max(1, totals.stakes[block]), totals.offset
        start = stakes_before[block] / stakes
        end = (stakes_before[block] + sums[block, STAKE]) / stakes
        spare = _part(totals.spare[block], start, end, offset)
        state.room[block] = _part(totals.room[block], start, end, offset)
        state.most_room[block] = state.room[block] + spare
        state.floor[block] = max(0, sums[block, LOAD] - spare)
        for j in range(state.extra.shape[1]):
            state.extra_room[block, j] = _part(totals.extra_room[block, j], start, end, offset)
