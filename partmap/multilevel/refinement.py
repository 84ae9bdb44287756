"""Repair and refine one level, against its cut or its cost J."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.kernels.graphs.subgraphs import cost_of, cost_of_ties, loads_of
from partmap.kernels.refinement.anneal import anneal
from partmap.kernels.refinement.diffusion import Pressures, diffuse
from partmap.kernels.refinement.floors import raise_floors
from partmap.kernels.refinement.fm import local_search
from partmap.kernels.refinement.moves import State, new_state
from partmap.kernels.refinement.multiconstraint import rebalance_multiconstraint
from partmap.kernels.refinement.packing import repack
from partmap.kernels.refinement.propagation import propagate
from partmap.kernels.refinement.rebalance import rebalance
from partmap.kernels.refinement.trading import trade
from partmap.kernels.topology import CUT, UNIFORM, Topology
from partmap.multilevel.levels import Level
from partmap.tuning import presets
from partmap.tuning.configure import mesh_patience


class Candidate(NamedTuple):
    """An assignment, which is better the less it overloads and then the less it costs."""

    overload: float  # with a fraction more if blocks are below their floors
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
    label_propagation: bool = False  # in place of annealing, where it can serve
    is_lean: bool = False  # whether FM is cut short in dense graphs
    rounds: int = 1  # of local search, on each level
    allowed: Array | None = None  # for each kind of vertex, the blocks that it may enter
    packs: bool = True  # whether to fall back on bin packing, which heeds neither cost nor kinds
    connected: bool = False  # whether blocks must stay so; for `repair` and `refine_level` alone
    floor: Array | None = None  # the least load of each block
    tolerance: int = 0  # the excess of a block that does not count, since finer levels follow
    pressures: Pressures | None = None  # for levels with anchors; annealing changes them

    def at_rest(self) -> Refiner:
        """With pressures of its own, all zero."""
        if self.pressures is None:
            return self
        return replace(self, pressures=self.pressures._replace(values=0 * self.pressures.values))

    def state(self, level: Level, blocks: Array) -> State:
        limits = self.capacity, level.pinned, level.kinds, self.allowed, level.extra
        rules = self.connected, self.floor, level.anchors
        return new_state(level.graph, self.topology, blocks, *limits, *rules)

    def overload(self, level: Level, blocks: Array) -> float:
        """The excess of all blocks. Further weights count in proportion to their totals."""
        loads = loads_of(level.graph, blocks, len(self.capacity))
        excess = float(np.maximum(loads - self.capacity - self.tolerance, 0).sum())
        if level.extra is not None:
            totals = level.extra.loads.sum(axis=0).clip(1)
            shares = np.maximum(-level.extra.room(blocks), 0) / totals
            excess += float(shares.sum()) * max(1, int(loads.sum()))
        return excess

    def shortfall(self, level: Level, blocks: Array) -> int:
        """What all blocks lack of their floors."""
        if self.floor is None:
            return 0
        return int(
            (self.floor - self.tolerance - loads_of(level.graph, blocks, len(self.floor)))
            .clip(0)
            .sum()
        )

    def evaluate(self, level: Level, blocks: Array) -> Candidate:
        cost = cost_of(level.graph, self.topology, blocks)
        cost += cost_of_ties(level.anchors, self.topology, blocks) if level.anchors else 0
        lack = self.shortfall(level, blocks)
        return Candidate(self.overload(level, blocks) + lack / (lack + 1), cost, blocks)

    def repair(self, level: Level, blocks: Array) -> Array:
        """Put every block within its capacity, if greedy packing can, and then above its floor."""
        if self.overload(level, blocks):
            fits = rebalance_all(
                self.state(level, blocks := blocks.copy()), jump=not self.tolerance
            )
            blocks = blocks if fits else self._packed(level, blocks)
        if self.shortfall(level, blocks):
            raise_floors(self.state(level, blocks := blocks.copy()))
        return blocks

    def refine_level(
        self, level: Level, blocks: Array, rng: np.random.Generator, *, finest: bool = True
    ) -> Array:
        """Anneal, rebalance and search one level. A coarse one may stay a little overloaded."""
        cancel.check()
        blocks = blocks.copy()
        passes = self.sweeps // presets.SWEEPS_PER_PROPAGATION
        if propagates := passes > 0 and self._propagates(level):
            propagate(level.graph, blocks, self.capacity, level.pinned, rng, passes)
            if not finest:
                return blocks
        state = self.state(level, blocks)
        if self.pressures:
            diffuse(state, self.pressures, rng, self.sweeps)
        else:
            anneal(state, rng, 0 if propagates else self.sweeps)
        fits = rebalance_all(state, jump=False)
        if not fits and finest and (not self.tolerance or self.overload(level, blocks)):
            fits = rebalance_all(state)
        elif not fits and finest and level.extra is None:
            trade(state)
        raise_floors(state, jump=finest)
        patience = mesh_patience(level.n, level.graph.size) if self.is_lean else presets.PATIENCE
        patience = presets.NETWORK_PATIENCE if propagates else patience
        local_search(state, rng, self.rounds, patience)
        return self._packed(level, blocks) if finest and not fits else blocks

    def _propagates(self, level: Level) -> bool:
        is_free = (
            level.extra is None and level.kinds is None and not (self.connected or level.anchors)
        )
        return self.label_propagation and is_free and self.topology.kind == UNIFORM

    def _packed(self, level: Level, blocks: Array) -> Array:
        if not self.packs or self.connected or self.tolerance:
            return blocks
        packed = repack(level.graph.vertex_weights, blocks, self.capacity, level.pinned)
        if level.extra is None:
            return packed
        rebalance_all(self.state(level, packed := packed.copy()))
        return min(blocks, packed, key=lambda tried: self.overload(level, tried))


def rebalance_all(state: State, *, jump: bool = True) -> bool:
    """Tell whether all blocks now fit, in every weight."""
    return (rebalance_multiconstraint if state.extra.size else rebalance)(state, jump=jump)
