"""Map a graph whose rows are spread over the ranks of a running program."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from partmap.balance import TOO_UNEVEN, warn_of_imbalance
from partmap.checks import Array
from partmap.errors import InputError, warn
from partmap.machine import Machine
from partmap.mpi import backends
from partmap.mpi.team import Team, together
from partmap.result import Result, rank
from partmap.tuning import presets

if TYPE_CHECKING:
    from partmap.mpi.rows import Rows
    from partmap.mpi.settings import Settings


def map_graph(
    comm: Any,
    xadj: ArrayLike,
    adjncy: ArrayLike,
    machine: Machine | str | None = None,
    vertex_weights: ArrayLike | None = None,
    edge_weights: ArrayLike | None = None,
    preset: str | None = None,
    imbalance: Any = 0.03,
    seed: int = 0,
    *,
    backend: str | None = None,
    initial: ArrayLike | None = None,
    migration: float | None = None,
    vertex_sizes: ArrayLike | None = None,
    fixed: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    **shared: Any,
) -> Result:
    """Give each vertex of a graph that is spread over ranks a PE. It is collective.

    Under a preset, a graph of up to about a million edges is gathered on rank 0. With PT-Scotch,
    ParMETIS or ParHIP, and in rebalancing, no rank holds the whole of a larger one. An error on any
    rank is raised on all.

    Parameters
    ----------
    comm : mpi4py.MPI.Intracomm
    xadj, adjncy : array_like
        This rank's rows, as in ParMETIS: offsets from 0, and the neighbours' global ids. The
        vertices of rank r follow those of rank r - 1. Each edge is listed at both of its ends.
    machine : Machine, optional
        By default PE r is rank r, at distance 1 within a node and 10 between nodes.
    vertex_weights, edge_weights : array_like, optional
        One for each row, or a row of several; and one for each entry of `adjncy`.
    preset, imbalance, seed
        As for `partmap.map_graph`. They and the machine must be the same on all ranks. The default
        preset is ``"fast"``, unless a backend is named.
    backend : {"ptscotch", "parmetis", "parhip"}, optional
        Without a preset, the result is one run of it, with its balance repaired. Under a preset it
        helps to shrink a large graph, which by default the first that is installed does.
    initial : array_like, optional
        The old PE of each row, or -1 for a new vertex. It may name PEs that are gone. With
        `migration`, `migration_limit` or `steps`, the default is this rank.
    migration : float, optional
        The price of moving one unit of data, as for `partmap.map_graph`. The default is 0 if any
        rank gives `initial`. Rebalancing always runs under a preset, and needs no backend.
    vertex_sizes : array_like, optional
        The data of each row. By default, a vertex's data is its weight.
    fixed, groups : array_like, optional
        For each row, the PE that it must be on and a label, or -1. Labels are whole numbers, and
        mean the same on all ranks.
    shared
        The keywords of `partmap.map_graph`: ``objective``, ``step``, ``steps``,
        ``migration_limit``, ``connected``, ``least``, ``allow_empty``, ``balance``, ``time_limit``
        and ``timeout``, the same on all ranks. ``threads`` is for the ranks that map a gathered or
        coarse graph, and is 1 by default.

    Returns
    -------
    Result
        Its `assignment` covers this rank's rows, and its metrics and `transfers` the whole graph.
    """
    started = time.perf_counter()
    with together(comm) as team:
        # These load Numba, which a program that only reorders its ranks need not wait for.
        from partmap.api.options import options_of
        from partmap.api.provenance import warn_of_limits
        from partmap.mpi.rows import checked_rows
        from partmap.mpi.rules import with_rules
        from partmap.mpi.settings import agreed

        own = {"preset": preset, "imbalance": imbalance, "seed": seed, "migration": migration}
        try:
            given = options_of(shared, **own)
        except TypeError as error:  # which would be taken for a fault of ours
            raise InputError(f"map_graph {error}") from None
        settings = agreed(team, machine, backend, initial is not None, given)
        rows = checked_rows(team, xadj, adjncy, vertex_weights, edge_weights, vertex_sizes)
        rows, doubts = with_rules(team, rows, settings, initial, fixed, groups)
        limit = settings.shared["time_limit"]
        result, is_spread, served, remark = _solve(
            team, rows, settings, backend, limit and started + limit
        )
    if settings.machine._ranks is not None:
        result = _by_rank(result, settings.machine._ranks)
    for doubt in doubts:  # only now, since a warning that is raised would pass for our own fault
        warn(doubt)
    if remark:
        warn(remark, RuntimeWarning)
    _warn_if_unbalanced(result, rows, settings)
    warn_of_limits(result, settings.given)
    told = {**settings.shared, "step": shared.get("step"), **result.settings}
    told |= {"least": settings.least}
    told |= {"preset": settings.preset, "imbalance": settings.imbalance, "seed": settings.seed}
    told |= {"machine": str(settings.machine), "ranks": team.size}
    told |= {"distribution": "spread" if is_spread else "gathered"}
    told |= {"backend": served} if served else {}
    return replace(result, seconds=time.perf_counter() - started, settings=told)


def _warn_if_unbalanced(result: Result, rows: Rows, settings: Settings) -> None:
    if result.balanced:
        return
    bounds = np.broadcast_to(settings.imbalance, len(result.imbalances))
    worst = int((np.array(result.imbalances) - bounds).argmax())
    what = f"the imbalance of weight {worst}" if len(bounds) > 1 else "its imbalance"
    has_rules = settings.shared["connected"] or rows.fixed is not None or rows.groups is not None
    cause = "no balanced way was found to keep the rules" if has_rules else TOO_UNEVEN
    warn_of_imbalance(what, result.imbalances[worst], bounds[worst], cause)


def _by_rank(result: Result, ranks: Array) -> Result:
    """The result with ranks in place of PEs."""
    from partmap.mpi.settings import renumbered

    raw = None if result.raw_assignment is None else ranks[result.raw_assignment]
    if (transfers := result.transfers) is not None:
        for end in "sender", "receiver":
            transfers[end] = renumbered(transfers[end], ranks)
        transfers.sort()
    loads = result.loads[np.argsort(ranks)]
    return replace(result, assignment=ranks[result.assignment], raw_assignment=raw, loads=loads)


class _Solution(NamedTuple):
    result: Result
    is_spread: bool
    backend: str | None = None  # that kept the graph spread
    warning: str | None = None


def _solve(
    team: Team, rows: Rows, settings: Settings, backend: str | None, due: float | None
) -> _Solution:
    from partmap.mpi.gathering import map_gathered
    from partmap.mpi.plain import map_plain
    from partmap.scheduler import workers

    is_small, reasons = rows.size <= presets.GATHERED or team.size == 1, ""
    # A backend that is named must be there, whatever the size.
    if backend or not (is_small or rows.old is not None):
        backend, reasons = backends.choose(team, backend, rows.size)
    try:
        if backend and settings.preset is None:
            return _Solution(map_plain(team, rows, settings, backend), True, backend)
        if is_small:
            return _Solution(map_gathered(team, rows, settings), False)
        if rows.old is not None or backend:
            spread = _connected if settings.shared["connected"] else _spread
            return spread(team, rows, settings, backend, due)
        advice = f"; to keep it spread, one of these is needed. {reasons}"
        remark = f"a graph of {rows.num_edges:,} edges was gathered on rank 0{advice}"
        return _Solution(map_gathered(team, rows, settings, advice), False, None, remark)
    finally:
        workers.shutdown()  # the solver needs the memory


def _connected(
    team: Team, rows: Rows, settings: Settings, backend: str | None, due: float | None
) -> _Solution:
    """Paths between fixed vertices or a group's members may be too fine for the coarse graph."""
    from partmap.mpi.gathering import fits, map_gathered

    found = []
    with team.forgiving(InputError):
        found.append(_spread(team, rows, settings, backend, due))
    has_paths = rows.fixed is not None or rows.groups is not None
    if found and (found[0].result.balanced or not has_paths or not team.bcast(0, fits(rows))):
        return found[0]
    advice = "; its blocks could not be connected while it was spread"
    remark = f"a graph of {rows.num_edges:,} edges was gathered on rank 0{advice}"
    found.append(_Solution(map_gathered(team, rows, settings, advice), False, None, remark))
    return min(found, key=lambda own: rank(own.result, own.result.cost))


def _spread(
    team: Team, rows: Rows, settings: Settings, backend: str | None, due: float | None
) -> _Solution:
    from partmap.mpi.multilevel import map_spread
    from partmap.mpi.rebalancing import rebalance_spread

    if rows.old is None:
        assert backend
        part, pes = map_spread(team, rows, settings, backend)
        return _Solution(part.finished(pes, settings, due), True, backend)
    fresh: list[_Solution] = []

    def afresh() -> Array:
        plain = settings.unpriced().changed(time_limit=None)
        fresh.append(_solve(team, replace(rows, old=None), plain, backend, None))
        return fresh[0].result.assignment

    result = rebalance_spread(team, rows, settings, backend, afresh, due)
    return fresh[0]._replace(result=result) if fresh else _Solution(result, True)
