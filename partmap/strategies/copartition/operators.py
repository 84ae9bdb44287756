"""The paper's operators, as jobs. Restriction is `partmap.kernels.graphs.subgraphs.induced`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from partmap.adapters import registry
from partmap.adapters.split import Split
from partmap.checks import Array, one_of
from partmap.constraints.floors import fill_empty_blocks
from partmap.graph.arcs import run_starts, tails_of
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import contract, split, with_anchors
from partmap.kernels.refinement.fm import local_search
from partmap.kernels.refinement.rebalance import rebalance
from partmap.metrics.coupling import count_pairs
from partmap.multilevel.coarsening import coarsen
from partmap.multilevel.driver import refined, uncoarsen, v_cycle
from partmap.multilevel.evolution import EvolutionarySearch
from partmap.multilevel.initial import Run, default_runs
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.rules import Candidate
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task, single
from partmap.strategies.copartition.staircase import Plan, plan
from partmap.tuning.coarsening_plans import Coarsening
from partmap.tuning.presets import PRESETS, Coupling

_COARSE_SIZE = 60  # vertices a new part, where the tied graph is partitioned


class Links(NamedTuple):
    """Interedges as one side sees them: its own vertex, the part at the far end, and a weight."""

    vertices: Array
    parts: Array
    weights: Array


@dataclass(frozen=True)
class Operators:
    preset: Coupling
    plain: Sequence[Run]
    pinning: Sequence[Run]  # for problems with fixed vertices

    @classmethod
    def choose(cls, preset: str, backend: str | None) -> Operators:
        effort = PRESETS[one_of(preset, "preset", PRESETS)].coupling
        if backend is not None:
            chosen = [Run(registry.resolve(backend))]
            return cls(effort, chosen, chosen)
        plain = default_runs()
        native = [Run(able.made_reproducible()) for able in registry.usable(["fixed_vertices"])]
        return cls(effort, plain, plain[:1] + native if effort.native else plain)

    def partition(self, level: Level, capacity: Array, seed: int) -> Job[Array]:
        problem = Split(level.graph, capacity, extra=level.extra)
        return _searched(EvolutionarySearch(self.preset.interface, self.plain), problem, seed)

    def repartition_faces(self, level: Level, old: Array, capacity: Array, seed: int) -> Job[Array]:
        """Repartition the cells that face each set of partners apart, into the same parts."""
        if level.extra is None:
            return (yield from self.repartition(level.graph, old, capacity, seed))
        faces, kinds = np.unique(level.extra.loads > 0, axis=0, return_inverse=True)
        parts, jobs = split(level.graph, kinds.ravel().astype(np.int32), len(faces)), []
        for i, (own, face) in enumerate(parts):
            share = face.vertex_weights.sum() / max(1, level.graph.vertex_weights.sum())
            room = np.maximum(capacity * share, np.ceil(face.vertex_weights.sum() / len(capacity)))
            jobs.append(self.repartition(face, old[own], room.astype(np.int64), derive(seed, i)))
        blocks = np.empty(level.graph.n, np.int32)
        blocks[np.concatenate([own for own, _ in parts])] = np.concatenate((yield jobs))
        return Refiner(capacity).repair(level, blocks)

    def extend(
        self, graph: Csr, vertices: Array, blocks: Array, capacity: Array, seed: int
    ) -> Job[Array]:
        fixed = np.full(graph.n, -1, np.int32)
        fixed[vertices] = blocks
        problem = Split(graph, capacity, fixed=fixed if len(vertices) else None)
        solvers = self.pinning if len(vertices) else self.plain
        return _searched(EvolutionarySearch(self.preset.whole, solvers), problem, seed)

    def repartition(self, graph: Csr, old: Array, capacity: Array, seed: int) -> Job[Array]:
        calls = [
            partial(self._repartition, graph, old, capacity, derive(seed, i))
            for i in range(self.preset.interface.starts)
        ]
        results = yield [Task(call, graph.n, "repartition") for call in calls]
        best = min(results, key=lambda r: (r.overload, count_pairs(old, r.blocks), r.cost))
        return fill_empty_blocks(Refiner(capacity), Level(graph), best.blocks)

    def _repartition(self, graph: Csr, old: Array, capacity: Array, seed: int) -> Candidate:
        rng, k = np.random.default_rng(seed), len(capacity)
        used, old = np.unique(old, return_inverse=True)
        old = old.astype(np.int32)
        staircase = plan(contract(graph, old, len(used)), k, int(capacity.min()), rng)
        refiner = Refiner(
            capacity, sweeps=self.preset.interface.sweeps, allowed=staircase.allowed, packs=False
        )
        level, size = Level(graph, None, kinds=old), _COARSE_SIZE * max(k, len(used))
        levels = coarsen(level.labelled(), Coarsening(size, clusters=size), rng)
        blocks = self._partition_tied(levels[-1], staircase, capacity, seed)
        best = refiner.evaluate(level, uncoarsen(refiner, levels, [blocks], rng))
        if best.overload:
            best = refined(refiner, level, _poured(level, best.blocks, staircase), rng)
        for cycle in range(len(self.preset.interface.generations)):
            best = v_cycle(refiner, level, best, derive(seed, cycle))
        return refiner.evaluate(level, Refiner(capacity).repair(Level(graph), best.blocks))

    def _partition_tied(self, level: Level, staircase: Plan, capacity: Array, seed: int) -> Array:
        """Partition with a fixed vertex for each new part, tied to the old parts that feed it."""
        graph, k, kinds = level.graph, len(capacity), level.kinds
        assert kinds is not None
        vertices, anchors = np.nonzero(staircase.allowed[kinds])
        strength = np.bincount(tails_of(graph.xadj), graph.edge_weights, graph.n)
        tied = with_anchors(
            graph, k, vertices, anchors, (strength + (strength.mean() or 1))[vertices]
        )
        fixed = np.append(np.full(graph.n, -1), np.arange(k)).astype(np.int32)
        blocks = self.pinning[-1 if self.preset.native else 0](
            Split(tied, capacity, fixed=fixed), seed
        )[: graph.n]
        strays = ~staircase.allowed[kinds, blocks]
        blocks = evict(Refiner(capacity, allowed=staircase.allowed), level, blocks, strays)[0]
        return np.where(blocks < k, blocks, staircase.allowed.argmax(axis=1)[kinds]).astype(
            np.int32
        )


def _searched(search: EvolutionarySearch, problem: Split, seed: int) -> Job[Array]:
    blocks = yield from search.job(problem, seed)
    return fill_empty_blocks(Refiner(problem.capacity), Level.of(problem), blocks)


def project(graph: Csr, links: Links, k: int, seed: int) -> Job[Array]:
    return single(Task(partial(_project, graph, links, k, seed), graph.n, "project"))


def _project(graph: Csr, links: Links, k: int, seed: int) -> Array:
    """Follow the interedges. Where they disagree or are missing, the graph's own cut decides."""
    pairs, which = np.unique(links.vertices.astype(np.int64) * k + links.parts, return_inverse=True)
    (vertices, parts), ties = np.divmod(pairs, k), np.bincount(which, links.weights)
    blocks = np.zeros(graph.n, np.int32)
    order = np.lexsort([-ties, vertices])
    strongest = order[run_starts(vertices[order])]
    blocks[vertices[strongest]] = parts[strongest]
    choices = np.bincount(vertices, minlength=graph.n)
    unit = graph._replace(vertex_weights=np.ones(graph.n, np.int64))
    refiner = Refiner(np.full(k, graph.n))
    blocks = evict(refiner, Level(unit, None), blocks, choices == 0)[0] % k
    blocks = np.append(blocks, np.arange(k)).astype(np.int32)
    fixed = np.where(np.append(choices == 1, np.ones(k, np.bool_)), blocks, -1)
    tied = Level(with_anchors(unit, k, vertices, parts, ties), fixed)
    local_search(refiner.state(tied, blocks), np.random.default_rng(seed), 2, 25)
    return blocks[: graph.n]


