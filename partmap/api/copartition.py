"""Co-partition two or more components."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.api.mapping import map_graph
from partmap.api.provenance import check_seed, with_provenance
from partmap.checks import one_of, whole_number
from partmap.errors import BalanceWarning, InputError, warn
from partmap.graph import Graph, as_graph
from partmap.machine import Machine, Tree, as_machine, changed
from partmap.metrics.coupling import CoupledResult, Interedges, rank_graph, score_coupling
from partmap.scheduler.engine import Engine, Progress
from partmap.strategies.copartition.methods import METHODS, Copartitioner
from partmap.strategies.copartition.operators import Operators
from partmap.strategies.copartition.system import System, check_interedges
from partmap.tuning import presets


def copartition(
    a: Any,
    b: Any,
    interedges: ArrayLike,
    parts: Sequence[int],
    method: str = "lean",
    imbalance: float = 0.05,
    *,
    interedge_weights: ArrayLike | None = None,
    coupled_parts: Sequence[int | None] | None = None,
    machine: Machine | str | None = None,
    preset: str = "eco",
    backend: str | None = None,
    threads: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> CoupledResult:
    """Partition two coupled graphs so that both, and both interfaces, are balanced.

    Parameters
    ----------
    a, b : Graph, SciPy sparse matrix or NetworkX graph
    interedges : array_like, shape (m, 2) or (m, 3)
        A 0-based vertex of `a` and one of `b` in each row, and optionally a weight.
    parts : pair of int
        The number of parts of each graph.
    method : {"lean", "naive", "aware", "projrepart"}
        The last three are the paper's. ``"lean"`` never needs more messages than the last two.
    imbalance : float
        ε, for the graphs and for their interfaces.
    interedge_weights : array_like, optional
        In place of a third column.
    coupled_parts : pair of int, optional
        How many parts share each interface. By default ⌊N^(2/3)⌋, or more if it is too heavy for
        those, or fewer if it has fewer vertices.
    machine : Machine or str, optional
        One with a PE for each part of both graphs, at least. The ranks of both codes are then
        placed on it together, so that those which exchange data are close.
    preset : {"fast", "eco", "strong"}
    backend : str, optional
        The one partitioner to use. By default several compete.
    threads, seed, progress
        As for `map_graph`.

    Returns
    -------
    CoupledResult

    See Also
    --------
    copartition_many : Partition three or more graphs together.
    interedges_from_meshes : Find the interedges where the faces of two meshes overlap.
    interedges_from_points : Find them from the centres of cells.
    interedges_from_boxes : Find them from the overlap of boxes.

    References
    ----------
    Predari and Esnard, "Coupling-Aware Graph Partitioning Algorithms: Preliminary Study", HiPC
    2014, doi 10.1109/HiPC.2014.7116879.

    Examples
    --------
    The last row of one grid touches the first row of another. Two blocks of each share that wall,
    and two messages cross it.

    >>> import partmap as pm
    >>> grid = pm.generate.grid([8, 8])
    >>> wall = [(56 + column, column) for column in range(8)]
    >>> result = pm.copartition(grid, grid, wall, parts=(4, 4), preset="fast")
    >>> result.coupled_parts, result.totZ, result.balanced
    ((2, 2), 2, True)
    """
    graphs = [as_graph(a), as_graph(b)]
    sizes = graphs[0].num_vertices, graphs[1].num_vertices
    edges = {(0, 1): check_interedges(interedges, interedge_weights, sizes)}
    choices = method, imbalance, coupled_parts, machine, preset, backend, seed
    return _run(graphs, edges, parts, *choices, Engine(threads, progress=progress))


def copartition_many(
    graphs: Sequence[Any],
    interedges: Mapping[tuple[int, int], ArrayLike],
    parts: Sequence[int],
    method: str = "lean",
    imbalance: float = 0.05,
    *,
    coupled_parts: Sequence[int | None] | None = None,
    machine: Machine | str | None = None,
    preset: str = "eco",
    backend: str | None = None,
    threads: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> CoupledResult:
    """Co-partition any number of graphs.

    A graph's interface is all its coupled vertices. It is balanced as a whole and for each partner.

    Parameters
    ----------
    graphs : sequence of Graph
    interedges : mapping
        For each coupled pair ``(i, j)`` of graphs, its interedges as for `copartition`.
    parts, coupled_parts : sequence of int
        One for each graph.
    method, imbalance, machine, preset, backend, threads, seed, progress
        As for `copartition`.

    Returns
    -------
    CoupledResult
    """
    checked, edges = [as_graph(graph) for graph in graphs], {}
    if not isinstance(interedges, Mapping) or not checked:
        raise InputError("give graphs, and interedges by pair of graphs, such as {(0, 1): array}")
    for pair, rows in interedges.items():
        if np.shape(pair) != (2,) or pair[0] == pair[1] or pair[::-1] in interedges:
            raise InputError(f"the key {pair!r} must be two different graphs, in one order only")
        i, j = (whole_number(end, f"each graph of {pair}", 0, len(checked) - 1) for end in pair)
        sizes = checked[i].num_vertices, checked[j].num_vertices
        edges[i, j] = check_interedges(rows, None, sizes, f"interedges[{pair}]")
    choices = method, imbalance, coupled_parts, machine, preset, backend, seed
    return _run(checked, edges, parts, *choices, Engine(threads, progress=progress))


def _run(
    graphs: list[Graph],
    edges: Mapping[tuple[int, int], Interedges],
    parts: Sequence[int],
    method: str,
    imbalance: float,
    counts: Sequence[int | None] | None,
    machine: Machine | str | None,
    preset: str,
    backend: str | None,
    seed: int,
    engine: Engine,
) -> CoupledResult:
    started = time.perf_counter()
    method, seed = one_of(method, "method", METHODS), check_seed(seed)
    counts = [None] * len(graphs) if counts is None else counts
    for name, values in ("parts", parts), ("coupled_parts", counts):
        if not np.iterable(values) or len(values) != len(graphs):
            raise InputError(f"{name} must have one number for each of the {len(graphs)} graphs")
    system = System.of(graphs, edges, parts, counts, imbalance)
    machine = None if machine is None else as_machine(machine)
    if machine and sum(parts) > machine.num_pes and not _has_whole_nodes(machine):
        raise InputError(f"the machine has {machine.num_pes} PEs, but the codes {sum(parts)} ranks")
    if len(graphs) > 1 and not any(len(own.a) for own in edges.values()):
        warn("there are no interedges, so nothing is coupled, and each graph is partitioned alone")
    job = getattr(Copartitioner(system, Operators.choose(preset, backend), seed), method)
    bounds = [
        (c.balance, None if method == "naive" else c.coupled_balance) for c in system.components
    ]
    result, failures = score_coupling(graphs, engine.run(job()), edges, bounds)
    for failure in failures:
        warn(f"the result is not balanced: {failure}", BalanceWarning)
    settings = {"method": method, "parts": list(parts), "coupled_parts": list(counts), "seed": seed}
    settings |= {"imbalance": imbalance, "preset": preset, "backend": backend}
    if machine:
        ranks = rank_graph(graphs, result, parts, presets.COUPLING_WEIGHT)
        result = _placed(result, ranks, machine, preset, engine.budget, seed)
        settings["machine"] = str(machine)
    return with_provenance(result, engine, started, settings)


def _has_whole_nodes(machine: Machine) -> bool:
    """Such PEs each take several ranks."""
    return isinstance(machine, Tree) and machine.has_whole_nodes


def _placed(
    result: CoupledResult, ranks: Graph, machine: Machine, preset: str, threads: int, seed: int
) -> CoupledResult:
    """All parts of a code are equally heavy, so each rank gets a PE of its own, however fast."""
    if not _has_whole_nodes(machine):
        machine = changed(machine, None, np.ones(machine.num_pes), None, None, None)
    mapped = map_graph(ranks, machine, preset, 0, threads, seed)
    before = mapped.default_order_cost
    return replace(result, pes=mapped.assignment, cost=mapped.cost, default_order_cost=before)
