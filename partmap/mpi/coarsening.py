"""Shrink a graph across the ranks with PT-Scotch, until one rank can map it."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.errors import CapabilityError
from partmap.kernels.distributed.rows import take_rows
from partmap.mpi.ptscotch import VARIABLE, Library
from partmap.mpi.rows import Coarse, Rows
from partmap.mpi.team import Route, Team
from partmap.multilevel.coarsening import coarsening
from partmap.scheduler.task import inline
from partmap.tuning import presets

NARROW_EDGES = 2**29  # the most that a build with 32-bit integers is given
_DETERMINISTIC = 0  # SCOTCH_OPTIONNUMDETERMINISTIC
_FINEST_WEIGHT = 2**20  # edge weights are rounded to this share of the mean, if integers allow


class Dgraph:
    """A graph of PT-Scotch's, to be closed after use."""

    def __init__(self, team: Team, library: Library) -> None:
        self.team, self.library, self.stack = team, library, contextlib.ExitStack()
        self.integer = np.dtype(f"int{library.bits}")
        self.handle = library.new("dgraph", self.stack, team.comm)
        self._borrowed: list[Any] = []

    def close(self) -> None:
        self.stack.close()
        self._borrowed.clear()

    def build(self, rows: Rows) -> None:
        if self.library.bits < 64 and max(rows.num_edges, rows.starts[-1]) > NARROW_EDGES:
            raise CapabilityError(
                f"this graph needs a PT-Scotch with 64-bit integers; set {VARIABLE} to one"
            )
        arrays = rows.xadj, rows.adjncy, self._edge_weights(rows)
        self._borrowed = [
            self.library.pointer(None if a is None else a.astype(self.integer, copy=False))
            for a in arrays
        ]
        (xadj, adjncy, weights), null = self._borrowed, self.library.ffi.NULL
        vertices = rows.n, rows.n, xadj, null, null, null
        arcs = len(rows.adjncy), len(rows.adjncy), adjncy, null, weights
        self.team.roll_call()
        self.library.call("dgraphBuild", self.handle, 0, *vertices, *arcs)

    def _edge_weights(self, rows: Rows) -> Array | None:
        """Whole, positive and with a sum that fits."""
        if rows.edge_weights is None:
            return None
        total = self.team.sum(float(rows.edge_weights.sum(dtype=np.float64))) or 1.0
        room = min(2.0 ** (self.library.bits - 3), 2.0 * rows.num_edges * _FINEST_WEIGHT)
        return np.rint(rows.edge_weights / total * room).clip(1)

    def seeded(self, seed: int, stack: contextlib.ExitStack) -> Any:
        """The graph with one thread and random numbers of its own, which spares the solver's."""
        call, context = self.library.call, self.library.new("context", stack)
        call("contextOptionSetNum", context, _DETERMINISTIC, 1)
        call("contextRandomClone", context)
        call("contextRandomSeed", context, seed)
        call("contextThreadSpawn", context, 1, self.library.ffi.NULL)
        bound = self.library.new("dgraph", stack, self.team.comm)
        call("contextBindDgraph", context, self.handle, bound)
        return bound

    def match(self, coarse: Dgraph, seed: int) -> Array | None:
        """Fill `coarse`, and return the pair of vertices here that each of its own stands for."""
        pairs = np.empty((self.sizes()[0] + 1, 2), self.integer)
        with contextlib.ExitStack() as stack:
            arguments = self.seeded(seed, stack), 0, presets.SPREAD_STALL, 0, coarse.handle
            self.team.roll_call()
            stalled = self.library.call(
                "dgraphCoarsen", *arguments, self.library.pointer(pairs), fine=1
            )
        return None if any(self.team.allgather(stalled)) else pairs[: coarse.sizes()[0]]

    def _data(self) -> tuple[Any, Any]:
        ffi, kind = self.library.ffi, f"int{self.library.bits}_t"
        n, a, null = ffi.new(f"{kind}[3]"), ffi.new(f"{kind}*[4]"), ffi.NULL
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


def coarsen(team: Team, library: Library, rows: Rows, edges: int, least: int, seed: int) -> Coarse:
    """Match until about `edges` edges are left, but leave `least` vertices. Levels are not kept."""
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
        levels = inline(coarsening(finest, 2 * least - 1, scheme, stall=1))  # `match` judges that
        return Coarse(rows if len(levels) == 1 else levels[-1].rows(), clusters)
