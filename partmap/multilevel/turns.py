"""Repair a level that is spread over processes, where sharing out the room has not been enough.

The processes that can help take turns, and each has all of every block's room in its turn.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from partmap.checks import Array
from partmap.halo import ALONE
from partmap.kernels.graphs.subgraphs import loads_of
from partmap.kernels.refinement.floors import raise_floors
from partmap.kernels.refinement.multiconstraint import rebalance_all
from partmap.multilevel.levels import Level
from partmap.tuning import presets

if TYPE_CHECKING:
    from partmap.multilevel.rules import Rules

Turn = Callable[["Rules", Level, Array, bool], Array]


def repaired_in_turns(rules: Rules, level: Level, blocks: Array) -> Array:
    """Load goes along borders while it can, from one process's part into the next."""
    for turn in _drain, _fill:
        for jump in [False] * presets.BORDER_TURNS + [True]:
            blocks = _take_turns(turn, rules, level, blocks, jump)
    return blocks


def _take_turns(turn: Turn, rules: Rules, level: Level, blocks: Array, jump: bool) -> Array:
    halo, is_waiting = level.halo, level.own > 0
    while True:
        blocks = halo.refreshed(blocks)
        own_rules, own_level = _alone(rules, level, blocks)
        can_help = is_waiting and _can_help(turn, own_rules, own_level, blocks, jump)
        if not any(able := halo.allgather(can_help)):
            return blocks
        if halo.rank == able.index(True):
            blocks, is_waiting = turn(own_rules, own_level, blocks.copy(), jump), False


def _alone(rules: Rules, level: Level, blocks: Array) -> tuple[Rules, Level]:
    """The process's part as a whole graph, with the limits that the other parts leave it."""
    halo, k = level.halo, len(rules.capacity)

    def of_others(loads: Array) -> Array:
        return halo.sum(loads) - loads

    others, extra = of_others(loads_of(level.graph, blocks, k)), level.extra
    if extra:
        left = extra.capacity - of_others(extra.merged(blocks, k).loads)
        extra = extra._replace(capacity=left.clip(0))
    floor = None if rules.floor is None else (rules.floor - others).clip(0)
    fixed = np.full(level.n, -1, np.int32) if level.fixed is None else level.fixed.copy()
    fixed[level.own :] = blocks[level.own :]
    own_rules = replace(rules, capacity=(rules.capacity - others).clip(0), floor=floor)
    return own_rules, level._replace(fixed=fixed, extra=extra, halo=ALONE)


def _can_help(turn: Turn, rules: Rules, level: Level, blocks: Array, jump: bool) -> bool:
    if turn is _drain:
        return bool(rules.overload(level, blocks))
    if rules.floor is None:
        return False
    lack = rules.floor - loads_of(level.graph, blocks, len(rules.floor))
    return bool((lack if jump else lack[blocks]).max() > 0)


def _drain(rules: Rules, level: Level, blocks: Array, jump: bool) -> Array:
    rules = replace(rules, floor=None)
    rebalance_all(rules.state(level, drained := blocks.copy()), jump=False)
    tries = rules.repair(level, drained) if jump else drained, blocks
    return min(tries, key=lambda tried: rules.overload(level, tried))


def _fill(rules: Rules, level: Level, blocks: Array, jump: bool) -> Array:
    raise_floors(rules.state(level, blocks), jump=jump)
    return blocks
