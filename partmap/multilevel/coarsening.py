"""The way down: ever coarser levels, of clusters or, on a structured grid, of boxes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from partmap import cancel, loops
from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.boxes import coarsen_in_order
from partmap.kernels.graphs.clustering import cluster
from partmap.kernels.graphs.subgraphs import coarse_values, contract, split
from partmap.kernels.rounds import is_synchronous
from partmap.multilevel.levels import Level
from partmap.multilevel.survey import edge_lengths
from partmap.tuning import coarsening_plans, grain
from partmap.tuning.coarsening_plans import Coarsening

L = TypeVar("L", bound=Any)  # a level of any kind, with `n` vertices


def coarsen(finest: Level, plan: Coarsening, rng: np.random.Generator) -> list[Level]:
    """All levels, from `finest` on. It must be `labelled` if it has rules."""
    if finest.halo:
        return _coarsen_part(finest, plan, rng)
    return _levels(finest, plan, rng)


def _coarsen_part(finest: Level, plan: Coarsening, rng: np.random.Generator) -> list[Level]:
    """Each process shrinks its own vertices alone, and all end with equally many levels."""
    halo, own, load = finest.halo, finest.own, int(finest.graph.vertex_weights.sum())
    size = int(plan.size * own / max(1, halo.sum(own))) + halo.ghosts
    plan = plan._replace(size=size, clusters=plan.clusters * load / max(1, halo.sum(load)))
    labels = np.zeros(finest.n, np.int32) if finest.labels is None else finest.labels.copy()
    labels[own:] = -1 - np.arange(halo.ghosts)  # so that each stays alone, and at the end
    own_rng = np.random.default_rng([int(rng.integers(2**63)), halo.rank])
    levels = _levels(finest._replace(labels=labels), plan, own_rng)
    for _ in range(max(halo.allgather(len(levels))) - len(levels)):
        last = levels[-1]
        same = last.graph._replace(edge_weights=last.graph.edge_weights.copy())
        levels.append(last.coarser(same, np.arange(last.n, dtype=np.int32)))
    return levels


def _levels(finest: Level, plan: Coarsening, rng: np.random.Generator) -> list[Level]:
    limit = plan.heaviest(int(finest.graph.vertex_weights.sum()))

    def next_level(level: Level) -> Level | None:
        if level.is_lattice and (boxed := _boxed(level, limit)):
            return (
                level.coarser(*boxed, is_lattice=True) if boxed[0].n >= plan.least_boxes else None
            )
        clusters, count = cluster(
            level.graph, level.labels, limit, rng, pairs=plan.pairs, rounds=plan.rounds
        )
        if count - level.halo.ghosts > plan.stall * level.own:
            return None
        return level.coarser(contract(level.graph, clusters, count), clusters)

    return shrink(finest, plan.size, next_level)


def shrink(finest: L, size: int, next_level: Callable[[L], L | None]) -> list[L]:
    """Make levels until one has no more than `size` vertices, or `next_level` gives None."""
    levels = [finest]
    while levels[-1].n > size and (coarse := next_level(levels[-1])) is not None:
        cancel.check()
        levels.append(coarse)
    return levels


def on_the_coarsest(levels: list[Level], values: Array) -> Array:
    """Carry down values of the finest level that are equal within each cluster."""
    for level in levels[1:]:
        assert level.clusters is not None
        values = coarse_values(values, level.clusters, level.n)
    return values


def heavy_edge_levels(graph: Csr, size: int, rng: np.random.Generator) -> list[Level]:
    return coarsen(Level(graph), coarsening_plans.by_matching(size), rng)


def _boxed(level: Level, limit: int) -> tuple[Csr, Array] | None:
    """As `coarsen_in_order`, side by side in layers, which keep the boxes in line."""
    graph = level.graph
    labels = np.zeros(graph.n, np.int32) if level.labels is None else level.labels
    if not is_synchronous(graph):
        return coarsen_in_order(graph, labels, limit)
    if len(ends := grain.layer_ends(graph.n, graph.size, edge_lengths(graph))) == 2:
        return coarsen_in_order(graph, labels, limit)

    def boxes_of(members: Array, layer: Csr) -> Array | None:
        boxed = coarsen_in_order(layer, labels[members], limit)
        return boxed[1] if boxed else None

    layers = np.repeat(np.arange(len(ends) - 1, dtype=np.int32), np.diff(ends))
    parts = loops.run("coarsen", boxes_of, *zip(*split(graph, layers, len(ends) - 1), strict=True))
    if len(boxes := [part for part in parts if part is not None]) < len(parts):
        return None
    firsts = np.cumsum([0] + [part.max() + 1 for part in boxes], dtype=np.int32)
    clusters = np.concatenate(list(map(np.add, boxes, firsts)))
    return contract(graph, clusters, int(firsts[-1])), clusters
