"""Leave no block without a vertex."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.arcs import tails_of
from partmap.kernels.graphs.walks import breadth_first
from partmap.kernels.refinement.seeding import seed_blocks
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner


def fill_empty_blocks(
    refiner: Refiner, level: Level, blocks: Array, wanted: Array | None = None
) -> Array:
    """Give each empty block a cheap vertex that fits, where another block can spare one.

    Blocks that the mask `wanted` marks get one even if none fits. Others without capacity get none.
    """
    needy = refiner.capacity > 0 if wanted is None else wanted
    if not len(empty := _empty(blocks, needy)):
        return blocks
    blocks, spare = blocks.copy(), _spare(refiner, level, blocks)
    seed_blocks(level.graph, refiner.topology, blocks, refiner.capacity, spare, empty)
    if wanted is None or not len(_empty(blocks, needy)) or not len(_spare(refiner, level, blocks)):
        return blocks
    if not refiner.connected:
        return _lightest_first(refiner, level, blocks, needy)
    unlimited, spare = np.full(len(needy), 2**62), _spare(refiner, level, blocks)
    seed_blocks(level.graph, refiner.topology, blocks, unlimited, spare, _empty(blocks, needy))
    return blocks


def _empty(blocks: Array, needy: Array) -> Array:
    return np.flatnonzero((np.bincount(blocks, minlength=len(needy)) == 0) & needy)


def _spare(refiner: Refiner, level: Level, blocks: Array) -> Array:
    """The vertices that may go, in the order in which they should. Each block keeps one."""
    graph, pinned = level.graph, level.pinned
    if refiner.connected:  # whatever a walk meets last can go without cutting anything off
        roots = None if pinned is None else np.flatnonzero(pinned)
        order = breadth_first(graph, blocks, roots)[::-1]
    else:
        tails = tails_of(graph.xadj)
        ties = np.bincount(
            tails, graph.edge_weights * (blocks[tails] == blocks[graph.adjncy]), graph.n
        )
        order = np.lexsort([ties] if pinned is None else [ties, pinned])
    spare = np.ones(graph.n, np.bool_) if pinned is None else ~pinned
    last = np.full(len(refiner.capacity), -1)
    last[blocks[order]] = order
    spare[last[last >= 0]] = False
    return order[spare[order]]


def _lightest_first(refiner: Refiner, level: Level, blocks: Array, needy: Array) -> Array:
    """Fix the lightest vertices to the smallest blocks, and pack the rest around them."""
    fixed = np.full(len(blocks), -1, np.int32) if level.fixed is None else level.fixed.copy()
    free, open_blocks = np.flatnonzero(fixed < 0), _empty(fixed[fixed >= 0], needy)
    count = min(len(free), len(open_blocks))
    free = free[np.argsort(level.graph.vertex_weights[free], kind="stable")[:count]]
    open_blocks = open_blocks[np.argsort(refiner.capacity[open_blocks], kind="stable")]
    fixed[free] = blocks[free] = open_blocks[len(open_blocks) - count :]
    return refiner.repair(level._replace(fixed=fixed), blocks)
