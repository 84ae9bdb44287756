"""The compact part of a graph that one rank searches, whatever rows it was given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap.api.options import migration_terms
from partmap.balance import balances_of
from partmap.checks import Array
from partmap.graph import Graph
from partmap.graph.csr import Csr
from partmap.kernels.distributed.rows import local_numbers
from partmap.kernels.graphs.borders import pieces_of
from partmap.kernels.graphs.subgraphs import coarse_values, contract
from partmap.migration import Migration
from partmap.mpi.groups import Groups
from partmap.mpi.halo import RankHalo
from partmap.mpi.rows import Coarse, Rows
from partmap.mpi.settings import Settings
from partmap.mpi.team import Route, Team
from partmap.multilevel.coarsening import coarsen
from partmap.multilevel.instance import Instance
from partmap.multilevel.levels import Level, overlay
from partmap.problem import Problem
from partmap.tuning import coarsening_plans, presets


class LocalGraph:
    """`n` vertices, and after them `rings` of ghosts: the vertices around them.

    The mapping stays with the ranks that gave the rows, and local graphs read and write it there.
    """

    def __init__(self, team: Team, rows: Rows, homes: Array, keys: Array, rings: int = 1) -> None:
        """Each row goes to the rank in `homes`, which sorts its rows by `keys`."""
        leaving, counts = team.by_rank(homes)
        order = np.argsort(team.exchange(keys[leaving], counts)[0], kind="stable")
        ids = team.exchange(leaving + rows.starts[team.rank], counts)[0][order]
        self.n, self.rings, self.team, self._rows = len(ids), rings, team, rows
        self._own = route = Route(team, rows.starts, ids)
        for ring in range(rings):
            route = Route(team, rows.starts, ids) if ring else route
            xadj, global_heads, weights = route.read_rows(rows.xadj, rows.adjncy, rows.edge_weights)
            ids, heads = local_numbers(ids, np.asarray(global_heads))
        self._adjacency = _with_outer_rows(xadj, heads, weights, len(ids))
        self._ghosts = Route(team, rows.starts, ids[self.n :])
        places = self.written(np.arange(self.n, dtype=np.int32))
        self.halo = RankHalo(team, self._ghosts.read(homes), self._ghosts.read(places))

    def read(self, values: Array) -> Array:
        """The values of its vertices and ghosts, from those of each rank's rows."""
        return np.concatenate([self._own.read(values), self._ghosts.read(values)])

    def written(self, values: Array) -> Array:
        """The values of this rank's rows, from those of each local graph."""
        own = np.empty(self._rows.n, values.dtype)
        self._own.write(own, values[: self.n])
        return own

    def problem(self, settings: Settings) -> Problem:
        """The part of it that this rank has."""
        rows, given = self._rows, settings.given
        loads = self._of_own(rows.loads(given["balance"]))
        sizes, fixed, groups = (
            None if column is None else self.read(column)
            for column in (rows.vertex_sizes, rows.fixed, rows.groups)
        )
        graph, machine = Graph(self._adjacency, loads, vertex_sizes=sizes), settings.machine
        migration = None
        if rows.old is not None and any(term is not None for term in migration_terms(given)):
            data = self._of_own(rows.data)
            migration = Migration(self.read(rows.old), data, *migration_terms(given))
        return Problem(
            graph,
            machine,
            balances_of(graph, "weight", machine.speeds, settings.imbalance, self.halo),
            fixed=fixed,
            groups=groups,
            connected=given["connected"],
            allow_empty=given["allow_empty"],
            least=settings.least,
            objective=given["objective"],
            step=settings.shared["step"],
            migration=migration,
            halo=self.halo,
        )

    def _of_own(self, values: Array) -> Array:
        """As `read`, with zeros for the ghosts."""
        nothing = np.zeros((self.halo.ghosts, *values.shape[1:]), values.dtype)
        return np.concatenate([self._own.read(values), nothing])

    def near_seams(self) -> Array:
        """Mark the vertices that other ranks have as ghosts."""
        xadj, adjncy, _ = self._adjacency
        is_near = np.arange(len(xadj) - 1) >= self.n
        for _ in range(self.rings):
            is_near[adjncy[is_near.repeat(np.diff(xadj))]] = True
        return is_near

    def contracted(self, instance: Instance, labels: Array | None, size: int, seed: int) -> Coarse:
        """The whole graph, shrunk to about `size` vertices within `labels` and the rules."""
        finest, groups = instance.level.labelled(labels), instance.groups
        merged, clusters = finest, np.arange(finest.n, dtype=np.int32)
        if groups is not None and not instance.connected:
            merged, groups = Groups(self.team, instance).merged(finest)
            clusters = merged.projected(clusters)
        if groups is not None:
            apart = groups + 1 if merged.labels is None else overlay(merged.labels, groups + 1)
            merged, groups = merged._replace(labels=apart.astype(np.int32)), groups[clusters]
        levels = coarsen(merged, coarsening_plans.for_gathering(size), np.random.default_rng(seed))
        level = levels[-1]
        for coarser in levels[1:]:
            clusters = np.asarray(coarser.clusters)[clusters]
        del levels, merged
        if instance.connected:  # around a hub, vertices that do not touch are merged too
            firsts, pieces = np.unique(pieces_of(finest.graph, clusters)[1], return_inverse=True)
            clusters[:] = pieces
            level = finest.coarser(contract(finest.graph, clusters, len(firsts)), clusters)
        rows = self._rows_of(level)
        if groups is not None:
            rows = replace(rows, groups=coarse_values(groups, clusters, level.n)[: rows.n])
        first = rows.starts[self.team.rank]
        return Coarse(rows, self.written(clusters.astype(np.int64) + first))

    def _rows_of(self, level: Level) -> Rows:
        """With the ties of any anchors as the vertices' sizes."""
        from scipy.sparse import csr_array

        graph: Csr = level.graph
        n, team = level.own, self.team
        starts, arcs = team.starts(n), slice(graph.xadj[n])
        names = level.halo.refreshed(np.arange(level.n) + starts[team.rank])
        parts = (
            graph.edge_weights[arcs].copy(),
            names[graph.adjncy[arcs]],
            graph.xadj[: n + 1].copy(),
        )
        matrix = csr_array(parts, shape=(n, starts[-1]))
        matrix.sum_duplicates()
        # Huge sums would be taken for whole numbers, whose two directions must agree exactly.
        unit = max(team.allgather(matrix.data.max(initial=0))) or 1
        loads = graph.vertex_weights
        loads = np.column_stack([loads, level.extra.loads]) if level.extra else loads
        return Rows(
            starts,
            team.sum(matrix.nnz) // 2,
            matrix.indptr.astype(np.int64),
            matrix.indices,
            loads[:n],
            matrix.data / unit,
            vertex_sizes=level.anchors and level.anchors.ties[:n] / unit,
            fixed=None if level.fixed is None else level.fixed[:n],
        )


