"""Map a graph that no rank holds: coarsen it, map the coarse one, and refine on all ranks."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from partmap.api.partition import partition
from partmap.checks import Array
from partmap.errors import BalanceWarning
from partmap.graph import Graph
from partmap.graph.arcs import tails_of
from partmap.graph.csr import Anchors, to_csr
from partmap.kernels.graphs.walks import breadth_first
from partmap.mpi import backends
from partmap.mpi.coarsening import coarsen
from partmap.mpi.gathering import Settings, gather, gather_old
from partmap.mpi.local_graph import LocalGraph
from partmap.mpi.refining import SpreadRefiner, whole_loads
from partmap.mpi.rows import Coarse, Rows
from partmap.mpi.scoring import scored
from partmap.mpi.subdividing import Top
from partmap.mpi.team import Route, Team
from partmap.result import Result, rank
from partmap.scheduler import workers
from partmap.scheduler.seeds import derive
from partmap.tuning import presets
from partmap.tuning.configure import spread_effort

_ONE_RUN: dict[str, Any] = {"repair": False, "threads": 1, "reproducible": True}


def map_spread(team: Team, rows: Rows, settings: Settings, backend: str) -> Result:
    edges, least = coarse_size(team, rows, settings, presets.COARSE_VERTICES)
    with backends.opened(backend, team.mpi, rows.size) as library:
        coarse = coarsen(team, library, rows, edges, least, derive(settings.seed, "coarsen"))
    results = []
    # The dearest borders come out shorter if they are refined before single PEs limit the moves.
    if top := Top.of(settings.machine):
        results.append(_top_first(team, rows, coarse, settings, top))
    if not results or not results[0].balanced or results[0].empty_blocks:
        results.append(scored(team, rows, *map_coarse(team, rows, coarse, settings), settings))
    return min(results, key=lambda result: (result.empty_blocks, rank(result, result.cost)))


def coarse_size(team: Team, rows: Rows, settings: Settings, each: int) -> tuple[int, int]:
    """The edges that the coarse graph should have, and its least vertices with `each` a PE."""
    edges = int(np.clip(rows.num_edges // (presets.COARSE_PART * team.size), *presets.COARSE_EDGES))
    return edges, each * max(settings.machine.num_pes, team.size)


def map_coarse(
    team: Team, rows: Rows, coarse: Coarse, settings: Settings, anchors: Anchors | None = None
) -> tuple[LocalGraph, Array]:
    """Map the coarse graph onto all PEs at once, and refine the rows from there."""
    loads, refiner = whole_loads(team, rows, settings)
    pes, keys, *layouts = _plan(team, rows, coarse, loads, settings)
    workers.shutdown()  # the local graphs need the memory
    sweeps = spread_effort(settings.effort, settings.machine.num_pes, team.size).sweeps
    for layout, homes in enumerate(layouts):
        local = None  # make room for the next
        local = LocalGraph(team, rows, loads, homes, keys)
        spread = SpreadRefiner(team, local, refiner)
        spread = spread.tied(anchors, settings.machine) if anchors else spread
        pes = spread.improve(pes, sweeps, derive(settings.seed, layout))
        del spread
    assert local is not None
    return local, pes


def _top_first(team: Team, rows: Rows, coarse: Coarse, settings: Settings, top: Top) -> Result:
    local, domains = map_coarse(team, rows, coarse, top.settings(settings))
    size = int(coarse.rows.starts[-1] * local.n / rows.starts[-1])
    coarse = local.contracted(
        local.read(domains), size, derive(settings.seed, "contract", team.rank)
    )
    route, own = Route(team, coarse.rows.starts, coarse.clusters), np.empty(coarse.rows.n, np.int32)
    route.write(own, domains)

    roots, count = _roots(team, settings), len(top.machine.firsts[top.level]) - 1
    gathered = [(gather(team, coarse.rows, root), team.gather(own, root)) for root in roots]
    pes = np.zeros(coarse.rows.starts[-1], np.int32)
    for turn, (graph, labels) in enumerate(gathered):
        if graph is not None:
            pes = top.map_within(graph, labels, range(turn, count, len(roots)), settings)
    del gathered, graph
    workers.shutdown()
    pes = team.max(pes)[coarse.clusters]
    # The top level stays: this short annealing would only roughen its borders.
    limits = whole_loads(team, rows, settings)[1], top.machine.domains(top.level)
    refiner = SpreadRefiner(team, local, *limits)
    pes = refiner.improve(pes, settings.effort.last_sweeps, settings.seed)
    return scored(team, rows, local, pes, settings)


def _roots(team: Team, settings: Settings) -> range:
    """The ranks that map coarse graphs. They are far apart, to be on different nodes."""
    return range(0, team.size, -(-team.size // settings.effort.tries))


def _plan(team: Team, rows: Rows, coarse: Coarse, loads: Array, settings: Settings) -> list[Array]:
    """For each row: its PE, a key that is close to its neighbours', and its home in each layout."""
    route = Route(team, coarse.rows.starts, coarse.clusters)
    weighed = replace(coarse.rows, vertex_weights=route.add(loads, coarse.rows.n))
    work = team.gather(route.add(np.diff(rows.xadj) + 2, coarse.rows.n))
    roots = _roots(team, settings)
    advice = "; the graph could not be shrunk further"
    gathered = [(gather(team, weighed, r, advice), gather_old(team, weighed, r)) for r in roots]
    graphs = [graph for graph, _ in gathered if graph is not None]
    own = replace(settings, seed=derive(settings.seed, team.rank))
    tries = [own.map(graph, old, is_coarse=True) for graph, old in gathered if graph is not None]
    marks = [(*rank(result, settings.total(result)), team.rank) for result in tries]
    winner = min(mark for some in team.allgather(marks) for mark in some)[2]
    pes = team.bcast(winner, tries[0].assignment if team.rank == winner else None)

    count = spread_effort(settings.effort, settings.machine.num_pes, team.size).layouts
    columns: list[Array] = [np.zeros(0, np.int32)] * (2 + count)
    if team.rank == 0:
        keys = np.argsort(breadth_first(to_csr(graphs[0])))
        columns = [pes, keys, *_layouts(graphs[0], work, pes, team.size, count, settings)]
    counts = np.diff(coarse.rows.starts) * (team.rank == 0)
    return [route.read(team.exchange(column.astype(np.int32), counts)[0]) for column in columns]


def _layouts(
    graph: Graph, work: Array, pes: Array, ranks: int, count: int, settings: Settings
) -> list[Array]:
    """Deal the coarse graph out to the ranks, cutting across dear borders and not along them."""
    tails, heads, layouts = tails_of(graph.xadj), graph.adjncy, []
    distances = settings.machine.distance(pes[tails], pes[heads])
    dearness = 1 + presets.SEAM_PRICE * distances / (distances.max(initial=0) or 1)
    for layout in range(count):
        weighed = Graph((graph._xadj, graph._adjncy, graph.edge_weights * dearness), work)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BalanceWarning)  # uneven local graphs only cost time
            seed = derive(settings.seed, "layout", layout)
            homes = partition(weighed, ranks, seed=seed, **_ONE_RUN).assignment
        layouts.append(homes)
        dearness += presets.SEAM_PRICE * (homes[tails] != homes[heads])
    return layouts
