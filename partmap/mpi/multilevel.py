"""Map a graph that no rank holds: coarsen it, map the coarse one, and refine share by share."""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from partmap import exact
from partmap.api.partition import partition
from partmap.balance import Balance
from partmap.checks import Array
from partmap.errors import BalanceWarning
from partmap.graph import Graph
from partmap.graph.arcs import tails_of
from partmap.graph.csr import to_csr
from partmap.kernels.graphs.walks import breadth_first
from partmap.kernels.topology import topology_of
from partmap.mpi import ptscotch
from partmap.mpi.coarsening import coarsen
from partmap.mpi.gathering import Wish, gather
from partmap.mpi.refining import SharedRefiner
from partmap.mpi.rows import Coarse, Rows
from partmap.mpi.scoring import scored
from partmap.mpi.share import Share
from partmap.mpi.subdividing import Top
from partmap.mpi.team import Route, Team
from partmap.result import Result
from partmap.scheduler import workers
from partmap.search.seeds import derive


class Effort(NamedTuple):
    tries: int  # ranks that map the coarse graph, each with a seed of its own
    layouts: int  # ways to cut the graph into shares; each frees the seams of the one before
    sweeps: int  # of annealing, in the V-cycle of each layout
    last_sweeps: int  # in the one that follows the mapping of a tree's lower levels


EFFORTS = {
    "fast": Effort(4, 2, 100, 40),
    "eco": Effort(8, 4, 150, 100),
    "strong": Effort(16, 8, 200, 200),
}
_COARSE_EDGES = 20_000, 1_000_000  # between these, the coarse graph is a part of a rank's share
_COARSE_PART = 8
_VERTICES_A_PE = 20  # that the coarse graph keeps
_UNITS = 2**52  # that fractional or huge vertex weights are scaled to, as in `Balance`
_ONE_RUN: dict[str, Any] = {"repair": False, "threads": 1, "reproducible": True}
_MORE_LAYOUTS = 2  # at most, one for each doubling of the ranks, since that brings more seams
_SEAM = 4  # how much dearer it is for a share to end along a border, or where another ended


