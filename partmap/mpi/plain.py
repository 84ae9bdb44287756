"""One run of a named backend across the ranks, repaired and scored."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap.mpi import backends
from partmap.mpi.backends import running
from partmap.mpi.backends.library import Goal
from partmap.mpi.gathering import Settings
from partmap.mpi.local_graph import LocalGraph, homes_by_block
from partmap.mpi.refining import SpreadRefiner, whole_loads
from partmap.mpi.rows import Rows
from partmap.mpi.scoring import scored
from partmap.mpi.team import Team
from partmap.result import Result
from partmap.scheduler.seeds import derive
from partmap.tuning import presets


def map_plain(team: Team, rows: Rows, settings: Settings, backend: str) -> Result:
    """Block b goes to PE b, since none of the libraries can map onto a machine's distances."""
    speeds = settings.machine.speeds / settings.machine.speeds.max()
    goal = Goal(speeds / speeds.sum(), settings.imbalance, derive(settings.seed, "plain"))
    with backends.opened(backend, team.mpi, rows.size) as library:
        raw = running.partition(team, library, rows, goal)
    loads, refiner = whole_loads(team, rows, settings)
    layouts = [homes_by_block(team, rows, raw, len(speeds))]
    if rows.size <= presets.GATHERED:
        layouts.append(np.zeros_like(raw))  # uneven weights pack better if one rank sees them all
    for homes in layouts:
        local = LocalGraph(team, rows, loads, homes, raw)
        spread = SpreadRefiner(team, local, refiner)
        pes = spread.raise_floors(spread.repair(raw))
        if not any(spread.rank(pes)[:2]):
            break
    return replace(scored(team, rows, local, pes, settings), raw_assignment=raw)
