"""Map a graph that no rank holds: coarsen it, map the coarse one, and refine on all ranks."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from partmap.api.partition import partition
from partmap.balance import UNITS
from partmap.checks import Array
from partmap.errors import BalanceWarning
from partmap.graph import Graph
from partmap.graph.arcs import tails_of
from partmap.graph.csr import to_csr
from partmap.kernels.graphs.walks import breadth_first
from partmap.metrics.migration import priced
from partmap.mpi import backends
from partmap.mpi.coarsening import coarsen, vertices_for
from partmap.mpi.gathering import gather
from partmap.mpi.local_graph import LocalGraph
from partmap.mpi.refining import Part, rings_for
from partmap.mpi.rows import Coarse, Rows
from partmap.mpi.settings import Settings
from partmap.mpi.subdividing import Top
from partmap.mpi.team import Route, Team
from partmap.result import Result, rank
from partmap.scheduler import workers
from partmap.scheduler.seeds import derive
from partmap.tuning import presets
from partmap.tuning.configure import spread_effort

_ONE_RUN: dict[str, Any] = {"repair": False, "threads": 1, "reproducible": True}
UNSHRUNK = "; the graph could not be shrunk further"


def coarse_size(team: Team, rows: Rows, settings: Settings, each: int) -> tuple[int, int]:
    """The edges that the coarse graph should have, and its least vertices with `each` a PE."""
    edges = int(np.clip(rows.num_edges // (presets.COARSE_PART * team.size), *presets.COARSE_EDGES))
    return edges, each * max(settings.machine.num_pes, team.size)


def map_spread(team: Team, rows: Rows, settings: Settings, backend: str) -> tuple[Part, Array]:
    """A mapping that keeps the rules and has a low J, on the local graphs that it ended on."""
    if _is_lattice(team, rows):
        settings = replace(settings, patience=min(team.size, presets.LATTICE_PATIENCE))
    coarse = _by_backend(team, rows, settings, backend)
    has_rules = rows.fixed is not None or rows.groups is not None or settings.shared["connected"]
    if has_rules or settings.shared["objective"] == "volume":
        coarse = _within_rules(team, rows, coarse, settings)
    else:
        loads = rows.loads(settings.shared["balance"])
        loads = loads if team.sum(loads.sum(dtype=np.float64)) < UNITS else loads.astype(np.float64)
        loads = Route(team, coarse.rows.starts, coarse.clusters).add(loads, coarse.rows.n)
        coarse = coarse._replace(rows=replace(coarse.rows, vertex_weights=loads))
    # The dearest borders come out shorter if they are refined before single PEs limit the moves.
    if not has_rules and rows.weights.ndim == 1 and (top := Top.of(settings.machine)):
        part, pes = _top_first(team, rows, coarse, settings, top)
        if not part.instance.refiner().evaluate(part.instance.level, pes).overload:
            return part, pes
        del part
    return map_coarse(team, rows, coarse, settings, settings)


def _by_backend(team: Team, rows: Rows, settings: Settings, backend: str) -> Coarse:
    size = coarse_size(team, rows, settings, presets.COARSE_VERTICES)
    with backends.opened(backend, team.mpi, rows.size) as library:
        return coarsen(team, library, rows, settings, *size)


def _is_lattice(team: Team, rows: Rows) -> bool:
    highest = max(team.allgather(int(np.diff(rows.xadj).max(initial=0))))
    return 2 * rows.num_edges >= presets.LATTICE * int(rows.starts[-1]) * highest


def compact_local_graph(team: Team, rows: Rows, settings: Settings, backend: str) -> LocalGraph:
    """Whatever the order of the rows."""
    return _dealt_out(team, rows, _by_backend(team, rows, settings, backend), settings)


def _dealt_out(team: Team, rows: Rows, coarse: Coarse, settings: Settings) -> LocalGraph:
    keys, homes = _laid_out(team, rows, coarse, settings, None, 1)
    return LocalGraph(team, rows, homes, keys, rings_for(settings))


def _within_rules(team: Team, rows: Rows, coarse: Coarse, settings: Settings) -> Coarse:
    """A backend's clusters heed no rules, so they only serve to give each rank a compact part."""
    local = _dealt_out(team, rows, coarse, settings)
    instance = Part.of(local, local.problem(settings)).instance
    size = vertices_for(rows, *coarse_size(team, rows, settings, presets.COARSE_VERTICES))
    return local.contracted(instance, None, size, derive(settings.seed, "contract"))


def map_coarse(
    team: Team, rows: Rows, coarse: Coarse, settings: Settings, for_clusters: Settings
) -> tuple[Part, Array]:
    """Map the coarse graph onto all PEs at once, and refine the rows from there."""
    effort = spread_effort(settings.effort.spread, settings.machine.num_pes, team.size)
    count = max(effort.layouts, presets.CONNECTED_LAYOUTS * settings.shared["connected"])
    of_clusters = _best_mapping(team, coarse, for_clusters)
    keys, *layouts = _laid_out(team, rows, coarse, settings, of_clusters, count)
    pes = of_clusters[coarse.clusters]
    workers.shutdown()  # the local graphs need the memory
    for layout, homes in enumerate(layouts):
        part = local = None  # make room for the next
        local = LocalGraph(team, rows, homes, keys, rings_for(settings))
        part = Part.of(local, local.problem(settings))
        sweeps = effort.sweeps * settings.patience
        found = part.improved(local.read(pes), sweeps, derive(settings.seed, layout))
        pes = local.written(found)
    assert part is not None
    return part, found


