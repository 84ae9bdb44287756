"""The rules' columns for a rank's rows, checked once: old blocks, fixed vertices and groups."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from partmap.api.options import NO_WEIGHT
from partmap.checks import MAX_PES, Array, block_array, first_true, id_array
from partmap.errors import InputError
from partmap.migration import doubts_of_numbering, ends_of
from partmap.mpi.rows import Rows
from partmap.mpi.settings import MIGRATION, Settings, renumbered
from partmap.mpi.team import Team


def with_rules(
    team: Team,
    rows: Rows,
    settings: Settings,
    initial: ArrayLike | None,
    fixed: ArrayLike | None,
    groups: ArrayLike | None,
) -> tuple[Rows, list[str]]:
    """A rank that gives no column has only free vertices, whose old block is that rank.

    Also return what the user should be warned of.
    """
    k, ranks = settings.machine.num_pes, settings.machine._ranks

    def pes_of(blocks: Array) -> Array:
        return blocks if ranks is None else renumbered(blocks, np.argsort(ranks))

    doubts = []
    if any(settings.shared[name] is not None for name in MIGRATION):
        given = np.full(rows.n, team.rank) if initial is None else initial
        old = block_array(given, "initial", rows.n, MAX_PES, start=-1)
        lowest, highest = zip(*team.allgather(ends_of(old)), strict=True)
        doubts += doubts_of_numbering("initial", k, min(lowest), max(highest))
        rows = replace(rows, old=pes_of(old))
    homes = block_array(
        np.full(rows.n, -1) if fixed is None else fixed, "fixed", rows.n, k, start=-1
    )
    labels = id_array(np.full(rows.n, -1) if groups is None else groups, "groups", 2**63, start=-1)
    if len(labels) != rows.n:
        raise InputError(f"groups has {len(labels)} entries, but this rank has {rows.n} rows")
    if any(team.allgather(bool((labels >= 0).any()))):
        labels, homes = _numbered(team, labels.astype(np.int64), homes)
        rows = replace(rows, groups=labels)
    if any(team.allgather(bool((homes >= 0).any()))):
        rows = replace(rows, fixed=pes_of(homes))
    is_weightless = not any(team.allgather(bool(rows.weights.any()))) and rows.starts[-1]
    if is_weightless and settings.shared["balance"] == "weight":
        doubts.append(NO_WEIGHT)
        rows = replace(rows, vertex_weights=np.ones(rows.weights.shape, np.int64))
    return rows, doubts


def _numbered(team: Team, labels: Array, fixed: Array) -> tuple[Array, Array]:
    """Groups numbered from 0, and `fixed` with a whole group fixed where one of its members is."""
    members = np.flatnonzero(labels >= 0)
    order, counts = team.by_rank(labels[members] % team.size)
    members = members[order]
    (held, askers), homes = (team.exchange(column[members], counts) for column in (labels, fixed))
    names, groups = np.unique(held, return_inverse=True)
    home = np.full(len(names), -1, np.int32)
    np.maximum.at(home, groups, homes[0])
    if (i := first_true((homes[0] >= 0) & (homes[0] != home[groups]))) is not None:
        raise InputError(
            f"vertices with the label {held[i]} are in one group, but are fixed to {homes[0][i]} "
            f"and {home[groups[i]]}"
        )
    numbers, fixed = np.full(len(labels), -1, np.int32), fixed.copy()
    numbers[members] = team.exchange(groups + team.starts(len(names))[team.rank], askers)[0]
    fixed[members] = team.exchange(home[groups], askers)[0]
    return numbers, fixed