def evict(refiner: Refiner, level: Level, blocks: Array, leaving: Array) -> tuple[Array, bool]:
    """Hand the `leaving` vertices to the blocks around them, and tell whether all then fit.

    They wait in an extra block without room, and rebalancing drains it. Any that are left there
    come back with the number k.
    """
    k, allowed = len(refiner.capacity), refiner.allowed
    blocks = np.where(leaving, k, blocks).astype(np.int32)
    allowed = None if allowed is None else np.pad(allowed, [(0, 0), (0, 1)])
    wider = replace(refiner, capacity=np.append(refiner.capacity, 0), allowed=allowed)
    if level.extra is not None:
        level = level._replace(
            extra=level.extra._replace(capacity=np.pad(level.extra.capacity, [(0, 1), (0, 0)]))
        )
    fits = rebalance(wider.state(level, blocks), jump=False)
    return blocks, fits and not (blocks == k).any()


def _poured(level: Level, blocks: Array, staircase: Plan) -> Array:
    """Follow the plan to the letter, changing `blocks` as little as that takes."""
    order = np.lexsort([blocks, np.argsort(staircase.walk)[level.kinds]])
    loads, poured = level.graph.vertex_weights[order], np.empty_like(blocks)
    poured[order] = np.searchsorted(staircase.ends[:-1], np.cumsum(loads) - loads / 2)
    return poured
