"""Rebalance a graph that no rank holds: shrink it within its old blocks, and go on as usual."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from partmap.api.pipeline import with_price
from partmap.checks import Array
from partmap.mpi.coarsening import vertices_for
from partmap.mpi.gathering import gather
from partmap.mpi.local_graph import LocalGraph, homes_by_block
from partmap.mpi.multilevel import coarse_size, map_coarse
from partmap.mpi.refining import Part, rings_for
from partmap.mpi.rows import Coarse, Rows
from partmap.mpi.settings import Settings
from partmap.mpi.team import Route, Team
from partmap.multilevel.renaming import renamed
from partmap.objectives import objective_of
from partmap.problem import Problem
from partmap.result import Result
from partmap.scheduler.seeds import derive
from partmap.tuning import presets


def rebalance_spread(
    team: Team, rows: Rows, settings: Settings, afresh: Callable[[], Array], due: float | None
) -> Result:
    """`afresh` maps the rows without regard to old blocks, if those are too scattered to keep."""
    assert rows.old is not None
    local = LocalGraph(team, rows, homes_by_block(team, rows.old), rows.old, rings_for(settings))
    afresh = functools.cache(afresh)

    def at_its_price(problem: Problem) -> Result:
        part = Part.of(local, problem)
        if coarse := _shrunk(team, rows, part, settings):
            part, pes = _from_coarse(team, rows, coarse, part, settings)
        else:
            pes, anchors = local.read(afresh()), part.instance.anchors
            if rows.fixed is None and anchors:
                pes = renamed(settings.machine, settings.machine.speeds, pes, anchors, local.halo)
        return part.finished(pes, settings, due)

    result, problem = with_price(local.problem(settings), at_its_price)
    return replace(result, settings={"migration": objective_of(problem).price})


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
    team: Team, rows: Rows, coarse: Coarse, part: Part, settings: Settings
) -> tuple[Part, Array]:
    # The sizes of the coarse vertices are their ties, which have the price in them.
    tied = settings.unpriced().changed(migration=part.instance.dearer)
    if part.instance.connected:  # the seams lie along the old borders, and would hold those still
        assert part.problem.migration
        priced = settings.changed(migration=part.problem.migration.price, migration_limit=None)
        return map_coarse(team, rows, coarse, priced, tied)
    whole = gather(team, coarse.rows, advice="; the graph could not be shrunk further")
    pes = np.zeros(0, np.int32) if whole is None else whole.mapped_as_clusters(tied).assignment
    pes = Route(team, coarse.rows.starts, coarse.clusters).read(
        team.scatter(pes, coarse.rows.starts)
    )
    sweeps = settings.effort.rebalancing.sweeps
    return part, part.improved(part.local.read(pes), sweeps, settings.seed)
