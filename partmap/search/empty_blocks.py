"""Leave no block without a vertex."""

from __future__ import annotations

import numpy as np

from partmap.adapters.call import Split
from partmap.checks import Array


def fill_empty_blocks(problem: Split, blocks: Array) -> Array:
    """Give each empty block a vertex of low degree, where another block can spare one that fits."""
    empty = np.flatnonzero((np.bincount(blocks, minlength=problem.k) == 0) & (problem.capacity > 0))
    if not len(empty):
        return blocks
    order = np.argsort(np.diff(problem.graph.xadj), kind="stable")
    spare = np.ones(len(blocks), np.bool_) if problem.fixed is None else problem.fixed < 0
    last = np.full(problem.k, -1)
    last[blocks[order]] = order
    spare[last[last >= 0]] = False
    spare &= problem.graph.vertex_weights <= problem.capacity[empty].min()
    movers = order[spare[order]][: len(empty)]
    blocks = blocks.copy()
    blocks[movers] = empty[: len(movers)]
    return blocks
