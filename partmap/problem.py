"""What a user wants, checked once."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.balance import Balance
from partmap.checks import Array, block_array, id_array
from partmap.errors import InputError
from partmap.graph import Graph
from partmap.halo import ALONE, Halo
from partmap.machine import Machine
from partmap.migration import Migration
from partmap.step import Step


@dataclass(frozen=True)
class Problem:
    """A graph to place on a machine. A plain partition has a flat one, and is not `priced`."""

    graph: Graph
    machine: Machine
    balances: list[Balance]  # one for each vertex weight
    priced: bool = True
    start: Array | None = None  # the mapping to improve, unless moves have a price
    fixed: Array | None = None  # a PE or -1 for each vertex; a group's members agree
    groups: Array | None = None  # a number from 0 or -1 for each vertex
    connected: bool = False
    allow_empty: bool = False
    least: float = 0  # the part of its share below which no block may fall
    objective: str = "cut"
    step: Step = field(default_factory=Step)
    migration: Migration | None = None  # wherever there is an old mapping
    halo: Halo = ALONE  # if `graph` is only this process's part, with ghosts

    @property
    def rebalances(self) -> bool:
        return self.migration is not None and self.migration.counts


def check_groups(labels: Any, n: int) -> Array | None:
    """Number the groups from 0. A vertex with the label -1 is in none."""
    if labels is None:
        return None
    array = np.asarray(labels)
    if array.dtype.kind not in "US":
        array = id_array(labels, "groups", 2**63, start=-1)
    if array.shape != (n,):
        raise InputError(f"groups has {array.size} entries, but the graph has {n} vertices")
    grouped = array != np.array(-1).astype(array.dtype) if n else np.zeros(0, np.bool_)
    groups = np.full(n, -1, np.int32)
    groups[grouped] = np.unique(array[grouped], return_inverse=True)[1]
    return groups if grouped.any() else None


def check_fixed(
    fixed: ArrayLike | None, n: int, k: int, groups: Array | None = None
) -> Array | None:
    """A block or -1 for each vertex, with a whole group fixed where one of its members is."""
    blocks = None if fixed is None else block_array(fixed, "fixed", n, k, start=-1)
    if blocks is None or not (blocks >= 0).any():
        return None
    if groups is None:
        return blocks
    held = np.flatnonzero((blocks >= 0) & (groups >= 0))
    leaders = np.full(groups.max() + 2, -1)  # the last stands for no group
    leaders[groups[held]] = held
    if len(apart := held[blocks[held] != blocks[leaders[groups[held]]]]):
        v, u = apart[0], leaders[groups[apart[0]]]
        raise InputError(
            f"vertices {v} and {u} are in one group, but are fixed to {blocks[v]} and {blocks[u]}"
        )
    return np.where(leaders[groups] >= 0, blocks[leaders[groups]], blocks)
