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
from partmap.mpi import ptscotch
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
    preset: str = "fast",
    imbalance: float = 0.03,
    seed: int = 0,
) -> Result:
    """Give each vertex of a graph that is spread over ranks a PE. It is collective.

    A graph of up to about a million edges is gathered on rank 0. With PT-Scotch, no rank holds the
    whole of a larger one. An error on any rank is raised on all.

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
        As for `partmap.map_graph`. They and the machine must be the same on all ranks.

    Returns
    -------
    Result
        Its `assignment` covers this rank's rows, and its metrics the whole graph.
    """
    started = time.perf_counter()
    with together(comm) as team:
        # These load Numba, which a program that only reorders its ranks need not wait for.
        from partmap.mpi.rows import checked_rows

        settings, ranks = _agreed(team, machine, preset, imbalance, seed)
        rows = checked_rows(team, xadj, adjncy, vertex_weights, edge_weights)
        result, method, remark = _solve(team, rows, settings)
    if ranks is not None:
        loads = result.loads[np.argsort(ranks)]
        result = replace(result, assignment=ranks[result.assignment], loads=loads)
    if remark:
        warnings.warn(remark, RuntimeWarning, stacklevel=2)
    if not result.balanced:
        warn_of_imbalance("its imbalance", result.imbalance, settings.imbalance, TOO_UNEVEN, 2)
    told = {**result.settings, **vars(settings), "machine": str(settings.machine)}
    told |= {"ranks": team.size, "distribution": method}
    return replace(result, seconds=time.perf_counter() - started, settings=told)


def _solve(team: Team, rows: Rows, settings: Settings) -> tuple[Result, str, str | None]:
    """The result, how it was made, and a warning."""
    from partmap.mpi.coarsening import NARROW_EDGES
    from partmap.mpi.gathering import map_gathered
    from partmap.mpi.multilevel import map_spread
    from partmap.scheduler import workers

    size = max(rows.num_edges, int(rows.starts[-1]))
    try:
        if size <= presets.GATHERED or team.size == 1:
            return map_gathered(team, rows, settings), "gathered", None
        library = ptscotch.locate(wide=size > NARROW_EDGES)
        if all(team.allgather(library is not None)) and library:
            return map_spread(team, rows, settings, library), "spread", None
        remark = (
            f"a graph of {rows.num_edges:,} edges was gathered on rank 0; "
            f"to keep it spread, {ptscotch.ADVICE}"
        )
        return map_gathered(team, rows, settings, f"; {ptscotch.ADVICE}"), "gathered", remark
    finally:
        workers.shutdown()  # the solver needs the memory


def _agreed(
    team: Team, machine: Machine | str | None, preset: str, imbalance: float, seed: int
) -> tuple[Settings, Array | None]:
    """The options, and the rank of each PE if the machine is the communicator."""
    from partmap.mpi.gathering import Settings

    machine = None if machine is None else as_machine(machine)
    own: dict[str, Any] = {
        "preset": one_of(preset, "preset", presets.PRESETS),
        "imbalance": real_number(imbalance, "imbalance"),
        "seed": whole_number(seed, "seed"),
    }
    shown = own | {"machine": machine and f"{machine} (checksum {_checksum(machine)})"}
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
