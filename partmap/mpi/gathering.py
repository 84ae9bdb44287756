"""Bring a whole graph to a few ranks, and map it there."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from partmap.api.mapping import map_graph
from partmap.checks import MAX_VERTICES, Array
from partmap.errors import BalanceWarning, CapabilityError, InputWarning
from partmap.graph import Graph
from partmap.mpi.rows import Rows
from partmap.mpi.settings import Settings
from partmap.mpi.team import Team
from partmap.result import Result
from partmap.scheduler.memory import available_memory
from partmap.tuning import presets


class Whole(NamedTuple):
    """A graph on one rank, with the rules' columns."""

    graph: Graph
    old: Array | None = None
    fixed: Array | None = None
    groups: Array | None = None

    def mapped(self, settings: Settings) -> Result:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BalanceWarning)  # all ranks warn, in the end
            warnings.simplefilter("ignore", InputWarning)
            return map_graph(
                self.graph,
                settings.machine,
                settings.preset,
                settings.imbalance,
                seed=settings.seed,
                initial=self.old,
                fixed=self.fixed,
                groups=self.groups,
                reproducible=not settings.shared["time_limit"],
                **settings.shared,
            )

    def mapped_as_clusters(self, settings: Settings) -> Result:
        """By J alone. Clusters get room for one more, or packing would scatter them."""
        weights = self.graph.vertex_weights.astype(np.float64)
        grain = weights.max(axis=0, initial=0) / weights.sum(axis=0).clip(1e-300)
        room = np.minimum(grain * settings.machine.num_pes, presets.LEAST_SLACK)
        settings = settings.changed(objective="cut", balance="weight", time_limit=None)
        return self.mapped(
            replace(settings, imbalance=np.maximum(settings.imbalance, room).tolist())
        )


def fits(rows: Rows) -> bool:
    """Whether this rank could map the whole graph."""
    return rows.starts[-1] <= MAX_VERTICES and _bytes_for(rows) <= available_memory()


def _bytes_for(rows: Rows) -> int:
    return presets.BYTES_GATHERED * (int(rows.starts[-1]) + rows.num_edges)


def gather(team: Team, rows: Rows, root: int = 0, advice: str = "") -> Whole | None:
    """The whole graph on `root`, if it fits there."""
    if team.rank == root and not fits(rows):
        n, needed = int(rows.starts[-1]), _bytes_for(rows)
        raise CapabilityError(
            f"{n:,} vertices and {rows.num_edges:,} edges take about {needed / 2**30:.1f} GiB, "
            f"which is more than one rank has{advice}"
        )
    degrees, adjncy = (
        team.gather(own, root) for own in (np.diff(rows.xadj), rows.adjncy.astype(np.int32))
    )
    columns = (
        rows.vertex_weights,
        rows.edge_weights,
        rows.vertex_sizes,
        rows.old,
        rows.fixed,
        rows.groups,
    )
    loads, weights, sizes, *rules = (
        None if own is None else team.gather(own, root) for own in columns
    )
    if team.rank != root:
        return None
    xadj = np.append(0, np.cumsum(degrees))
    return Whole(Graph.from_csr(xadj, adjncy, loads, weights, vertex_sizes=sizes), *rules)


def map_gathered(team: Team, rows: Rows, settings: Settings, advice: str = "") -> Result:
    whole, summary = gather(team, rows, advice=advice), None
    pes: Array = np.zeros(0, np.int32)
    if whole is not None:
        result = whole.mapped(settings)
        summary, pes = replace(result, assignment=pes, raw_assignment=None), result.assignment
    return replace(
        team.bcast(0, summary), assignment=team.scatter(pes.astype(np.int32), rows.starts)
    )
