"""Rebalance a graph that no rank holds: shrink it within its old blocks, and go on as usual."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from partmap import exact
from partmap.balance import Balance
from partmap.checks import Array
from partmap.graph.csr import Anchors
from partmap.metrics.migration import moving_time, shed, transfers_of
from partmap.metrics.step_model import StepModel
from partmap.mpi.gathering import Settings
from partmap.mpi.local_graph import LocalGraph, homes_by_block
from partmap.mpi.multilevel import coarse_size, map_coarse
from partmap.mpi.refining import SpreadRefiner, whole_loads
from partmap.mpi.rows import Coarse, Rows
from partmap.mpi.scoring import scored
from partmap.mpi.team import Route, Team
from partmap.multilevel.renaming import renamed
from partmap.result import Result
from partmap.scheduler.seeds import derive
from partmap.step import Step
from partmap.tuning import presets
from partmap.tuning.configure import useful_price


def rebalance_spread(
    team: Team, rows: Rows, settings: Settings, afresh: Callable[[Rows], Array]
) -> Result:
    """`afresh` maps rows without regard to their old blocks, if those are too scattered to keep."""
    assert rows.old is not None and settings.migration is not None
    old, k = rows.old, settings.machine.num_pes
    (loads, refiner), anchors = whole_loads(team, rows, settings), _anchors(team, rows, settings)
    homes = np.where(old < 0, team.rank, homes_by_block(team, rows, old % k, k))
    local = LocalGraph(team, rows, loads, homes, old)
    if coarse := _shrunk(team, rows, local, settings):
        # The coarse graph has the edge weights of the local ones.
        cheaper = replace(settings, migration=settings.migration / local.unit)
        del local
        local, pes = map_coarse(team, rows, coarse, cheaper, anchors)
    else:
        pes = _renamed(team, afresh(replace(rows, old=None)), anchors, settings)
        local = LocalGraph(team, rows, loads, homes_by_block(team, rows, pes, k), pes)
        spread = SpreadRefiner(team, local, refiner).tied(anchors, settings.machine)
        pes = spread.improve(pes, settings.effort.last_sweeps, settings.seed)
    if not team.sum(int(((old < 0) | (old >= k)).sum())):
        pes = _if_worth_moving(SpreadRefiner(team, local, refiner), anchors, old, pes, settings)
    return _with_migration(team, rows, scored(team, rows, local, pes, settings), settings)


def _anchors(team: Team, rows: Rows, settings: Settings) -> Anchors:
    """Of this rank's rows. Vertices that are new, or whose block is gone, have no tie."""
    assert rows.old is not None and settings.migration is not None
    is_tied = (rows.old >= 0) & (rows.old < settings.machine.num_pes)
    data = np.where(is_tied, rows.data.astype(np.float64), 0)
    weight = len(rows.adjncy) if rows.edge_weights is None else rows.edge_weights.sum(dtype=float)
    logs = np.log(data[data > 0])
    weight, logs, count = team.sum(np.array([weight, logs.sum(), len(logs)]))
    price = useful_price(settings.migration, weight / rows.starts[-1], np.exp(logs / (count or 1)))
    return Anchors(np.where(is_tied, rows.old, 0).astype(np.int32), data * price)


def _shrunk(team: Team, rows: Rows, local: LocalGraph, settings: Settings) -> Coarse | None:
    """The coarse graph, with the old blocks and the data of its vertices, if it got small."""
    assert rows.old is not None
    edges, least = coarse_size(team, rows, settings, presets.SPREAD_MOVING_SIZE)
    part = max(least / rows.starts[-1], edges / (2 * rows.size))
    seed = derive(settings.seed, "contract", team.rank)
    small, clusters = local.contracted(local.read(rows.old) + 1, int(part * local.n), seed)
    if small.starts[-1] > presets.SPREAD_UNSHRUNK * part * rows.starts[-1]:
        return None
    route, old = Route(team, small.starts, clusters), np.empty(small.n, np.int32)
    route.write(old, rows.old)
    data = route.add(rows.data.astype(np.float64), small.n)
    return Coarse(replace(small, old=old, vertex_sizes=data), clusters)


def _renamed(team: Team, pes: Array, anchors: Anchors, settings: Settings) -> Array:
    """Renumber the PEs on rank 0, from the total tie between each new one and each old one."""
    machine, k = settings.machine, settings.machine.num_pes
    pairs, which = np.unique(pes.astype(np.int64) * k + anchors.homes, return_inverse=True)
    ties = team.gather(np.bincount(which, anchors.ties, len(pairs)).astype(np.float64))
    news, homes = np.divmod(np.append(np.arange(k) * k, team.gather(pairs)), k)
    all_ties = Anchors(homes, np.append(np.zeros(k), ties))
    names = renamed(machine, machine.speeds, news, all_ties)[:k] if team.rank == 0 else None
    return team.bcast(0, names)[pes].astype(np.int32)


def _if_worth_moving(
    spread: SpreadRefiner, anchors: Anchors, old: Array, new: Array, settings: Settings
) -> Array:
    """A start that keeps the rules is not given up for a small gain."""
    spread = spread.tied(anchors, settings.machine)
    (*faults, before), (*new_faults, after) = spread.rank(old), spread.rank(new)
    is_small = after >= (1 - presets.WORTH_MOVING * bool(settings.migration)) * before
    return old if is_small and not faults[0] and faults <= new_faults else new


def _with_migration(team: Team, rows: Rows, result: Result, settings: Settings) -> Result:
    assert rows.old is not None
    own = transfers_of(rows.old, result.assignment, rows.data)
    table = np.concatenate(team.allgather(own))
    transfers = transfers_of(table["sender"], table["receiver"], table["data"])
    model = StepModel.of(settings.machine, Step(), result.num_vertices)
    capacity = Balance(result.loads, settings.machine.speeds, settings.imbalance).capacity
    return replace(
        result,
        transfers=transfers,
        migration_volume=exact.total(transfers["data"]),
        least_migration=_least_moved(team, rows, capacity),
        migration_time=moving_time(model, transfers),
    )


def _least_moved(team: Team, rows: Rows, capacity: Array) -> float:
    """Each old block is looked at by one rank."""
    assert rows.old is not None
    old, k = rows.old, len(capacity)
    stays = np.flatnonzero((old >= 0) & (old < k))
    order, counts = team.by_rank(old[stays].astype(np.int64) * team.size // k)
    columns = (team.exchange(c[stays[order]], counts)[0] for c in (old, rows.data, rows.weights))
    blocks, data, weights = columns
    gone = float(exact.total(rows.data[old >= k]))
    return team.sum(gone + float(shed(blocks, data, weights, capacity).sum()))
