"""Shrink a graph across the ranks, until one rank can map it."""

from __future__ import annotations

import contextlib
import functools
from dataclasses import replace
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.kernels.distributed.rows import take_rows
from partmap.mpi.backends import running
from partmap.mpi.backends.library import Goal, Library, Share
from partmap.mpi.backends.ptscotch import PtScotch
from partmap.mpi.local_graph import LocalGraph
from partmap.mpi.rows import Coarse, Rows
from partmap.mpi.settings import Settings
from partmap.mpi.team import Route, Team
from partmap.multilevel.coarsening import shrink
from partmap.multilevel.instance import Instance
from partmap.scheduler.seeds import derive
from partmap.tuning import presets


def coarsen(
    team: Team, library: Library, rows: Rows, settings: Settings, edges: int, least: int
) -> Coarse:
    """Leave about `edges` edges, but `least` vertices. Vertex weights and rules play no part."""
    rows = Rows(rows.starts, rows.num_edges, rows.xadj, rows.adjncy, None, rows.edge_weights)
    seed = derive(settings.seed, "coarsen")
    if isinstance(library, PtScotch):
        return _matched(team, library, rows, edges, least, seed)
    # A library that cannot coarsen gives each rank a compact part, which it shrinks alone.
    work = replace(rows, vertex_weights=np.diff(rows.xadj) + 2)
    goal = Goal(np.full(team.size, 1 / team.size), presets.LEAST_SLACK, seed, is_rough=True)
    homes = running.partition(team, library, work, goal)
    local, plain = LocalGraph(team, rows, homes, homes), settings.changed(balance="weight")
    instance = Instance.of(local.problem(replace(plain, imbalance=0)))
    return local.contracted(
        replace(instance, connected=False), None, vertices_for(rows, edges, least), seed
    )


def vertices_for(rows: Rows, edges: int, least: int) -> int:
    """To aim at, where each rank shrinks its own part. Up to twice as many are left."""
    return int(max(least, edges * int(rows.starts[-1]) / (2 * rows.size)))


class Dgraph:
    """A graph of PT-Scotch's, to be closed after use."""

    def __init__(self, team: Team, library: PtScotch) -> None:
        self.team, self.library, self.stack = team, library, contextlib.ExitStack()
        self.integer = np.dtype(f"int{library.bits}")
        self.handle = library.new("dgraph", self.stack, team.comm)
        self._borrowed: Share | None = None

    def close(self) -> None:
        self.stack.close()
        self._borrowed = None

    def build(self, rows: Rows) -> None:
        self._borrowed = running.share_of(self.team, self.library, rows)
        self.team.roll_call()
        self.library.build(self.handle, self._borrowed)

    def match(self, coarse: Dgraph, seed: int) -> Array | None:
        """Fill `coarse`, and return the pair of vertices here that each of its own stands for."""
        pairs = np.empty((self.sizes()[0] + 1, 2), self.integer)
        with contextlib.ExitStack() as stack:
            seeded = self.library.seeded(self.handle, self.team.comm, seed, stack)
            arguments = seeded, 0, presets.SPREAD_STALL, 0, coarse.handle
            self.team.roll_call()
            stalled = self.library.call(
                "dgraphCoarsen", *arguments, self.library.integers(pairs), fine=1
            )
        return None if any(self.team.allgather(stalled)) else pairs[: coarse.sizes()[0]]

    def _data(self) -> tuple[Any, Any]:
        ffi = self.library.ffi
        n, a, null = ffi.new("idx_t[3]"), ffi.new("idx_t*[4]"), ffi.NULL
        vertices = n + 1, n, null, null, a, a + 1, null, null
        arcs = n + 2, null, null, a + 2, null, a + 3
        self.library.call("dgraphData", self.handle, null, *vertices, *arcs, null)
        return n, a

    def sizes(self) -> tuple[int, int, int]:
        """The rank's vertices, and the vertices and edges of all."""
        own, vertices, arcs = self._data()[0]
        return own, vertices, arcs // 2

    @functools.cached_property
    def n(self) -> int:
        return self.sizes()[1]

    def rows(self) -> Rows:
        (n, _, arcs), pointers = self._data()

        def copied(i: int, size: int) -> Array:
            memory = self.library.ffi.buffer(pointers[i], size * self.integer.itemsize)
            return np.frombuffer(memory if size else b"", self.integer).astype(np.int64)

        # Its rows may have gaps between them.
        bounds = np.column_stack([copied(0, n), copied(1, n)]).ravel()
        span, own = int(bounds.max(initial=0)), np.arange(0, 2 * n, 2)
        xadj = np.append(0, np.cumsum(np.diff(bounds)[own]))
        adjncy, weights = (take_rows(bounds, copied(i, span), own) for i in (2, 3))
        return Rows(self.team.starts(n), arcs // 2, xadj, adjncy, None, weights)


def _matched(
    team: Team, library: PtScotch, rows: Rows, edges: int, least: int, seed: int
) -> Coarse:
    """PT-Scotch matches vertices across the ranks, again and again. Levels are not kept."""
    starts, clusters = rows.starts, np.arange(rows.n) + rows.starts[team.rank]

    def scheme(fine: Dgraph) -> Dgraph | None:
        nonlocal starts, clusters
        own, *totals = fine.sizes()
        coarse = stack.enter_context(contextlib.closing(Dgraph(team, library)))
        if max(totals) <= edges or (pairs := fine.match(coarse, seed)) is None:
            return None
        fine.close()
        coarse_starts, images = team.starts(len(pairs)), np.empty(own, np.int64)
        numbers = np.arange(len(pairs)).repeat(2) + coarse_starts[team.rank]
        Route(team, starts, pairs.ravel().astype(np.int64)).write(images, numbers)
        clusters, starts = Route(team, starts, clusters).read(images), coarse_starts
        return coarse

    with contextlib.ExitStack() as stack:
        finest = stack.enter_context(contextlib.closing(Dgraph(team, library)))
        finest.build(rows)
        levels = shrink(finest, 2 * least - 1, scheme)
        return Coarse(rows if len(levels) == 1 else levels[-1].rows(), clusters)
