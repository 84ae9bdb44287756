"""Rebalance a graph that no rank holds: shrink it within its old blocks, and go on as usual."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from partmap.api.pipeline import with_price
from partmap.checks import Array
from partmap.mpi import backends
from partmap.mpi.coarsening import vertices_for
from partmap.mpi.gathering import gather
from partmap.mpi.local_graph import LocalGraph, homes_by_block
from partmap.mpi.multilevel import UNSHRUNK, coarse_size, compact_local_graph, map_coarse
from partmap.mpi.refining import Part, rings_for
from partmap.mpi.rows import Coarse, Rows
from partmap.mpi.settings import Settings
from partmap.mpi.team import Route, Team
from partmap.multilevel.renaming import renamed
from partmap.objectives import objective_of
from partmap.problem import Problem
from partmap.result import Result, rank
from partmap.scheduler.seeds import derive
from partmap.tuning import presets


def rebalance_spread(
    team: Team,
    rows: Rows,
    settings: Settings,
    backend: str | None,
    afresh: Callable[[], Array],
    due: float | None,
) -> Result:
    """`afresh` maps the rows without regard to old blocks, in case those are scattered."""
    assert rows.old is not None
    homes = homes_by_block(team, rows.old)
    is_compact, is_scattered = _survey(team, rows, homes)
    backend = None if is_compact else backends.choose(team, backend, rows.size)[0]
    if backend:
        local, is_compact = compact_local_graph(team, rows, settings, backend), True
    else:
        local = LocalGraph(team, rows, homes, rows.old, rings_for(settings))
    del homes
    afresh = functools.cache(afresh)

    def at_its_price(problem: Problem, due: float | None) -> Result:
        part, starts = Part.of(local, problem), []
        if coarse := _shrunk(team, rows, part, settings):
            starts.append(_from_coarse(team, rows, coarse, part, settings, is_compact))
        if not coarse or (is_scattered and backend):
            pes, anchors = local.read(afresh()), part.instance.anchors
            if rows.fixed is None and anchors:
                pes = renamed(settings.machine, settings.machine.speeds, pes, anchors, local.halo)
            starts.append((part, pes))
        found = [own.finished(pes, settings, due) for own, pes in starts]
        return min(found, key=lambda result: rank(result, objective_of(problem).total(result)))

    result, problem = with_price(local.problem(settings), at_its_price, due)
    return replace(result, settings={"migration": objective_of(problem).price})


def _survey(team: Team, rows: Rows, homes: Array) -> tuple[bool, bool]:
    """Whether `homes` give compact local graphs, and whether the old blocks are scattered."""
    assert rows.old is not None
    count = min(len(rows.adjncy), presets.EDGE_SAMPLES)
    arcs = np.random.default_rng(0).integers(max(1, len(rows.adjncy)), size=count)
    tails = np.searchsorted(rows.xadj, arcs, "right") - 1
    heads = Route(team, rows.starts, rows.adjncy[arcs].astype(np.int64))
    crosses, near, far = homes[tails] != heads.read(homes), rows.old[tails], heads.read(rows.old)
    is_border = (near != far) & (near >= 0) & (far >= 0)
    sums = np.sum([crosses, crosses & ~is_border, is_border], axis=1) / max(1, count)
    crossing, torn, cut = team.sum(sums * len(rows.adjncy)) / max(1, 2 * rows.num_edges)
    is_compact = crossing <= presets.SCATTERED_HOMES and torn <= presets.TORN_BLOCKS
    return bool(is_compact), bool(cut > presets.SCATTERED_BLOCKS)


def _shrunk(team: Team, rows: Rows, part: Part, settings: Settings) -> Coarse | None:
    """The coarse graph, with the old blocks of its vertices, if it got small."""
    assert rows.old is not None and part.problem.migration
    size = vertices_for(rows, *coarse_size(team, rows, settings, presets.SPREAD_MOVING_SIZE))
    labels, seed = part.problem.migration.old + 1, derive(settings.seed, "contract")
    small, clusters = part.local.contracted(part.instance, labels, size, seed)
    if small.starts[-1] > presets.SPREAD_UNSHRUNK * size:
        return None
    Route(team, small.starts, clusters).write(old := np.empty(small.n, np.int32), rows.old)
    return Coarse(replace(small, old=old), clusters)


def _from_coarse(
    team: Team, rows: Rows, coarse: Coarse, part: Part, settings: Settings, is_compact: bool
) -> tuple[Part, Array]:
    # The sizes of the coarse vertices are their ties, which have the price in them.
    tied = settings.unpriced().changed(migration=part.instance.dearer)
    # For connected blocks, seams along the old borders would hold those still.
    if part.instance.connected or not is_compact:
        assert part.problem.migration
        priced = settings.changed(migration=part.problem.migration.price, migration_limit=None)
        return map_coarse(team, rows, coarse, priced, tied)
    whole = gather(team, coarse.rows, advice=UNSHRUNK)
    pes = np.zeros(0, np.int32) if whole is None else whole.mapped_as_clusters(tied).assignment
    pes = Route(team, coarse.rows.starts, coarse.clusters).read(
        team.scatter(pes, coarse.rows.starts)
    )
    sweeps = settings.effort.rebalancing.sweeps
    return part, part.improved(part.local.read(pes), sweeps, settings.seed)
