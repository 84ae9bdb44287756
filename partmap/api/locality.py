"""Renumber a large, scattered mesh before anything else goes over it.

Every later pass then finds a vertex's neighbours in the cache, which halves its time.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap import loops
from partmap.checks import Array
from partmap.graph import Graph, is_traffic, is_unit, recordings_of
from partmap.graph.csr import Csr
from partmap.kernels.graphs.cells import by_cells
from partmap.kernels.graphs.subgraphs import reordered_rows
from partmap.multilevel.survey import is_grid, is_network, is_scattered
from partmap.problem import Problem
from partmap.result import Result
from partmap.tuning import presets


def localized(problem: Problem) -> tuple[Problem, Array | None]:
    """The problem with its vertices in another order, and the new number of each; or as it is."""
    graph = problem.graph
    pattern = Csr(graph._xadj, graph._adjncy, np.zeros(0, np.int64), np.zeros(0))
    is_large = pattern.size > presets.RENUMBERED_SIZE and pattern.n > problem.machine.num_pes
    # The error for fixed vertices that cannot be connected names one, by the user's number.
    names_vertices = problem.connected and problem.fixed is not None
    if not is_large or names_vertices or recordings_of(graph) or not is_scattered(pattern):
        return problem, None
    if is_network(pattern) or is_grid(pattern):  # a grid needs a walk that keeps its rows
        return problem, None
    order = by_cells(pattern.xadj, pattern.adjncy)
    weights = None if is_unit(graph.edge_weights) else graph.edge_weights
    xadj, adjncy, weights, images = reordered_rows(pattern.xadj, pattern.adjncy, weights, order)

    def moved(values: Array) -> Array:
        return values if values.strides == (0,) else values[order]

    sizes = moved(graph.vertex_sizes) if graph.has_vertex_sizes else None
    local = Graph((xadj, adjncy, weights), moved(graph.vertex_weights), vertex_sizes=sizes)
    # Its rows are not sorted, so it must stay within the search, where none needs to be.
    local._is_traffic = is_traffic(graph)
    start, fixed, groups = (
        None if values is None else moved(values)
        for values in (problem.start, problem.fixed, problem.groups)
    )
    if migration := problem.migration:
        migration = replace(migration, old=moved(migration.old), data=moved(migration.data))
    balances = [balance.reordered(moved) for balance in problem.balances]
    problem = replace(problem, graph=local, balances=balances, migration=migration)
    return replace(problem, start=start, fixed=fixed, groups=groups), images


def in_given_order(result: Result, images: Array | None) -> Result:
    if images is None:
        return result
    assert result.raw_assignment is not None
    assignment, raw = (
        loops.taken(pes, images) for pes in (result.assignment, result.raw_assignment)
    )
    return replace(result, assignment=assignment, raw_assignment=raw)