def _with_outer_rows(
    xadj: Array, heads: Array, weights: Array | None, n: int
) -> tuple[Array, Array, Array | None]:
    """The row of each outermost ghost is the arcs that lead to it, reversed."""
    inner = len(xadj) - 1
    outward = np.flatnonzero(heads >= inner)
    outward = outward[np.argsort(heads[outward], kind="stable")]
    ends = np.cumsum(np.bincount(heads[outward] - inner, minlength=n - inner)) + len(heads)
    tails = (np.searchsorted(xadj, outward, "right") - 1).astype(np.int32)
    weights = None if weights is None else np.append(weights, weights[outward])
    return np.append(xadj, ends), np.append(heads, tails), weights


def homes_by_block(team: Team, blocks: Array) -> Array:
    """Ranks get equally many vertices, in whole blocks unless those are large. -1 stays here."""
    held = np.bincount(blocks + 1, minlength=max(team.allgather(int(blocks.max(initial=0)))) + 2)
    held[0] = 0
    sizes, before = team.sum(held), team.sum_before(held)
    firsts, share = np.cumsum(sizes) - sizes, max(1, int(sizes.sum())) / team.size
    places = (firsts + sizes / 2)[blocks + 1]
    for block in np.flatnonzero(sizes > presets.WHOLE_BLOCK * share):
        places[blocks + 1 == block] = firsts[block] + before[block] + np.arange(held[block])
    return np.where(
        blocks < 0, team.rank, (places / share).astype(np.int32).clip(max=team.size - 1)
    )
