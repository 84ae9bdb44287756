"""The loop that coarsens, and the schemes by which it makes one level from the last."""

from __future__ import annotations

from collections.abc import Callable, Generator
from functools import partial
from typing import Any, TypeVar

import numpy as np

from partmap import cancel
from partmap.graph.csr import Csr
from partmap.kernels.graphs.coarsen import cluster, coarsen_in_order
from partmap.kernels.graphs.subgraphs import contract
from partmap.multilevel.levels import Level
from partmap.scheduler.task import Job, inline
from partmap.tuning import presets

L = TypeVar("L", bound=Any)  # a level of any kind, with `n` vertices


def coarsening(
    finest: L, size: int, scheme: Callable[[L], Job[L] | L | None], stall: float = presets.STALL
) -> Job[list[L]]:
    """Ever coarser levels, down to `size` vertices. A scheme that has tasks to run is a job."""
    levels = [finest]
    while (level := levels[-1]).n > size:
        cancel.check()
        made = scheme(level)
        coarse = (yield from made) if isinstance(made, Generator) else made
        if coarse is None or coarse.n > stall * level.n:
            break
        levels.append(coarse)
    return levels


def coarsen(
    finest: Level,
    size: int,
    limit: int,
    rng: np.random.Generator,
    label_propagation: bool = False,
    stall: float = presets.STALL,
    least_boxes: int = 0,
) -> list[Level]:
    """Coarsen a labelled level on this thread, into clusters no heavier than `limit`."""
    rounds = presets.PROPAGATION_ROUNDS * label_propagation

    def scheme(level: Level) -> Level | None:
        assert level.labels is not None
        if level.is_lattice and (boxed := coarsen_in_order(level.graph, level.labels, limit)):
            # Boxes of eight may overshoot, and would leave too few cuts.
            is_enough = boxed[0].n >= max(size / 2, least_boxes)
            return level.coarser(*boxed, is_lattice=True) if is_enough else None
        return _clustered(level, limit, rng, rounds=rounds)

    return inline(coarsening(finest, size, scheme, stall))


def heavy_edge_levels(graph: Csr, size: int, rng: np.random.Generator) -> list[Level]:
    scheme = partial(_clustered, limit=cluster_limit(graph, size), rng=rng, pairs=True)
    return inline(coarsening(Level(graph).labelled(), size, scheme, presets.MATCHING_STALL))


def cluster_limit(graph: Csr, size: int, factor: int = presets.CLUSTER_LIMIT) -> int:
    """`factor` times the mean weight of a vertex, once there are only `size` of them."""
    return max(2, factor * int(graph.vertex_weights.sum()) // max(1, size))


def _clustered(level: Level, limit: int, rng: np.random.Generator, **how: Any) -> Level:
    assert level.labels is not None
    clusters, count = cluster(level.graph, level.labels, limit, rng, **how)
    return level.coarser(contract(level.graph, clusters, count), clusters)
