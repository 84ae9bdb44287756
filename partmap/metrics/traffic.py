"""A model of the messages that a distributed breadth-first search sends."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import Array, block_array, one_of, whole_number
from partmap.errors import CapabilityError
from partmap.graph import Graph, as_graph
from partmap.graph.arcs import run_starts, tails_of
from partmap.machine import Machine, Tree, as_machine


@dataclass(frozen=True)
class Traffic:
    """Modelled messages of one search, on average, for each level from the innermost.

    Attributes
    ----------
    raw : tuple of float
        Messages between PEs whose lowest common level it is.
    grouped : tuple of float
        The same, with all that one of the level's children sends another in one step as one.
    roots : tuple of int
        Where the searches started.
    """

    raw: tuple[float, ...]
    grouped: tuple[float, ...]
    roots: tuple[int, ...]


def bfs_traffic(
    graph: Any,
    assignment: ArrayLike,
    machine: Machine,
    *,
    roots: int | ArrayLike = 8,
    decomposition: str = "1d",
    seed: int = 0,
) -> Traffic:
    """Model the traffic of top-down breadth-first searches. Nothing is measured on a network.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    assignment : array_like
        The PE that owns each vertex.
    machine : Machine
        A tree.
    roots : int or array_like
        How many to sample among the vertices that have edges, or the roots themselves.
    decomposition : {"1d", "2d"}
        In 1D an edge lives with its tail, and is one message to its head. In 2D the PEs form a
        grid, and it lives in its tail's column and its head's row: a vertex goes once to each PE
        that holds any of its edges, and each edge is one message from there.
    seed : int

    Returns
    -------
    Traffic
    """
    graph, tree = as_graph(graph), as_machine(machine)
    if not isinstance(tree, Tree):
        raise CapabilityError("traffic is counted by level, so it needs a tree machine")
    pes = block_array(assignment, "assignment", graph.num_vertices, tree.num_pes)
    starts = _roots(graph, roots, seed)
    in_2d = one_of(decomposition, "decomposition", ("1d", "2d")) == "2d"
    channels = [
        channel
        for phase in _phases(graph, pes, tree.num_pes, in_2d)
        for channel in _by_level(tree, *phase)
    ]
    counts = np.zeros((2, tree.num_levels))
    for depths in _depths(graph, starts):
        for level, vertices, pairs in channels:
            steps = depths[vertices]
            sends = np.sort(pairs[steps >= 0] * graph.num_vertices + steps[steps >= 0])
            counts[:, level] += len(sends), run_starts(sends).sum()
    raw, grouped = (counts / max(1, len(starts))).tolist()
    return Traffic(tuple(raw), tuple(grouped), tuple(starts.tolist()))


def _roots(graph: Graph, roots: int | ArrayLike, seed: int) -> Array:
    if np.ndim(roots):
        return block_array(roots, "roots", np.size(roots), graph.num_vertices)
    able, rng = np.flatnonzero(graph.degrees), np.random.default_rng(whole_number(seed, "seed"))
    return rng.permutation(able)[: whole_number(roots, "roots", 1)]


def _phases(graph: Graph, pes: Array, k: int, in_2d: bool) -> Iterator[tuple[Array, Array, Array]]:
    """For each message of a phase: the vertex that causes it, its sender and its receiver."""
    tails = tails_of(graph.xadj)
    holders, owners = pes[tails], pes[graph.adjncy]
    if in_2d:
        columns = next(c for c in range(math.isqrt(k), 0, -1) if k % c == 0)
        holders = owners // columns * columns + holders % columns
        sends = np.sort(tails.astype(np.int64) * k + holders)
        vertices, receivers = np.divmod(sends[run_starts(sends)], k)
        yield vertices, pes[vertices], receivers
    yield tails, holders, owners


def _by_level(
    tree: Tree, vertices: Array, senders: Array, receivers: Array
) -> Iterator[tuple[int, Array, Array]]:
    """Each level's messages: their vertices, and a number for their pair of domains."""
    levels = tree.common_level(senders, receivers)
    for level in range(tree.num_levels):
        child = tree.domains(level - 1) if level else np.arange(tree.num_pes)
        here, count = levels == level, int(child[-1]) + 1
        pairs = child[senders[here]].astype(np.int64) * count + child[receivers[here]]
        yield (
            level,
            vertices[here],
            pairs if count < 2**15 else np.unique(pairs, return_inverse=True)[1],
        )


def _depths(graph: Graph, roots: Array) -> Iterator[Array]:
    from scipy.sparse.csgraph import dijkstra

    matrix = graph.to_scipy().astype(np.float64)
    for root in roots:
        depths = dijkstra(matrix, indices=root, unweighted=True)
        yield np.where(np.isfinite(depths), depths, -1).astype(np.int32)
