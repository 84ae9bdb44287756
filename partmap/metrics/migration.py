"""The data that moves between two mappings, the least that had to, and whether moving it pays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from partmap import exact
from partmap.balance import Balance
from partmap.checks import Array
from partmap.graph.arcs import run_starts
from partmap.halo import ALONE, Halo
from partmap.machine import Machine
from partmap.metrics.step_model import Messages, StepModel
from partmap.migration import Migration
from partmap.units import shown


def transfers_of(senders: Array, receivers: Array, data: Array, halo: Halo = ALONE) -> Array:
    """A record for each pair of different blocks between which a vertex moves."""
    if halo:
        own = transfers_of(halo.own(senders), halo.own(receivers), halo.own(data))
        senders, receivers, data = halo.joined(own["sender"], own["receiver"], own["data"])
    moves = (senders >= 0) & (senders != receivers)
    keys = senders[moves].astype(np.int64) << 32 | receivers[moves]
    pairs, which = np.unique(keys, return_inverse=True)
    sums = exact.totals_by(which, data[moves], len(pairs))
    table = np.empty(
        len(pairs), [("sender", np.int32), ("receiver", np.int32), ("data", sums.dtype)]
    )
    table["sender"], table["receiver"], table["data"] = pairs >> 32, pairs & (2**32 - 1), sums
    return table


def priced(transfers: Array, machine: Machine | None) -> float:
    """Data times distance. What comes from a block that is gone costs the same anywhere."""
    if machine is None:
        return float(exact.total(transfers["data"]))
    known = transfers[transfers["sender"] < machine.num_pes]
    return float(
        exact.weighted_total(known["data"], machine.distance(known["sender"], known["receiver"]))
    )


def least_moved(migration: Migration, balances: Sequence[Balance], halo: Halo = ALONE) -> float:
    """What balance alone forces out of the old blocks, if vertices could be cut in two."""
    old, data, k = halo.own(migration.old), halo.own(migration.data), balances[0].k
    stays, forced = np.flatnonzero((old >= 0) & (old < k)), []
    for balance in balances:
        held = halo.sum(exact.totals_by(old[stays], balance.loads[stays], k))
        able = stays[(held > balance.capacity)[old[stays]]]
        columns = halo.dealt(old[able], k, data[able], balance.loads[able])
        forced.append(halo.sum(_shed(columns[0], columns[1], columns[2], balance.capacity)))
    return float(halo.sum(exact.total(data[old >= k]))) + float(np.max(forced, axis=0).sum())


def _shed(blocks: Array, data: Array, loads: Array, capacity: Array) -> Array:
    """The data that each block gives up with its excess, if the least for its load goes first."""
    excess = (exact.totals_by(blocks, loads, len(capacity)) - capacity).astype(np.float64)
    able = np.flatnonzero((excess[blocks] > 0) & (loads > 0))
    ratios = data[able] / loads[able]
    if len(able) and (ratios == 1).all():  # as without sizes; then the order does not matter
        return excess.clip(0)
    able = able[np.lexsort([ratios, blocks[able]])]
    blocks, data, loads = blocks[able], data[able], loads[able]
    before, starts = np.cumsum(loads) - loads, run_starts(blocks)
    before -= np.repeat(before[starts], np.diff(np.flatnonzero(starts), append=len(able)))
    parts = data * ((excess[blocks] - before) / loads).clip(0, 1)
    return np.bincount(blocks, parts, len(capacity)).astype(np.float64)


def moving_time(model: StepModel, transfers: Array) -> float:
    """All transfers as one exchange. Data from a block that is gone only has to be received."""
    k, sizes = len(model.seconds), transfers["data"].astype(np.float64) * model.state
    known = transfers["sender"] < k
    fetching = np.bincount(
        transfers["receiver"][~known], model.overhead + model.slowness * sizes[~known], k
    )
    messages = Messages.of(
        transfers["sender"][known], transfers["receiver"][known], sizes[known], k
    )
    return model.timeline(fetching.astype(np.float64), messages).seconds


def payoff_fields(steps: int, before: float | None, after: float, moving: float) -> dict[str, Any]:
    """`before` and `after` are the seconds of a step; there is no `before` if blocks are gone."""
    if before is None:
        words = "Rebalancing cannot be avoided, since some of the old blocks are gone."
        return {"pays": True, "payoff": f"{words} Moving the data takes {shown(moving, 's')}."}
    saved = steps * (before - after)
    if not moving and saved <= 0:
        return {"pays": False, "payoff": "Rebalancing does not pay, and no data moves."}
    verdict, change = (
        "pays" if saved > moving else "does not pay",
        "saves" if saved >= 0 else "loses",
    )
    words = (
        f"Rebalancing {verdict}: a step takes {shown(after, 's')} instead of {shown(before, 's')}, "
        f"which {change} {shown(abs(saved), 's')} in {steps:,} step{'s' * (steps > 1)}, and "
        f"moving the data takes {shown(moving, 's')}."
    )
    return {"pays": saved > moving, "payoff": words}
