"""Repair and multilevel refinement, of a cut or of the cost J."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.kernels.graphs.coarsen import coarse_values
from partmap.kernels.graphs.subgraphs import cost_of, loads_of
from partmap.kernels.refinement.anneal import anneal
from partmap.kernels.refinement.fm import local_search
from partmap.kernels.refinement.moves import State, new_state
from partmap.kernels.refinement.packing import repack
from partmap.kernels.refinement.propagation import propagate
from partmap.kernels.refinement.rebalance import rebalance
from partmap.kernels.refinement.several import rebalance_several
from partmap.kernels.topology import CUT, UNIFORM, Topology
from partmap.search.levels import Level, coarsen_to, overlay

_CLUSTERS_A_BLOCK = 8  # no cluster outgrows this fraction of an average block
_A_PASS = 3  # sweeps of annealing that take as long as one of label propagation
_PATIENCE, _NETWORK_PATIENCE = 25, 3  # moves of a local search past its best point
_SMALLEST = 20  # vertices a block, at which a V-cycle turns round


class Candidate(NamedTuple):
    """An assignment, which is better the less it overloads and then the less it costs."""

    overload: float
    cost: float
    blocks: Array

    def rank(self) -> tuple[float, float]:
        return self.overload, self.cost


@dataclass(frozen=True)
class Refiner:
    """Lowers the cost of assignments within capacities."""

    capacity: Array
    topology: Topology = CUT
    sweeps: int = 0  # of annealing, on each level
    rounds: int = 1  # of local search, on each level
    allowed: Array | None = None  # for each kind of vertex, the blocks that it may enter
    packs: bool = True  # whether to fall back on bin packing, which heeds neither cost nor kinds
    connected: bool = False  # whether blocks must stay so; for `repair` and `polish` alone
    network: bool = False  # whether label propagation takes the place of annealing

    def state(self, level: Level, blocks: Array) -> State:
        limits = self.capacity, level.pinned, level.kinds, self.allowed, level.extra, self.connected
        return new_state(level.graph, self.topology, blocks, *limits)

    def overload(self, level: Level, blocks: Array) -> float:
        """The excess of all blocks. Further weights count in proportion to their totals."""
        loads = loads_of(level.graph, blocks, len(self.capacity))
        excess = float(np.maximum(loads - self.capacity, 0).sum())
        if level.extra is not None:
            shares = np.maximum(-level.extra.room(blocks), 0) / level.extra.loads.sum(axis=0).clip(
                1
            )
            excess += float(shares.sum()) * max(1, int(loads.sum()))
        return excess

    def judge(self, level: Level, blocks: Array) -> Candidate:
        cost = cost_of(level.graph, self.topology, blocks)
        return Candidate(self.overload(level, blocks), cost, blocks)

    def repair(self, level: Level, blocks: Array) -> Array:
        """Return `blocks` with every block within its capacity, if greedy packing can do that."""
        if not self.overload(level, blocks):
            return blocks
        blocks = blocks.copy()
        return blocks if self.rebalance(self.state(level, blocks)) else self._packed(level, blocks)

    def rebalance(self, state: State, *, jump: bool = True) -> bool:
        return (rebalance_several if state.extra.size else rebalance)(state, jump=jump)

    def polish(
        self, level: Level, blocks: Array, rng: np.random.Generator, *, finest: bool = True
    ) -> Array:
        """Anneal, rebalance and search one level. A coarse one may stay a little overloaded."""
        cancel.check()
        blocks = blocks.copy()
        if propagates := self._propagates(level):
            propagate(level.graph, blocks, self.capacity, level.pinned, rng, self.sweeps // _A_PASS)
            if not finest:
                return blocks
        state = self.state(level, blocks)
        anneal(state, rng, 0 if propagates else self.sweeps)
        fits = self.rebalance(state, jump=finest)
        local_search(state, rng, self.rounds, _NETWORK_PATIENCE if propagates else _PATIENCE)
        return self._packed(level, blocks) if finest and not fits else blocks

    def _propagates(self, level: Level) -> bool:
        is_free = level.extra is None and level.kinds is None and not self.connected
        return self.network and is_free and self.topology.kind == UNIFORM and self.sweeps >= _A_PASS

    def _packed(self, level: Level, blocks: Array) -> Array:
        if not self.packs or self.connected:
            return blocks
        packed = repack(level.graph.vertex_weights, blocks, self.capacity, level.pinned)
        if level.extra is None:
            return packed
        self.rebalance(self.state(level, packed := packed.copy()))
        return min(blocks, packed, key=lambda tried: self.overload(level, tried))

    def uncoarsen(self, levels: list[Level], blocks: Array, rng: np.random.Generator) -> Candidate:
        """Carry the coarsest level's `blocks` to the finest, polishing all the way."""
        for level in reversed(levels[1:]):
            blocks = self.polish(level, blocks, rng, finest=False)[level.clusters]
        return self.judge(levels[0], self.polish(levels[0], blocks, rng))

    def cycle(
        self, finest: Level, blocks: Array, seed: int, mate: Array | None = None
    ) -> Candidate:
        """Coarsen within `blocks` and refine back up.

        With a `mate`, only edges that neither cuts are contracted, so its borders are on offer too.
        """
        rng, k = np.random.default_rng(seed), len(self.capacity)
        labels = blocks if mate is None else overlay(blocks, mate)
        limit = max(2, int(finest.graph.vertex_weights.sum()) // (k * _CLUSTERS_A_BLOCK))
        levels = coarsen_to(finest, labels, k * _SMALLEST, limit, rng, network=self.network)
        for level in levels[1:]:
            assert level.clusters is not None
            blocks = coarse_values(blocks, level.clusters, level.graph.n)
        return self.uncoarsen(levels, blocks, rng)

    def v_cycle(
        self, finest: Level, start: Candidate, seed: int, mate: Array | None = None
    ) -> Candidate:
        """A `cycle` that is never worse than `start`."""
        trial = self.cycle(finest, start.blocks, seed, mate)
        return min(trial, start, key=Candidate.rank)
