"""The compact region of a graph that one rank refines, whatever rows it was given."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.distributed.rows import local_numbers, take_rows
from partmap.kernels.graphs.subgraphs import coarse_values
from partmap.mpi.rows import Coarse, Rows
from partmap.mpi.team import Route, Team
from partmap.multilevel.coarsening import coarsen
from partmap.multilevel.heavy_edges import moderated
from partmap.multilevel.levels import Level
from partmap.tuning import presets
from partmap.tuning.coarsening_plans import Coarsening


class LocalGraph:
    """`n` vertices, and after them the ghosts: their neighbours in other local graphs.

    The mapping stays with the ranks that gave the rows, and local graphs read and write it there.
    """

    def __init__(self, team: Team, rows: Rows, loads: Array, homes: Array, keys: Array) -> None:
        """Send each row to the rank in `homes`, which sorts its rows by `keys`."""
        leaving, counts = team.by_rank(homes)
        order = np.argsort(team.exchange(keys[leaving], counts)[0], kind="stable")
        degrees = team.exchange(np.diff(rows.xadj)[leaving], counts)[0]
        arc_counts = np.bincount(homes, np.diff(rows.xadj), team.size)

        def moved(values: Array) -> Array:
            arrived = team.exchange(take_rows(rows.xadj, values, leaving), arc_counts)[0]
            return take_rows(np.append(0, np.cumsum(degrees)), arrived, order)

        own = team.exchange(leaving + rows.starts[team.rank], counts)[0][order]
        self.n, self._team, self._num_rows = len(own), team, rows.n
        self.ids, heads = local_numbers(own, moved(rows.adjncy))
        self._own, self._all = Route(team, rows.starts, own), Route(team, rows.starts, self.ids)

        # A ghost's row is the arcs that lead to it, reversed.
        xadj, ghosts = np.append(0, np.cumsum(degrees[order])), len(self.ids) - self.n
        outward = np.flatnonzero(heads >= self.n)
        outward = outward[np.argsort(heads[outward], kind="stable")]
        ends = np.cumsum(np.bincount(heads[outward] - self.n, minlength=ghosts)) + len(heads)
        tails = (np.searchsorted(xadj, outward, "right") - 1).astype(np.int32)
        self.edge_weights = None if rows.edge_weights is None else moved(rows.edge_weights)
        self.unit = 1.0  # the edge weight that is 1 in `graph`
        if self.edge_weights is None:
            weights = np.ones(len(heads) + len(tails))
        else:
            weights = moderated(self.edge_weights, team.sum)
            self.unit = float(max(team.allgather(weights.max(initial=0))) or 1)
            weights = np.append(weights, weights[outward]) / self.unit
        loads = np.append(self._own.read(loads), np.zeros(ghosts, np.int64))
        self.graph = Csr(np.append(xadj, ends), np.append(heads, tails), loads, weights)

    def contracted(self, labels: Array, size: int, seed: int) -> Coarse:
        """The whole graph, with each local one shrunk to about `size` vertices within `labels`."""
        from scipy.sparse import csr_array

        graph, rng, ghosts = self.graph, np.random.default_rng(seed), len(self.ids) - self.n
        labels, clusters = labels.astype(np.int32), np.arange(graph.n, dtype=np.int32)
        labels[self.n :] = -1  # no edge joins two ghosts, so each stays alone, and at the end
        plan = Coarsening(2 * size + ghosts, clusters=size / 3, stall=presets.SPREAD_STALL)
        levels = coarsen(Level(graph).labelled(labels), plan, rng)
        for level in levels[1:]:
            assert level.clusters is not None
            graph, clusters = level.graph, level.clusters[clusters]
        n = graph.n - ghosts
        starts = self._team.starts(n)
        of_rows = self.written(clusters + starts[self._team.rank : self._team.rank + 1])
        names = coarse_values(self.read(of_rows), clusters, graph.n)
        arcs = slice(graph.xadj[n])
        parts = (
            graph.edge_weights[arcs].copy(),
            names[graph.adjncy[arcs]],
            graph.xadj[: n + 1].copy(),
        )
        matrix = csr_array(parts, shape=(n, starts[-1]))
        matrix.sum_duplicates()
        edges, loads = self._team.sum(matrix.nnz) // 2, graph.vertex_weights[:n]
        xadj = matrix.indptr.astype(np.int64)
        return Coarse(Rows(starts, edges, xadj, matrix.indices, loads, matrix.data), of_rows)

    def read(self, values: Array) -> Array:
        """The values of its vertices and ghosts, from those of each rank's rows."""
        return self._all.read(values)

    def written(self, values: Array) -> Array:
        """The values of this rank's rows, from those of each local graph."""
        own = np.empty(self._num_rows, values.dtype)
        self._own.write(own, values[: self.n])
        return own


def homes_by_block(team: Team, rows: Rows, blocks: Array, k: int) -> Array:
    """A rank gets whole blocks, or, if those are fewer than the ranks, a stretch of one."""
    ids = np.arange(rows.n) + rows.starts[team.rank]
    stretch = ids * team.size // max(1, rows.starts[-1]) if k < team.size else 0
    return (blocks.astype(np.int64) * team.size + stretch) // k
