"""One run of a named backend across the ranks, repaired and scored."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap.errors import CapabilityError
from partmap.mpi import backends
from partmap.mpi.backends import running
from partmap.mpi.backends.library import Goal
from partmap.mpi.local_graph import LocalGraph, homes_by_block
from partmap.mpi.refining import Part
from partmap.mpi.rows import Rows
from partmap.mpi.settings import Settings
from partmap.mpi.team import Team
from partmap.result import Result
from partmap.scheduler.seeds import derive
from partmap.tuning import presets


def map_plain(team: Team, rows: Rows, settings: Settings, backend: str) -> Result:
    """Block b goes to PE b, since none of the libraries can map onto a machine's distances."""
    loads = rows.loads(settings.shared["balance"])
    asked = {"fixed": rows.fixed is not None, "groups": rows.groups is not None}
    asked |= {"connected": settings.shared["connected"], "several weights": loads.ndim > 1}
    asked |= {f"the objective {(name := settings.shared['objective'])}": name != "cut"}
    if what := next(filter(asked.get, asked), None):
        text = f"{what} cannot apply to a plain run of {backend}; name a preset as well"
        raise team.refuse(CapabilityError(text))
    speeds = settings.machine.speeds / settings.machine.speeds.max()
    imbalance = float(np.min(settings.imbalance))
    goal = Goal(speeds / speeds.sum(), imbalance, derive(settings.seed, "plain"))
    has_loads = rows.vertex_weights is not None or settings.shared["balance"] == "degree"
    with backends.opened(backend, team.mpi, rows.size) as library:
        weighed = replace(rows, vertex_weights=loads if has_loads else None)
        raw = running.partition(team, library, weighed, goal)
    layouts = [homes_by_block(team, raw)]
    if rows.size <= presets.GATHERED:
        layouts.append(np.zeros_like(raw))  # uneven weights pack better if one rank sees them all
    for homes in layouts:
        local = LocalGraph(team, rows, homes, raw)
        part = Part.of(local, local.problem(settings))
        pes = part.instance.repair(local.read(raw))
        if not part.instance.refiner().evaluate(part.instance.level, pes).overload:
            break
    return replace(part.scored([pes], part.instance), raw_assignment=raw)
