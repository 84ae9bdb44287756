"""Map a graph whose rows are spread over the ranks of a running program."""

from __future__ import annotations

import hashlib
import time
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.balance import TOO_UNEVEN, warn_of_imbalance
from partmap.checks import Array, one_of, real_number, whole_number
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
) -> Result:
    """Give each vertex of a graph that is spread over ranks a PE. It is collective.

    Under a preset, a graph of up to about a million edges is gathered on rank 0. With PT-Scotch,
    ParMETIS or ParHIP, no rank holds the whole of a larger one. An error on any rank is raised on
    all.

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

    Returns
    -------
    Result
        Its `assignment` covers this rank's rows, and its metrics the whole graph.
    """
    started = time.perf_counter()
    with together(comm) as team:
        # These load Numba, which a program that only reorders its ranks need not wait for.
        from partmap.mpi.rows import checked_rows

        settings, ranks = _agreed(team, machine, preset, imbalance, seed, backend)
        rows = checked_rows(team, xadj, adjncy, vertex_weights, edge_weights)
        result, served, remark = _solve(team, rows, settings, backend)
    if ranks is not None:
        loads = result.loads[np.argsort(ranks)]
        raw = None if result.raw_assignment is None else ranks[result.raw_assignment]
        result = replace(
            result, assignment=ranks[result.assignment], raw_assignment=raw, loads=loads
        )
    if remark:
        warnings.warn(remark, RuntimeWarning, stacklevel=2)
    if not result.balanced:
        warn_of_imbalance("its imbalance", result.imbalance, settings.imbalance, TOO_UNEVEN, 2)
    told = {**result.settings, **vars(settings), "machine": str(settings.machine)}
    told |= {"ranks": team.size, "distribution": "spread" if served else "gathered"}
    told |= {"backend": served} if served else {}
    return replace(result, seconds=time.perf_counter() - started, settings=told)


def _solve(
    team: Team, rows: Rows, settings: Settings, backend: str | None
) -> tuple[Result, str | None, str | None]:
    """The result, the backend that kept the graph spread if one did, and a warning."""
    from partmap.mpi.gathering import map_gathered
    from partmap.mpi.multilevel import map_spread
    from partmap.mpi.plain import map_plain
    from partmap.scheduler import workers

    is_small, reasons = rows.size <= presets.GATHERED or team.size == 1, ""
    if backend or not is_small:  # a backend that is named must be there, whatever the size
        backend, reasons = backends.choose(team, backend, rows.size)
    try:
        if backend and settings.preset is None:
            return map_plain(team, rows, settings, backend), backend, None
        if is_small:
            return map_gathered(team, rows, settings), None, None
        if backend:
            return map_spread(team, rows, settings, backend), backend, None
        advice = f"; to keep it spread, one of these is needed. {reasons}"
        remark = f"a graph of {rows.num_edges:,} edges was gathered on rank 0{advice}"
        return map_gathered(team, rows, settings, advice), None, remark
    finally:
        workers.shutdown()  # the solver needs the memory


def _agreed(
    team: Team,
    machine: Machine | str | None,
    preset: str | None,
    imbalance: float,
    seed: int,
    backend: str | None,
) -> tuple[Settings, Array | None]:
    """The options, and the rank of each PE if the machine is the communicator."""
    from partmap.mpi.gathering import Settings

    machine = None if machine is None else as_machine(machine)
    if backend is not None:
        one_of(backend, "backend", backends.NAMES)
    elif preset is None:
        preset = "fast"
    own: dict[str, Any] = {
        "preset": None if preset is None else one_of(preset, "preset", presets.PRESETS),
        "imbalance": real_number(imbalance, "imbalance"),
        "seed": whole_number(seed, "seed"),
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
