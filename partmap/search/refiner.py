"""Repair and multilevel refinement, of a cut or of the cost J."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.graph import Csr
from partmap.kernels.graphs.coarsen import coarse_values, coarsen, coarsen_in_order
from partmap.kernels.graphs.subgraphs import cost_of, loads_of
from partmap.kernels.refinement.anneal import anneal
from partmap.kernels.refinement.fm import local_search
from partmap.kernels.refinement.moves import State, new_state
from partmap.kernels.refinement.packing import repack
from partmap.kernels.refinement.rebalance import rebalance
from partmap.kernels.topology import CUT, Topology

_CLUSTERS_A_BLOCK = 8  # no cluster outgrows this fraction of an average block
_SMALLEST = 20  # vertices a block, at which a V-cycle turns round


class Candidate(NamedTuple):
    """An assignment, which is better the less it overloads and then the less it costs."""

    overload: int
    cost: float
    blocks: Array

    def rank(self) -> tuple[int, float]:
        return self.overload, self.cost


class Level(NamedTuple):
    graph: Csr
    fixed: Array | None  # a block or -1 for each vertex
    clusters: Array | None = None  # the vertex here of each vertex of the next finer level
    kinds: Array | None = None  # of each vertex, for `Refiner.allowed`

    @property
    def pinned(self) -> Array | None:
        return None if self.fixed is None else self.fixed >= 0


def repair(
    graph: Csr,
    blocks: Array,
    capacity: Array,
    topology: Topology = CUT,
    pinned: Array | None = None,
) -> Array:
    """Return `blocks` with every block within its capacity, if greedy packing can do that."""
    if (loads_of(graph, blocks, len(capacity)) <= capacity).all():
        return blocks
    blocks = blocks.copy()
    if rebalance(new_state(graph, topology, blocks, capacity, pinned)):
        return blocks
    return repack(graph.vertex_weights, blocks, capacity, pinned)


def coarsen_to(
    finest: Level,
    labels: Array,
    size: int,
    limit: int,
    rng: np.random.Generator,
    *,
    boxes: bool = False,
) -> list[Level]:
    """Ever coarser levels, down to about `size` vertices. Clusters keep to one label.

    With `boxes`, a structured grid is kept one for as long as possible.
    """
    levels = [finest]
    if finest.fixed is not None:
        labels = overlay(labels, finest.fixed + 1)
    if finest.kinds is not None:
        labels = overlay(labels, finest.kinds)
    while (level := levels[-1]).graph.n > size:
        cancel.check()
        boxed = coarsen_in_order(level.graph, labels, limit) if boxes else None
        (coarse, clusters), boxes = boxed or coarsen(level.graph, labels, limit, rng), bool(boxed)
        if coarse.n > 0.85 * level.graph.n:
            break
        labels = coarse_values(labels, clusters, coarse.n)
        fixed, kinds = (
            None if values is None else coarse_values(values, clusters, coarse.n)
            for values in (level.fixed, level.kinds)
        )
        levels.append(Level(coarse, fixed, clusters, kinds))
    return levels


def overlay(a: Array, b: Array) -> Array:
    """Labels that are equal where both `a` and `b` are."""
    both = a.astype(np.int64) * (int(b.max(initial=0)) + 1) + b
    if both.max(initial=0) >= 2**31:
        both = np.unique(both, return_inverse=True)[1]
    return both.astype(np.int32)


@dataclass(frozen=True)
class Refiner:
    """Lowers the cost of assignments within capacities."""

    capacity: Array
    topology: Topology = CUT
    sweeps: int = 0  # of annealing, on each level
    rounds: int = 1  # of local search, on each level
    allowed: Array | None = None  # for each kind of vertex, the blocks that it may enter
    packs: bool = True  # whether to fall back on bin packing, which heeds neither cost nor kinds

    def state(self, level: Level, blocks: Array) -> State:
        limits = self.capacity, level.pinned, level.kinds, self.allowed
        return new_state(level.graph, self.topology, blocks, *limits)

    def judge(self, graph: Csr, blocks: Array) -> Candidate:
        excess = loads_of(graph, blocks, len(self.capacity)) - self.capacity
        cost = cost_of(graph, self.topology, blocks)
        return Candidate(int(np.maximum(excess, 0).sum()), cost, blocks)

    def polish(
        self, level: Level, blocks: Array, rng: np.random.Generator, *, finest: bool = True
    ) -> Array:
        """Anneal, rebalance and search one level. A coarse one may stay a little overloaded."""
        cancel.check()
        blocks = blocks.copy()
        state = self.state(level, blocks)
        anneal(state, rng, self.sweeps)
        fits = rebalance(state, jump=finest)
        local_search(state, rng, self.rounds, 25)
        if finest and not fits and self.packs:
            return repack(level.graph.vertex_weights, blocks, self.capacity, level.pinned)
        return blocks

    def uncoarsen(self, levels: list[Level], blocks: Array, rng: np.random.Generator) -> Candidate:
        """Carry the coarsest level's `blocks` to the finest, polishing all the way."""
        for level in reversed(levels[1:]):
            blocks = self.polish(level, blocks, rng, finest=False)[level.clusters]
        return self.judge(levels[0].graph, self.polish(levels[0], blocks, rng))

    def cycle(
        self, finest: Level, blocks: Array, seed: int, mate: Array | None = None
    ) -> Candidate:
        """Coarsen within `blocks` and refine back up.

        With a `mate`, only edges that neither cuts are contracted, so its borders are on offer too.
        """
        rng, k = np.random.default_rng(seed), len(self.capacity)
        labels = blocks if mate is None else overlay(blocks, mate)
        limit = max(2, int(finest.graph.vertex_weights.sum()) // (k * _CLUSTERS_A_BLOCK))
        levels = coarsen_to(finest, labels, k * _SMALLEST, limit, rng)
        for level in levels[1:]:
            assert level.clusters is not None
            blocks = coarse_values(blocks, level.clusters, level.graph.n)
        return self.uncoarsen(levels, blocks, rng)

    def v_cycle(
        self, finest: Level, start: Candidate, seed: int, mate: Candidate | None = None
    ) -> Candidate:
        """A `cycle` that is never worse than `start`."""
        trial = self.cycle(finest, start.blocks, seed, mate.blocks if mate else None)
        return min(trial, start, key=Candidate.rank)
