"""Split into many small blocks by halving again and again.

With a few vertices to a block, no border can move without overloading a block, so a direct split
stays as it starts. Each halving has room to be refined.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from partmap.adapters.split import Split, unless_equal
from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import split
from partmap.scheduler.task import Job, Task
from partmap.search.levels import Level
from partmap.search.presets import Effort
from partmap.search.race import Search
from partmap.search.refiner import Candidate, Refiner
from partmap.search.seeds import derive
from partmap.search.solvers import TINY

_SMALL_BLOCK, _FULL_BLOCK = 12, 100  # vertices
DEARER = 3  # than the direct split alone
_MANY_BLOCKS = 64  # past which a direct split is too slow to try more than once


def suits(problem: Split, one_each: bool) -> bool:
    """With `one_each`, PEs take one vertex, so that even larger blocks have no room."""
    return (
        problem.fixed is None
        and problem.extra is None
        and problem.k > 3
        and problem.graph.n < (_FULL_BLOCK if one_each else _SMALL_BLOCK) * problem.k
    )


def halved_or_direct(search: Search, problem: Split, seed: int) -> Job[Array]:
    direct = search
    if problem.k > _MANY_BLOCKS:
        direct = replace(search, effort=Effort(sweeps=search.effort.sweeps))
    both = yield [_halved(search, problem.graph, problem.capacity, seed), direct.job(problem, seed)]
    refiner = Refiner(problem.capacity, sweeps=search.effort.sweeps)
    finest = Level(problem.graph, None)
    calls = [partial(refiner.v_cycle, finest, refiner.judge(finest, b), seed) for b in both]
    results = yield [Task(call, problem.graph.n, "refine", search.level) for call in calls]
    return min(results, key=Candidate.rank).blocks


def _halved(search: Search, graph: Csr, capacity: Array, seed: int) -> Job[Array]:
    k, weight = len(capacity), int(graph.vertex_weights.sum())
    if k == 1 or graph.n == 0:
        return np.zeros(graph.n, np.int32)
    if graph.n <= TINY:  # the backend halves these itself
        direct = replace(search, effort=Effort(tries=search.effort.starts // 2))
        return (yield from direct.job(Split(graph, capacity, unless_equal(capacity + 1e-9)), seed))
    room = np.maximum(np.add.reduceat(capacity, [0, k // 2]), 1)
    allowed = (room.sum() / max(1, weight)) ** (1 / (k - 1).bit_length())
    limits = np.minimum(np.ceil(room / room.sum() * weight * allowed).astype(np.int64), room)
    effort = replace(search.effort, generations=())
    effort = replace(effort, starts=effort.starts // 2) if graph.n <= 8 * TINY else effort
    problem = Split(graph, limits, unless_equal(room))
    sides = yield from replace(search, effort=effort).job(problem, seed)
    parts, capacities = split(graph, sides, 2), np.split(capacity, [k // 2])
    inner = yield [_halved(search, parts[i][1], capacities[i], derive(seed, i)) for i in (0, 1)]
    blocks = np.empty(graph.n, np.int32)
    blocks[parts[0][0]], blocks[parts[1][0]] = inner[0], inner[1] + k // 2
    return blocks
