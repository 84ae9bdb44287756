"""Initial partitions: the portfolio of backends, and making up for what each of them lacks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from partmap.adapters import registry
from partmap.adapters.registry import Backend
from partmap.adapters.split import Split, trivial_answer
from partmap.checks import Array
from partmap.graph.csr import Csr, ExtraWeights
from partmap.kernels.graphs.subgraphs import contract, strengths
from partmap.multilevel.driver import cycle
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.scheduler.native import run_backend
from partmap.tuning import presets
from partmap.tuning.configure import is_tiny
from partmap.tuning.presets import SplitConfig

_MIXED_UNITS = 2**40
Solver = Callable[[Split, int], Array]
"""Gives blocks for a problem and a seed. Its ``str`` names it in the trace."""


@dataclass(frozen=True)
class Run:
    """The solver that runs a backend on one thread."""

    backend: Backend
    timeout: float | None = None
    grid: tuple[str, tuple[int, ...]] | None = None
    tiny: Backend | None = None  # takes its place on tiny graphs
    worth: int = 1  # the tries of METIS that one of its own stands for

    def __call__(self, problem: Split, seed: int) -> Array:
        backend = self.tiny if self.tiny and is_tiny(problem.graph.n) else self.backend
        return solve(backend, replace(problem, grid=self.grid), seed, 1, self.timeout)

    def __str__(self) -> str:
        return str(self.backend)


def default_runs(timeout: float | None = None, tiny_cuts: int = SplitConfig.tiny_cuts) -> list[Run]:
    """What presets start from. Annealing does the rest, so speed and variety count most."""
    if not registry.is_installed("metis"):
        name = next(filter(registry.is_installed, presets.STAND_INS), None)
        worth = presets.STAND_INS[name] if name else 1
        return [Run(registry.resolve(name).made_reproducible(), timeout, worth=worth)]
    kway, recursive = registry.resolve("metis:kway"), registry.resolve("metis:recursive")
    tiny = recursive.with_options({"ncuts": tiny_cuts})
    return [Run(kway, timeout, tiny=tiny), Run(recursive, timeout, tiny=tiny)]


def flow_runs(is_network: bool, timeout: float | None = None) -> list[Run]:
    """The installed partitioners whose flows find cuts that annealing misses."""
    names = ["mtkahypar:quality"] + ([] if is_network else ["kaffpa:eco"])
    return [
        Run(registry.resolve(name).made_reproducible(), timeout)
        for name in names
        if registry.is_installed(name)
    ]


def by_falling_degree(level: Level, capacity: Array) -> Array:
    """Pour the vertices into the blocks, the largest first, starting with those most tied."""
    graph, largest = level.graph, np.argsort(-capacity, kind="stable")
    ties = strengths(graph) / graph.vertex_weights.clip(1)
    # Keys of 16 bits are sorted in linear time.
    ranks = (np.sqrt(ties / (ties.max() or 1)) * (2**16 - 1)).astype(np.uint16)
    order = np.argsort(~ranks, kind="stable")
    places = np.searchsorted(np.cumsum(capacity[largest]), np.cumsum(graph.vertex_weights[order]))
    blocks = np.empty(graph.n, np.int32)
    blocks[order] = largest[places.clip(max=len(capacity) - 1)]
    return blocks if level.fixed is None else np.where(level.fixed >= 0, level.fixed, blocks)


def solve(
    backend: Backend, problem: Split, seed: int, threads: int = 1, timeout: float | None = None
) -> Array:
    """An assignment that keeps fixed vertices fixed. It may still need balancing."""
    if (blocks := trivial_answer(problem)) is not None:
        return blocks
    if problem.extra is not None and not (weighty := problem.extra.loads.any(axis=0)).all():
        extra = ExtraWeights(*(np.ascontiguousarray(part[:, weighty]) for part in problem.extra))
        problem = replace(problem, extra=extra if weighty.any() else None)
    if problem.extra is not None and not backend.can("several_weights"):
        blocks = _by_pieces(backend, problem, problem.extra, seed, threads, timeout)
    elif problem.fixed is not None and not backend.can("fixed_vertices"):
        merged, clusters = _merge_fixed(problem, problem.fixed)
        blocks = solve(backend, merged, seed, threads, timeout)[clusters]
        blocks = _renamed(blocks, problem.fixed, problem.k)
    elif problem.shares is not None and not backend.can("target_weights"):
        n, k = problem.graph.n, problem.k
        blocks = solve(backend, _with_ballast(problem, problem.shares), seed, threads, timeout)
        blocks = _renamed(blocks, np.append(np.full(n, -1), np.arange(k)), k)[:n]
        blocks = Refiner(problem.capacity).repair(Level(problem.graph), blocks)
    else:
        blocks = run_backend(backend, problem, seed, threads, timeout)
    return blocks if problem.fixed is None else np.where(problem.fixed >= 0, problem.fixed, blocks)


def _by_pieces(
    backend: Backend,
    problem: Split,
    extra: ExtraWeights,
    seed: int,
    threads: int,
    timeout: float | None,
) -> Array:
    """Split by the sum of all weights, then trade small clusters until each is balanced."""
    loads = np.column_stack([problem.graph.vertex_weights, extra.loads])
    mixed = np.rint(loads @ (_MIXED_UNITS / loads.sum(axis=0).clip(1))).astype(np.int64)
    shares = np.full(problem.k, 1 / problem.k) if problem.shares is None else problem.shares
    capacity = np.ceil(shares * mixed.sum() * (1 + problem.slack())).astype(np.int64)
    graph = problem.graph._replace(vertex_weights=mixed)
    plain = replace(problem, graph=graph, capacity=capacity, extra=None)
    blocks = solve(backend, plain, seed, threads, timeout).astype(np.int32)
    refiner = Refiner(problem.capacity, sweeps=presets.MULTICONSTRAINT_SWEEPS)
    return cycle(refiner, Level.of(problem), blocks, seed).blocks


def _merge_fixed(problem: Split, fixed: Array) -> tuple[Split, Array]:
    """Contract each fixed set into one free vertex."""
    names = np.where(fixed >= 0, fixed, problem.k + np.arange(len(fixed)))
    used = np.zeros(problem.k + len(fixed), np.int32)
    used[names] = 1
    clusters = (np.cumsum(used, dtype=np.int32) - 1)[names]
    graph = contract(problem.graph, clusters, int(used.sum()))
    extra = problem.extra and problem.extra.merged(clusters, graph.n)
    merged = replace(problem, graph=graph, fixed=None, extra=extra, sizes=None, initial=None)
    return merged, clusters


def _renamed(blocks: Array, wanted: Array, k: int) -> Array:
    """Permute block numbers so that vertices with a `wanted` block are in it, where possible."""
    holder = np.full(k, -1)
    holder[wanted[wanted >= 0]] = blocks[wanted >= 0]
    names = np.full(k, -1, np.int32)
    names[holder[holder >= 0]] = np.flatnonzero(holder >= 0)
    names[names < 0] = np.setdiff1d(np.arange(k), names)
    return names[blocks]


def _with_ballast(problem: Split, shares: Array) -> Split:
    """Give each block a dummy vertex, whose weight fills its target up to a common size.

    The dummies have no edges, and are so heavy that no two fit into one block.
    """
    xadj, adjncy, loads, weights = problem.graph
    targets = np.ceil(shares * int(loads.sum())).astype(np.int64)
    ballast = 2 * targets.max() + 1 - targets
    xadj = np.append(xadj, np.full(problem.k, xadj[-1]))
    capacity = np.full(problem.k, max((problem.capacity + ballast).min(), 2 * targets.max() + 1))
    return Split(Csr(xadj, adjncy, np.append(loads, ballast), weights), capacity)
