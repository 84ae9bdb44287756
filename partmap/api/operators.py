"""The paper's operators, for users. The fifth is `partmap.partition`."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap import exact
from partmap.api.provenance import check_seed, warn_if_unbalanced, with_provenance
from partmap.balance import Balance
from partmap.checks import MAX_PES, Array, block_array, id_array
from partmap.errors import InputError
from partmap.graph import Graph, as_graph
from partmap.graph.csr import to_csr
from partmap.graph.derived import subgraph
from partmap.metrics.coupling import count_pairs
from partmap.metrics.quality import block_shares, score
from partmap.result import RepartitionResult, Result
from partmap.scheduler.engine import Engine
from partmap.strategies.copartition import operators
from partmap.strategies.copartition.operators import Links, Operators
from partmap.strategies.copartition.system import check_interedges


def restrict(graph: Any, vertices: ArrayLike) -> Graph:
    """Return the subgraph of some vertices, with their weights, coordinates and labels.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    vertices : array_like
        Its vertex i is the i-th of ``numpy.unique(vertices)``.
    """
    graph = as_graph(graph)
    keep = np.zeros(graph.num_vertices, np.bool_)
    is_mask = np.shape(vertices) == keep.shape and np.asarray(vertices).dtype == np.bool_
    keep[np.asarray(vertices) if is_mask else id_array(vertices, "vertices", len(keep))] = True
    return subgraph(graph, keep)


def extend(
    graph: Any,
    vertices: ArrayLike,
    blocks: ArrayLike,
    k: int,
    imbalance: float = 0.05,
    *,
    preset: str = "eco",
    backend: str | None = None,
    threads: int | None = None,
    seed: int = 0,
) -> Result:
    """Grow a partition of some vertices into a balanced one of the whole graph.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    vertices, blocks : array_like
        Distinct vertices, and the block that each stays in.
    k : int
        The number of blocks in all.
    imbalance, preset, backend, threads, seed
        As for `copartition`. Any backend will do, with or without fixed vertices of its own.

    Returns
    -------
    Result
    """
    started, graph, engine = time.perf_counter(), as_graph(graph), Engine(threads)
    balance = Balance(graph.vertex_weights, block_shares(k, None), imbalance)
    ids, held = id_array(vertices, "vertices", graph.num_vertices), id_array(blocks, "blocks", k)
    if not len(ids) == len(held) == len(np.unique(ids)):
        raise InputError("vertices must be distinct, and blocks must have one entry for each")
    csr, tools = to_csr(graph, balance.loads), Operators.choose(preset, backend)
    assignment = engine.run(tools.extend(csr, ids, held, balance.capacity, check_seed(seed)))
    result, fixed = score(graph, assignment, [balance]), np.full(graph.num_vertices, -1)
    fixed[ids] = held
    warn_if_unbalanced(result, [balance], fixed)
    settings = {"k": k, "imbalance": imbalance, "preset": preset, "backend": backend, "seed": seed}
    return with_provenance(result, engine, started, settings)


def project(assignment: ArrayLike, target: Any, interedges: ArrayLike, *, seed: int = 0) -> Array:
    """Carry a partition over interedges to another graph, without regard to balance.

    A vertex whose interedges all reach one part takes that part. The others take the part that
    cuts least; those that no interedge leads to, even through neighbours, take part 0.

    Parameters
    ----------
    assignment : array_like
        The partition of the first graph.
    target : Graph, SciPy sparse matrix or NetworkX graph
    interedges : array_like
        As for `copartition`, from the first graph to `target`.
    seed : int

    Returns
    -------
    ndarray
        The part of each vertex of `target`.
    """
    target, parts = as_graph(target), id_array(assignment, "assignment", MAX_PES)
    edges = check_interedges(interedges, None, (len(parts), target.num_vertices))
    links, k = Links(edges.b, parts[edges.a], edges.weights.astype(float)), parts.max(initial=0) + 1
    return Engine(1).run(operators.project(to_csr(target), links, int(k), check_seed(seed)))


def repartition(
    graph: Any,
    assignment: ArrayLike,
    k: int,
    imbalance: float = 0.05,
    *,
    preset: str = "eco",
    backend: str | None = None,
    threads: int | None = None,
    seed: int = 0,
) -> RepartitionResult:
    """Go from M parts, balanced or not, to `k` balanced ones with few messages.

    If the old parts are balanced, at most M + N - gcd(M, N) pairs of an old and a new part have
    vertices in common. New parts are numbered so that the most weight stays in place.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    assignment : array_like
        The old part of each vertex.
    k : int
        N, the new number of parts.
    imbalance, preset, backend, threads, seed
        As for `copartition`.

    Returns
    -------
    RepartitionResult

    See Also
    --------
    refine : With `migration`, rebalance on a machine and move little data.

    References
    ----------
    Predari and Esnard, "Coupling-Aware Graph Partitioning Algorithms: Preliminary Study", HiPC
    2014, doi 10.1109/HiPC.2014.7116879.

    Examples
    --------
    Going from two blocks to three needs at most 2 + 3 - 1 pairs.

    >>> import numpy as np
    >>> import partmap as pm
    >>> grid, halves = pm.generate.grid([12, 6]), np.repeat([0, 1], 36)
    >>> result = pm.repartition(grid, halves, 3, preset="fast")
    >>> print(result.migration_matrix.shape, np.count_nonzero(result.migration_matrix))
    (2, 3) 4
    """
    started, graph, engine = time.perf_counter(), as_graph(graph), Engine(threads)
    balance = Balance(graph.vertex_weights, block_shares(k, None), imbalance)
    new = old = block_array(assignment, "assignment", graph.num_vertices, MAX_PES)
    m, tools = int(old.max(initial=0)) + 1, Operators.choose(preset, backend)
    if m * k > 10**8:
        raise InputError(f"a migration matrix of {m} by {k} is past the limit of 10^8 entries")

    def matrix() -> Array:
        return exact.totals_by(old.astype(np.int64) * k + new, balance.weights, m * k).reshape(m, k)

    if not (m == k and balance.measure(old)[2]) and len(old):
        csr = to_csr(graph, balance.loads)
        new = engine.run(tools.repartition(csr, old, balance.capacity, check_seed(seed)))
        new = _staying_names(matrix())[new]
    result, moves = score(graph, new, [balance]), old != new
    warn_if_unbalanced(result, [balance])
    migrated = RepartitionResult(
        **vars(replace(result, migration_volume=exact.total(balance.weights[moves]))),
        migration_matrix=matrix(),
        migration_messages=count_pairs(old[moves], new[moves]),
    )
    settings = {"k": k, "imbalance": imbalance, "preset": preset, "backend": backend, "seed": seed}
    return with_provenance(migrated, engine, started, settings)


def _staying_names(matrix: Array) -> Array:
    from scipy.optimize import linear_sum_assignment

    k = matrix.shape[1]
    square = np.zeros((k, k))
    square[: len(matrix)] = matrix[:k]
    return linear_sum_assignment(square.T, maximize=True)[1].astype(np.int32)
