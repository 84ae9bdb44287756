"""What an assignment must keep to, how far one is from that, and how to repair it.

The rules' columns for each vertex belong to the `Level`, which merges them in clusters.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels.graphs.subgraphs import cost_of, cost_of_ties, loads_of
from partmap.kernels.refinement.floors import raise_floors
from partmap.kernels.refinement.moves import State, new_state
from partmap.kernels.refinement.multiconstraint import rebalance_all
from partmap.kernels.refinement.packing import repack
from partmap.kernels.topology import CUT, Topology
from partmap.multilevel.levels import Level
from partmap.multilevel.turns import repaired_in_turns


class Candidate(NamedTuple):
    """An assignment, which is better the less it overloads and then the less it costs."""

    overload: float  # with a fraction more if blocks are below their floors
    cost: float
    blocks: Array

    def rank(self) -> tuple[float, float]:
        return self.overload, self.cost


@dataclass(frozen=True)
class Rules:
    capacity: Array
    topology: Topology = CUT
    _: KW_ONLY
    floor: Array | None = None  # the least load of each block
    allowed: Array | None = None  # for each kind of vertex, the blocks that it may enter
    connected: bool = False  # whether no move may split a block
    tolerance: int = 0  # the excess of a block that does not count, since finer levels follow
    packs: bool = True  # whether to fall back on bin packing, which heeds neither cost nor kinds

    def state(self, level: Level, blocks: Array, ghosts: int = 0) -> State:
        """For kernels that change `blocks` in place, by the moves that the rules allow."""
        return new_state(
            level.graph,
            self.topology,
            blocks,
            self.capacity,
            fixed=level.pinned,
            kinds=level.kinds,
            allowed=self.allowed,
            extra=level.extra,
            connected=self.connected,
            floor=self.floor,
            anchors=level.anchors,
            ghosts=ghosts,
        )

    def loads(self, level: Level, blocks: Array) -> Array:
        return level.halo.sum(loads_of(level.graph, blocks, len(self.capacity)))

    def overload(self, level: Level, blocks: Array) -> float:
        """The excess of all blocks. Further weights count in proportion to their totals."""
        loads = self.loads(level, blocks)
        excess = float(np.maximum(loads - self.capacity - self.tolerance, 0).sum())
        if level.extra is not None:
            held = level.halo.sum(level.extra.merged(blocks, len(loads)).loads)
            shares = np.maximum(held - level.extra.capacity, 0) / held.sum(axis=0).clip(1)
            excess += float(shares.sum()) * max(1, int(loads.sum()))
        return excess

    def shortfall(self, level: Level, blocks: Array) -> int:
        """What all blocks lack of their floors."""
        if self.floor is None:
            return 0
        return int((self.floor - self.tolerance - self.loads(level, blocks)).clip(0).sum())

    def evaluate(self, level: Level, blocks: Array) -> Candidate:
        halo, graph = level.halo, level.graph
        blocks = halo.refreshed(blocks)
        cost = cost_of(graph._replace(xadj=halo.own(graph.xadj)), self.topology, blocks)
        cost += cost_of_ties(level.anchors, self.topology, blocks) if level.anchors else 0
        lack = self.shortfall(level, blocks)
        return Candidate(self.overload(level, blocks) + lack / (lack + 1), halo.sum(cost), blocks)

    def repair(self, level: Level, blocks: Array) -> Array:
        """Put every block within its capacity, if greedy packing can, and then above its floor."""
        if level.halo:
            return repaired_in_turns(self, level, blocks)
        if self.overload(level, blocks):
            fits = rebalance_all(
                self.state(level, blocks := blocks.copy()), jump=not self.tolerance
            )
            blocks = blocks if fits else self.packed(level, blocks)
        if self.shortfall(level, blocks):
            raise_floors(self.state(level, blocks := blocks.copy()))
        return blocks

    def packed(self, level: Level, blocks: Array) -> Array:
        if not self.packs or self.connected or self.tolerance or level.halo:
            return blocks
        packed = repack(level.graph.vertex_weights, blocks, self.capacity, level.pinned)
        if level.extra is None:
            return packed
        rebalance_all(self.state(level, packed := packed.copy()))
        return min(blocks, packed, key=lambda tried: self.overload(level, tried))
