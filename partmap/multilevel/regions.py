"""A level in compact parts with ghosts, which are searched side by side.

The search sees only `Regions`. `ThreadRegions` serves it with the threads of one process, and
`RankRegions` with the ranks of a job, which hold one region each.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from partmap import loops
from partmap.checks import Array
from partmap.kernels.graphs.ghosts import with_ghosts
from partmap.kernels.graphs.subgraphs import group
from partmap.multilevel.levels import Level

T = TypeVar("T")


class Region(NamedTuple):
    level: Level  # its own vertices, and then its ghosts, which weigh nothing
    own: int  # how many vertices are its own
    number: int  # among all regions, wherever they are held


class Regions(Protocol):
    """Every process makes the same calls in the same order, as each may be a collective one.

    A vector has an entry for each vertex of this process's level. A list has an item for each of
    the regions that it holds.
    """

    count: int  # in all processes
    held: Sequence[Region]

    def map(self, function: Callable[..., T], *lists: Sequence[Any]) -> list[T]:
        """Call ``function(region, *its items)`` for each region, side by side."""

    def sum(self, arrays: Sequence[Any]) -> Array:
        """Add up one array from each region of all processes."""

    def sums_before(self, arrays: Sequence[Array]) -> list[Array]:
        """For each region, the sum of the arrays of all regions with lower numbers."""

    def gather(self, items: Sequence[T]) -> list[T]:
        """The items of the regions of all processes, in order."""

    def read(self, region: Region, vector: Array) -> Array:
        """The entries of its own vertices and its ghosts. Call it within `map`."""

    def write(self, region: Region, values: Array, vector: Array) -> None:
        """Store the values of its own vertices. Call it within `map`, and read them in the next."""


class ThreadRegions:
    """Without `labels`, the level itself is the one region."""

    def __init__(self, level: Level, labels: Array | None = None) -> None:
        self.held: Sequence[Region] = [Region(level, level.n, 0)]
        self._ids: Sequence[Array | slice] = [slice(None)]
        if labels is not None:
            self._cut_out(level, labels)
        self.count = len(self.held)

    def _cut_out(self, level: Level, labels: Array) -> None:
        starts, members = group(labels, int(labels.max()) + 1)
        parts = [part for part in np.split(members, starts[1:-1]) if len(part)]
        equal_edges = level.graph.has_equal_edges

        def cut_out(number: int, own: Array) -> tuple[Region, Array]:
            graph, ids = with_ghosts(level.graph, own, level.rings, equal_edges)
            return Region(level.part(graph, ids, len(own)), len(own), number), ids

        self.held, self._ids = zip(
            *loops.run("regions", cut_out, range(len(parts)), parts), strict=True
        )

    def map(self, function: Callable[..., T], *lists: Sequence[Any]) -> list[T]:
        return loops.run("refine", function, self.held, *lists)

    def sum(self, arrays: Sequence[Any]) -> Array:
        return np.sum(arrays, axis=0)

    def sums_before(self, arrays: Sequence[Array]) -> list[Array]:
        table = np.array(arrays)
        return list(table.cumsum(axis=0) - table)

    def gather(self, items: Sequence[T]) -> list[T]:
        return list(items)

    def read(self, region: Region, vector: Array) -> Array:
        ids = self._ids[region.number]
        return vector.copy() if isinstance(ids, slice) else vector.take(ids)

    def write(self, region: Region, values: Array, vector: Array) -> None:
        ids = self._ids[region.number]
        vector[ids if isinstance(ids, slice) else ids[: region.own]] = values[: region.own]


class RankRegions:
    """The region of this process is its part of the level, which has its ghosts already."""

    def __init__(self, level: Level) -> None:
        self._halo, self.count = level.halo, level.halo.size
        self.held: Sequence[Region] = [Region(level, level.own, level.halo.rank)]

    def map(self, function: Callable[..., T], *lists: Sequence[Any]) -> list[T]:
        return list(map(function, self.held, *lists))

    def sum(self, arrays: Sequence[Any]) -> Array:
        return self._halo.sum(np.asarray(arrays[0]))

    def sums_before(self, arrays: Sequence[Array]) -> list[Array]:
        return [self._halo.sum_before(arrays[0])]

    def gather(self, items: Sequence[T]) -> list[T]:
        return self._halo.allgather(items[0])

    def read(self, region: Region, vector: Array) -> Array:
        return self._halo.refreshed(vector)

    def write(self, region: Region, values: Array, vector: Array) -> None:
        vector[:] = values


def undivided(level: Level) -> Regions:
    """One region for each process."""
    return RankRegions(level) if level.halo else ThreadRegions(level)
