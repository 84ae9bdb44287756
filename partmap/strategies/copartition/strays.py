"""Remove the small messages that cells on a border cause between misaligned meshes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.multilevel.driver import v_cycle
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.strategies.copartition.operators import Links, evict

_CUT_A_MESSAGE = 0.5  # what a message is worth, in the interface's mean cut for a part
_MOST_WORK = 3 * 10**7  # vertices and arcs, over all trials


def remove_strays(
    level: Level, blocks: Array, links: Links, capacity: Array, sweeps: int, seed: int
) -> Array:
    """Forbid one pair of parts at a time, lightest first, where the rest can take its vertices."""
    rng, graph = np.random.default_rng(seed), level.graph
    partners, far = np.unique(links.parts, return_inverse=True)
    kinds, touches = _signatures(graph.n, links.vertices, far, len(partners))
    level, refiner = level._replace(kinds=kinds), Refiner(capacity, packs=False)

    def traffic(blocks: Array) -> Array:
        pairs = far * len(capacity) + blocks[links.vertices]
        return np.bincount(pairs, minlength=len(partners) * len(capacity)).reshape(
            len(partners), -1
        )

    def limited_to(pairs: Array) -> Refiner:
        return replace(refiner, allowed=touches @ (~pairs).astype(np.int32) == 0)

    best, sent = refiner.evaluate(level, blocks), traffic(blocks)
    worth, failed = _CUT_A_MESSAGE * best.cost / len(capacity), np.zeros(sent.shape, np.bool_)
    for _ in range(max(100, _MOST_WORK // (graph.size + touches.shape[0] * len(capacity)))):
        cancel.check()
        pairs = sent > 0
        options = np.where(pairs & ~failed & (pairs.sum(axis=0) > 1), sent, np.inf)
        if not np.isfinite(options).any():
            break
        pair = np.unravel_index(options.argmin(), sent.shape)
        pairs[pair], failed[pair] = False, True
        strict = limited_to(pairs)
        assert strict.allowed is not None
        trial, fits = evict(strict, level, best.blocks, ~strict.allowed[kinds, best.blocks])
        if fits:
            tried = strict.evaluate(level, strict.refine_level(level, trial, rng))
            if tried.rank() <= (best.overload, best.cost + worth) and _keeps_parts(
                tried.blocks, blocks
            ):
                best, sent = tried, traffic(tried.blocks)
    smooth = v_cycle(replace(limited_to(sent > 0), sweeps=sweeps), level, best, seed)
    return smooth.blocks if _keeps_parts(smooth.blocks, blocks) else best.blocks


def _keeps_parts(blocks: Array, before: Array) -> bool:
    return np.count_nonzero(np.bincount(blocks)) == np.count_nonzero(np.bincount(before))


def _signatures(n: int, vertices: Array, far: Array, count: int) -> tuple[Array, Array]:
    """Give vertices that touch the same far parts one kind. Also return what each kind touches."""
    from scipy.sparse import csr_array

    touches = csr_array((np.ones(len(far), np.bool_), (vertices, far)), shape=(n, count))
    marks = np.random.default_rng(0).integers(2**63, size=count, dtype=np.uint64)
    _, firsts, kinds = np.unique(touches @ marks, return_index=True, return_inverse=True)
    return kinds.astype(np.int32), touches[firsts].astype(np.int32)