def _top_first(
    team: Team, rows: Rows, coarse: Coarse, settings: Settings, top: Top
) -> tuple[Part, Array]:
    flat = top.settings(settings)
    part, domains = map_coarse(team, rows, coarse, flat, flat)
    local, seed = part.local, derive(settings.seed, "contract")
    coarse = local.contracted(part.instance, domains, int(coarse.rows.starts[-1]), seed)
    own = np.empty(coarse.rows.n, np.int32)
    Route(team, coarse.rows.starts, coarse.clusters).write(own, local.written(domains))
    del part

    roots, count = _roots(team, settings), len(top.machine.firsts[top.level]) - 1
    gathered = [
        (gather(team, coarse.rows, root, UNSHRUNK), team.gather(own, root)) for root in roots
    ]
    pes = np.zeros(coarse.rows.starts[-1], np.int32)
    for turn, (whole, labels) in enumerate(gathered):
        if whole is not None:
            pes = top.map_within(whole.graph, labels, range(turn, count, len(roots)), settings)
    del gathered, whole
    workers.shutdown()
    pes, part = local.read(team.max(pes)[coarse.clusters]), Part.of(local, local.problem(settings))
    # The top level stays: this short annealing would only roughen its borders.
    sweeps = settings.effort.spread.last_sweeps * settings.patience
    return part, part.improved(pes, sweeps, settings.seed, top.machine.domains(top.level))


def _roots(team: Team, settings: Settings) -> range:
    """The ranks that map coarse graphs. They are far apart, to be on different nodes."""
    return range(0, team.size, -(-team.size // settings.effort.spread.tries))


def _best_mapping(team: Team, coarse: Coarse, settings: Settings) -> Array:
    """The PE of every coarse vertex. Each root maps them with a seed of its own."""
    wholes = [gather(team, coarse.rows, root, UNSHRUNK) for root in _roots(team, settings)]
    own = replace(settings, seed=derive(settings.seed, team.rank))
    tries = [whole.mapped_as_clusters(own) for whole in wholes if whole is not None]
    marks = [(*rank(result, _total(result, settings)), team.rank) for result in tries]
    winner = min(mark for some in team.allgather(marks) for mark in some)[2]
    return team.bcast(winner, tries[0].assignment if team.rank == winner else None)


def _total(result: Result, settings: Settings) -> float:
    price = settings.shared["migration"]
    moved = (
        0 if result.transfers is None else 2 * price * priced(result.transfers, settings.machine)
    )
    return float(result.cost or 0) + moved


def _laid_out(
    team: Team, rows: Rows, coarse: Coarse, settings: Settings, pes: Array | None, count: int
) -> list[Array]:
    """For each row: a key that is close to its neighbours', and its home in each layout."""
    route = Route(team, coarse.rows.starts, coarse.clusters)
    work = route.add(np.diff(rows.xadj) + 2, coarse.rows.n)
    bare = Rows(
        coarse.rows.starts,
        coarse.rows.num_edges,
        coarse.rows.xadj,
        coarse.rows.adjncy,
        work,
        coarse.rows.edge_weights,
    )
    columns: list[Array] = [np.zeros(0, np.int32)] * (1 + count)
    if whole := gather(team, bare, advice=UNSHRUNK):
        keys = np.argsort(breadth_first(to_csr(whole.graph)))
        columns = [keys, *_layouts(whole.graph, pes, team.size, count, settings)]
    return [route.read(team.scatter(own.astype(np.int32), bare.starts)) for own in columns]


def _layouts(
    graph: Graph, pes: Array | None, ranks: int, count: int, settings: Settings
) -> list[Array]:
    """Deal the coarse graph out to the ranks, cutting across dear borders and not along them."""
    tails, heads, layouts = tails_of(graph.xadj), graph.adjncy, []
    dearness = np.ones(len(heads))
    if pes is not None:
        distances = settings.machine.distance(pes[tails], pes[heads])
        dearness += presets.SEAM_PRICE * distances / (distances.max(initial=0) or 1)
    for layout in range(count):
        adjacency = graph._xadj, graph._adjncy, graph.edge_weights * dearness
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BalanceWarning)  # uneven local graphs only cost time
            weighed, seed = (
                Graph(adjacency, graph.vertex_weights),
                derive(settings.seed, "layout", layout),
            )
            homes = partition(weighed, ranks, seed=seed, **_ONE_RUN).assignment
        layouts.append(homes)
        dearness += presets.SEAM_PRICE * (homes[tails] != homes[heads])
    return layouts
