"""Bring a whole graph to a few ranks, and map it there."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from partmap.api.mapping import map_graph
from partmap.checks import MAX_VERTICES, Array
from partmap.errors import BalanceWarning, CapabilityError, InputWarning
from partmap.graph import Graph
from partmap.machine import Machine
from partmap.metrics.migration import priced
from partmap.mpi.rows import Rows
from partmap.mpi.team import Team
from partmap.result import Result
from partmap.scheduler.memory import available_memory
from partmap.tuning import presets


@dataclass(frozen=True)
class Settings:
    """The options that all ranks agree on."""

    machine: Machine
    preset: str | None  # None for a plain run of a backend
    imbalance: float
    seed: int
    least: float = presets.LEAST
    migration: float | None = None

    @property
    def effort(self) -> presets.Spread:
        assert self.preset is not None
        return presets.PRESETS[self.preset].spread

    def map(self, graph: Graph, old: Array | None = None, is_coarse: bool = False) -> Result:
        """Map on this rank alone. Clusters get room for one more, or packing would scatter them."""
        weights, imbalance = graph.vertex_weights, self.imbalance
        if is_coarse and weights.any():
            grain = float(weights.max()) / float(weights.sum()) * self.machine.num_pes
            imbalance = max(imbalance, min(grain, presets.LEAST_SLACK))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BalanceWarning)  # all ranks warn, in the end
            warnings.simplefilter("ignore", InputWarning)  # that clusters miss the floor
            settings = self.preset, imbalance, 1, self.seed
            return map_graph(
                graph,
                self.machine,
                *settings,
                initial=old,
                migration=None if old is None else self.migration,
                least=self.least,
                reproducible=True,
            )

    def total(self, result: Result) -> Any:
        """J, with the price of the data that moves."""
        assert result.cost is not None
        if result.transfers is None or not self.migration:
            return result.cost
        return result.cost + 2 * self.migration * priced(result.transfers, self.machine)


def gather(team: Team, rows: Rows, root: int = 0, advice: str = "") -> Graph | None:
    """The whole graph on `root`, if it fits there."""
    n = int(rows.starts[-1])
    needed = presets.BYTES_GATHERED * (n + rows.num_edges)
    if team.rank == root and (n > MAX_VERTICES or needed > available_memory()):
        raise CapabilityError(
            f"{n:,} vertices and {rows.num_edges:,} edges take about {needed / 2**30:.1f} GiB, "
            f"which is more than one rank has{advice}"
        )
    degrees, adjncy, loads, weights, sizes = (
        None if column is None else team.gather(column, root)
        for column in (
            np.diff(rows.xadj),
            rows.adjncy.astype(np.int32),
            rows.vertex_weights,
            rows.edge_weights,
            rows.vertex_sizes,
        )
    )
    if team.rank != root or degrees is None or adjncy is None:
        return None
    return Graph.from_csr(
        np.append(0, np.cumsum(degrees)), adjncy, loads, weights, vertex_sizes=sizes
    )


def gather_old(team: Team, rows: Rows, root: int = 0) -> Array | None:
    return None if rows.old is None else team.gather(rows.old, root)


def map_gathered(team: Team, rows: Rows, settings: Settings, advice: str = "") -> Result:
    graph, old, summary = gather(team, rows, advice=advice), gather_old(team, rows), None
    pes: Array = np.zeros(0, np.int32)
    if graph is not None:
        result = settings.map(graph, old)
        summary, pes = replace(result, assignment=pes, raw_assignment=None), result.assignment
    own = team.exchange(pes.astype(np.int32), np.diff(rows.starts) * (team.rank == 0))[0]
    return replace(team.bcast(0, summary), assignment=own)