def map_spread(team: Team, rows: Rows, wish: Wish, library: Path) -> Result:
    edges = int(np.clip(rows.num_edges // (_COARSE_PART * team.size), *_COARSE_EDGES))
    least = _VERTICES_A_PE * max(wish.machine.num_pes, team.size)
    with ptscotch.opened(library, team.mpi) as loaded:
        coarse = coarsen(team, loaded, rows, edges, least, derive(wish.seed, "coarsen"))
    results = []
    # The dearest borders come out shorter if they are refined before single PEs limit the moves.
    if top := Top.of(wish.machine):
        results.append(_top_first(team, rows, coarse, wish, top))
    if not results or not results[0].balanced or results[0].empty_blocks:
        results.append(scored(team, rows, *_at_once(team, rows, coarse, wish), wish))
    return min(results, key=lambda result: (result.empty_blocks, _mark(result)))


def _at_once(team: Team, rows: Rows, coarse: Coarse, wish: Wish) -> tuple[Share, Array]:
    (loads, capacity), topology = _loads(team, rows, wish), topology_of(wish.machine)
    pes, keys, *layouts = _plan(team, rows, coarse, loads, wish)
    workers.shutdown()  # the shares need the memory
    for layout, homes in enumerate(layouts):
        share = None  # make room for the next
        share = Share(team, rows, loads, homes, keys)
        pes = SharedRefiner(team, share, topology, capacity).improve(
            pes, EFFORTS[wish.preset].sweeps, derive(wish.seed, layout)
        )
    assert share is not None
    return share, pes


def _top_first(team: Team, rows: Rows, coarse: Coarse, wish: Wish, top: Top) -> Result:
    share, domains = _at_once(team, rows, coarse, top.wish(wish))
    size = int(coarse.rows.starts[-1] * share.n / rows.starts[-1])
    coarse = share.contracted(share.read(domains), size, derive(wish.seed, "contract", team.rank))
    route, own = Route(team, coarse.rows.starts, coarse.clusters), np.empty(coarse.rows.n, np.int32)
    route.write(own, domains)

    roots, count = _roots(team, wish), len(top.machine.firsts[top.level]) - 1
    gathered = [(gather(team, coarse.rows, root), team.gather(own, root)) for root in roots]
    pes = np.zeros(coarse.rows.starts[-1], np.int32)
    for turn, (graph, labels) in enumerate(gathered):
        if graph is not None:
            pes = top.map_within(graph, labels, range(turn, count, len(roots)), wish)
    del gathered, graph
    workers.shutdown()
    pes = team.most(pes)[coarse.clusters]
    # The top level stays: this short annealing would only roughen its borders.
    limits = _loads(team, rows, wish)[1], top.machine.domains(top.level)
    refiner = SharedRefiner(team, share, topology_of(wish.machine), *limits)
    pes = refiner.improve(pes, EFFORTS[wish.preset].last_sweeps, wish.seed)
    return scored(team, rows, share, pes, wish)


def _roots(team: Team, wish: Wish) -> range:
    """The ranks that map coarse graphs. They are far apart, to be on different nodes."""
    return range(0, team.size, -(-team.size // EFFORTS[wish.preset].tries))


def _mark(result: Result) -> tuple[float, float | None]:
    return 0 if result.balanced else result.imbalance, result.cost


def _loads(team: Team, rows: Rows, wish: Wish) -> tuple[Array, Array]:
    """The vertex weights as integers, and what each PE may hold of them."""
    weights = np.ones(rows.n, np.int64) if rows.vertex_weights is None else rows.vertex_weights
    total, bound = team.total(exact.total(weights)), (wish.machine.speeds, wish.imbalance)
    if weights.dtype.kind == "i" and total <= _UNITS:
        return weights, Balance(np.array([total]), *bound).capacity
    loads = np.rint(weights / float(total) * _UNITS).astype(np.int64)
    whole = Balance(np.ones(1), *bound)
    scale = team.total(int(loads.sum())) / whole.loads[0]
    return loads, (whole.capacity * scale).astype(np.int64)


def _plan(team: Team, rows: Rows, coarse: Coarse, loads: Array, wish: Wish) -> list[Array]:
    """For each row: its PE, a key that is close to its neighbours', and its home in each layout."""
    route, effort = Route(team, coarse.rows.starts, coarse.clusters), EFFORTS[wish.preset]
    weighed = replace(coarse.rows, vertex_weights=route.add(loads, coarse.rows.n))
    work = team.gather(route.add(np.diff(rows.xadj) + 2, coarse.rows.n))
    roots = _roots(team, wish)
    advice = "; PT-Scotch could not shrink the graph further"
    graphs = [graph for root in roots if (graph := gather(team, weighed, root, advice)) is not None]
    tries = [replace(wish, seed=derive(wish.seed, team.rank)).map(graph) for graph in graphs]
    marks = [(*_mark(result), team.rank) for result in tries]
    winner = min(mark for some in team.each(marks) for mark in some)[2]
    pes = team.of(winner, tries[0].assignment if team.rank == winner else None)

    count = effort.layouts + min(_MORE_LAYOUTS, (team.size - 1).bit_length() - 1)
    columns: list[Array] = [np.zeros(0, np.int32)] * (2 + count)
    if team.rank == 0:
        keys = np.argsort(breadth_first(to_csr(graphs[0])))
        columns = [pes, keys, *_layouts(graphs[0], work, pes, team.size, count, wish)]
    counts = np.diff(coarse.rows.starts) * (team.rank == 0)
    return [route.read(team.exchange(column.astype(np.int32), counts)[0]) for column in columns]


def _layouts(
    graph: Graph, work: Array, pes: Array, ranks: int, count: int, wish: Wish
) -> list[Array]:
    """Cut the coarse graph into shares, across the mapping's dear borders and not along them."""
    tails, heads, layouts = tails_of(graph.xadj), graph.adjncy, []
    distances = wish.machine.distance(pes[tails], pes[heads])
    dearness = 1 + _SEAM * distances / (distances.max(initial=0) or 1)
    for layout in range(count):
        weighed = Graph((graph._xadj, graph._adjncy, graph.edge_weights * dearness), work)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BalanceWarning)  # uneven shares only cost time
            seed = derive(wish.seed, "layout", layout)
            homes = partition(weighed, ranks, seed=seed, **_ONE_RUN).assignment
        layouts.append(homes)
        dearness += _SEAM * (homes[tails] != homes[heads])
    return layouts
