"""Map a graph whose rows are spread over the ranks of a running program."""

from __future__ import annotations

import hashlib
import time
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from partmap.balance import TOO_UNEVEN, warn_of_imbalance
from partmap.checks import MAX_PES, Array, block_array, one_of, real_number, whole_number
from partmap.errors import InputError
from partmap.machine import Machine, as_machine
from partmap.mpi import backends
from partmap.mpi.team import Team, together
from partmap.result import Result
from partmap.tuning import presets

if TYPE_CHECKING:
    from partmap.mpi.gathering import Settings
    from partmap.mpi.rows import Rows


def map_graph(
    comm: Any,
    xadj: ArrayLike,
    adjncy: ArrayLike,
    machine: Machine | str | None = None,
    vertex_weights: ArrayLike | None = None,
    edge_weights: ArrayLike | None = None,
    preset: str | None = None,
    imbalance: float = 0.03,
    seed: int = 0,
    *,
    backend: str | None = None,
    initial: ArrayLike | None = None,
    migration: float | None = None,
    vertex_sizes: ArrayLike | None = None,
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
        One for each row, and one for each entry of `adjncy`.
    preset, imbalance, seed
        As for `partmap.map_graph`. They and the machine must be the same on all ranks. The default
        preset is ``"fast"``, unless a backend is named.
    backend : {"ptscotch", "parmetis", "parhip"}, optional
        Without a preset, the result is one run of it, with its balance repaired. Under a preset it
        helps to shrink a large graph, which by default the first that is installed does.
    initial : array_like, optional
        The old PE of each row, or -1 for a new vertex. It may name PEs that are gone. With
        `migration`, the default is this rank.
    migration : float, optional
        The price of moving one unit of data, as for `partmap.map_graph`. The default is 0 if any
        rank gives `initial`. Rebalancing always runs under a preset, and needs no backend.
    vertex_sizes : array_like, optional
        The data of each row. By default, a vertex's data is its weight.

    Returns
    -------
    Result
        Its `assignment` covers this rank's rows, and its metrics and `transfers` the whole graph.
    """
    started = time.perf_counter()
    with together(comm) as team:
        # These load Numba, which a program that only reorders its ranks need not wait for.
        from partmap.mpi.rows import checked_rows

        if any(team.allgather(initial is not None)) and migration is None:
            migration = 0
        settings, ranks = _agreed(team, machine, preset, imbalance, seed, backend, migration)
        rows = checked_rows(team, xadj, adjncy, vertex_weights, edge_weights, vertex_sizes)
        if migration is not None:
            rows = replace(rows, old=_old_pes(team, rows, initial, ranks))
        result, is_spread, served, remark = _solve(team, rows, settings, backend)
    result = result if ranks is None else _by_rank(result, ranks)
    if remark:
        warnings.warn(remark, RuntimeWarning, stacklevel=2)
    if not result.balanced:
        warn_of_imbalance("its imbalance", result.imbalance, settings.imbalance, TOO_UNEVEN, 2)
    told = {**result.settings, **vars(settings), "machine": str(settings.machine)}
    told |= {"ranks": team.size, "distribution": "spread" if is_spread else "gathered"}
    told |= {"backend": served} if served else {}
    return replace(result, seconds=time.perf_counter() - started, settings=told)


def _old_pes(team: Team, rows: Rows, initial: ArrayLike | None, ranks: Array | None) -> Array:
    given = np.full(rows.n, team.rank) if initial is None else initial
    old = block_array(given, "initial", rows.n, MAX_PES, start=-1).astype(np.int32)
    return old if ranks is None else _renumbered(old, np.argsort(ranks))


def _renumbered(blocks: Array, names: Array) -> Array:
    """New vertices, and blocks that are gone, keep their numbers."""
    is_known = (blocks >= 0) & (blocks < len(names))
    return np.where(is_known, names[blocks.clip(0, len(names) - 1)], blocks).astype(np.int32)


def _by_rank(result: Result, ranks: Array) -> Result:
    """The result with ranks in place of PEs."""
    raw = None if result.raw_assignment is None else ranks[result.raw_assignment]
    if (transfers := result.transfers) is not None:
        for end in "sender", "receiver":
            transfers[end] = _renumbered(transfers[end], ranks)
        transfers.sort()
    loads = result.loads[np.argsort(ranks)]
    return replace(result, assignment=ranks[result.assignment], raw_assignment=raw, loads=loads)


class _Solution(NamedTuple):
    result: Result
    is_spread: bool
    backend: str | None = None  # that kept the graph spread
    warning: str | None = None


def _solve(team: Team, rows: Rows, settings: Settings, backend: str | None) -> _Solution:
    from partmap.mpi.gathering import map_gathered
    from partmap.mpi.multilevel import map_spread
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
        if rows.old is not None:
            return _rebalanced(team, rows, settings, backend)
        if backend:
            return _Solution(map_spread(team, rows, settings, backend), True, backend)
        advice = f"; to keep it spread, one of these is needed. {reasons}"
        remark = f"a graph of {rows.num_edges:,} edges was gathered on rank 0{advice}"
        return _Solution(map_gathered(team, rows, settings, advice), False, None, remark)
    finally:
        workers.shutdown()  # the solver needs the memory


def _rebalanced(team: Team, rows: Rows, settings: Settings, backend: str | None) -> _Solution:
    from partmap.mpi.rebalancing import rebalance_spread

    fresh: list[_Solution] = []

    def afresh(unplaced: Rows) -> Array:
        fresh.append(_solve(team, unplaced, settings, backend))
        return fresh[0].result.assignment

    result = rebalance_spread(team, rows, settings, afresh)
    return fresh[0]._replace(result=result) if fresh else _Solution(result, True)


def _agreed(
    team: Team,
    machine: Machine | str | None,
    preset: str | None,
    imbalance: float,
    seed: int,
    backend: str | None,
    migration: float | None,
) -> tuple[Settings, Array | None]:
    """The options, and the rank of each PE if the machine is the communicator."""
    from partmap.mpi.gathering import Settings

    machine = None if machine is None else as_machine(machine)
    if backend is not None:
        one_of(backend, "backend", backends.NAMES)
    if preset is None and (backend is None or migration is not None):
        preset = "fast"
    own: dict[str, Any] = {
        "preset": None if preset is None else one_of(preset, "preset", presets.PRESETS),
        "imbalance": real_number(imbalance, "imbalance"),
        "seed": whole_number(seed, "seed"),
        "migration": None if migration is None else real_number(migration, "migration"),
    }
    shown = (
        {"backend": backend}
        | own
        | {"machine": machine and f"{machine} (checksum {_checksum(machine)})"}
    )
    first = team.bcast(0, shown)
    if name := next((name for name in shown if shown[name] != first[name]), None):
        raise InputError(f"{name} is {shown[name]}, but {first[name]} on rank 0")
    if machine is not None:
        return Settings(machine, **own), None
    nodes = team.nodes()
    sizes = np.unique(nodes, return_counts=True)[1].tolist()
    machine = Machine.tree(sizes, [1, 10]) if len(sizes) > 1 else Machine.hierarchy(sizes)
    return Settings(machine, **own), np.argsort(nodes, kind="stable").astype(np.int32)


def _checksum(machine: Machine) -> str:
    """Of the numbers that describe a machine. Its name leaves out speeds and uneven shapes."""
    digest = hashlib.blake2s(digest_size=4)
    for value in vars(machine).values():
        for part in value if isinstance(value, list) else [value]:
            if isinstance(part, np.ndarray):
                digest.update(part.astype(np.float64).tobytes())
    return digest.hexdigest()
