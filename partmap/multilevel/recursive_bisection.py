"""Split into many small blocks by bisecting again and again.

With a few vertices to a block, no border can move without overloading a block, so a direct split
stays as it starts. Each bisection has room to be refined.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from partmap.adapters.split import Split, unless_equal
from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import split as split_graph
from partmap.multilevel.driver import v_cycle
from partmap.multilevel.evolution import EvolutionarySearch
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.rules import Candidate
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task
from partmap.tuning.configure import bisection_config, direct_config, is_tiny


def bisected_or_direct(search: EvolutionarySearch, split: Split, seed: int) -> Job[Array]:
    direct = replace(search, config=direct_config(search.config, split.k))
    both = yield [_bisected(search, split.graph, split.capacity, seed), direct.job(split, seed)]
    refiner = Refiner(split.capacity, sweeps=search.config.sweeps, floor=split.floor)
    finest = Level(split.graph)
    calls = [partial(v_cycle, refiner, finest, refiner.evaluate(finest, b), seed) for b in both]
    results = yield [Task(call, finest.n, "refine", search.level) for call in calls]
    return min(results, key=Candidate.rank).blocks


def _bisected(search: EvolutionarySearch, graph: Csr, capacity: Array, seed: int) -> Job[Array]:
    k, weight = len(capacity), int(graph.vertex_weights.sum())
    if k == 1 or graph.n == 0:
        return np.zeros(graph.n, np.int32)
    own = replace(search, config=bisection_config(search.config, graph.n))
    if is_tiny(graph.n):  # the backend bisects these itself
        return (yield from own.job(Split(graph, capacity, unless_equal(capacity + 1e-9)), seed))
    room = np.maximum(np.add.reduceat(capacity, [0, k // 2]), 1)
    allowed = (room.sum() / max(1, weight)) ** (1 / (k - 1).bit_length())
    limits = np.minimum(np.ceil(room / room.sum() * weight * allowed).astype(np.int64), room)
    sides = yield from own.job(Split(graph, limits, unless_equal(room)), seed)
    parts, capacities = split_graph(graph, sides, 2), np.split(capacity, [k // 2])
    inner = yield [_bisected(search, parts[i][1], capacities[i], derive(seed, i)) for i in (0, 1)]
    blocks = np.empty(graph.n, np.int32)
    blocks[parts[0][0]], blocks[parts[1][0]] = inner[0], inner[1] + k // 2
    return blocks
