"""The metrics of a whole mapping, added up over the local graphs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap import exact
from partmap.balance import Balance
from partmap.checks import Array
from partmap.graph import Graph
from partmap.kernels.graphs.borders import pieces_of
from partmap.metrics.bottleneck import step_fields
from partmap.metrics.contacts import contacts_of
from partmap.metrics.quality import score
from partmap.metrics.step_model import Messages, StepModel
from partmap.mpi.gathering import Settings
from partmap.mpi.local_graph import LocalGraph
from partmap.mpi.rows import Rows
from partmap.mpi.team import Team
from partmap.result import Result
from partmap.step import Step


def scored(team: Team, rows: Rows, local: LocalGraph, pes: Array, settings: Settings) -> Result:
    machine, k, blocks = settings.machine, settings.machine.num_pes, local.read(pes)
    # With no rows for ghosts, each arc is in one local graph alone.
    arcs = local.graph.xadj[local.n]
    adjacency = local.graph.xadj.clip(0, arcs), local.graph.adjncy[:arcs], local.edge_weights
    sizes = None if rows.vertex_sizes is None else local.read(rows.vertex_sizes)
    graph = Graph(adjacency, vertex_sizes=sizes)
    own = score(graph, blocks, [Balance(graph.vertex_weights, machine.speeds, 0)], machine, None)
    contacts = contacts_of(graph, blocks, graph.vertex_sizes, k)
    volumes = team.sum(exact.totals_by(contacts.senders, contacts.sizes, k).astype(object))
    sums = team.sum(np.array([own.cut, own.cost, own.volume_cost, *(own.level_cuts or ())], object))

    weights = rows.weights
    loads = team.sum(exact.totals_by(pes, weights, k).astype(object))
    fits = weights.dtype.kind == "i" and loads.max() < 2**63
    balance = Balance(
        loads.astype(np.int64 if fits else np.float64), machine.speeds, settings.imbalance
    )
    loads, imbalance, balanced = balance.measure(np.arange(k))
    model = StepModel.of(machine, Step(), int(rows.starts[-1]))
    parts = [team.gather(column) for column in model.messages(contacts)]
    timing = (
        step_fields(model, loads, Messages.of(parts[0], parts[1], parts[2], k), False)
        if team.rank == 0
        else None
    )
    return replace(
        own,
        **team.bcast(0, timing),
        assignment=pes,
        num_vertices=int(rows.starts[-1]),
        num_edges=rows.num_edges,
        balanced=balanced,
        imbalance=imbalance,
        imbalances=(imbalance,),
        loads=loads,
        pieces=_pieces(team, local, graph, blocks),
        empty_blocks=int((team.sum(np.bincount(pes, minlength=k)) == 0).sum()),
        lightest_block=balance.lightest(loads),
        cut=sums[0],
        cost=sums[1],
        volume_cost=sums[2],
        level_cuts=None if own.level_cuts is None else tuple(sums[3:]),
        total_volume=volumes.sum(),
        max_volume=volumes.max(),
    )


def _pieces(team: Team, local: LocalGraph, graph: Graph, blocks: Array) -> int:
    """The pieces of all local graphs, less those that an edge between two local graphs joins."""
    count, roots = pieces_of(graph, blocks)  # each ghost is a piece by itself
    names = local.read(local.written(local.ids[roots]))
    xadj, adjncy = local.graph.xadj[local.n :], local.graph.adjncy
    ghosts, inner = np.arange(local.n, len(blocks)).repeat(np.diff(xadj)), adjncy[xadj[0] :]
    joins = (blocks[ghosts] == blocks[inner]) & (names[ghosts] < names[inner])
    pairs = np.unique(np.column_stack([names[ghosts[joins]], names[inner[joins]]]), axis=0)
    joined, ends = np.unique(team.gather(pairs.ravel()), return_inverse=True)
    if len(joined):
        links = Graph.from_edges(ends.reshape(-1, 2))
        count -= len(joined) - pieces_of(links, np.zeros(len(joined), np.int32))[0]
    return team.sum(count - (len(blocks) - local.n))
