"""How far a graph is coarsened for each purpose, and how."""

from __future__ import annotations

from typing import NamedTuple

from partmap.tuning import presets
from partmap.tuning.presets import SplitConfig

STALL = 0.85  # share of its vertices, past which a level is not worth making
MATCHING_STALL = 0.9  # the same where pairs are merged, since they shrink less
PROPAGATION_ROUNDS = 3  # for clustering a network; its communities have settled by then
CLUSTER_LIMIT = 4  # times the mean weight of a coarsest vertex; heavier ones pack badly
NETWORK_SIZES = 2, 6, 3, 16  # vertices a block, by start, since communities' sizes are unknown
NETWORK_LEAST = 64  # vertices of a coarsest network, so that a bisection has a choice
UNCOARSENED = 300  # size a block, below which a network's clusters pack badly and save no time
CYCLE_SIZE = 20  # vertices a block at which a V-cycle turns; coarser ones can hardly move
CYCLE_CLUSTERS = 8  # a block; heavier clusters would not fit into any other block's room
MOVING_SIZE = 25  # vertices a block on which load is shifted; each should be worth a jump
MOVING_CLUSTERS = 16  # a block; heavier ones would move more data than need be
TIME_SIZE = 12  # vertices a block; coarser ones are too heavy to move within the slack
GATHERING_LIMIT = 3  # as CLUSTER_LIMIT, for the coarse graph that a few ranks map
LAYOUT_SIZE = 100  # vertices a region; with fewer, regions would be uneven and ragged


class Coarsening(NamedTuple):
    size: int  # the vertices at or below which it ends
    clusters: float  # no cluster outweighs an equal share among so many
    rounds: int = 0  # of label propagation; without any, lone vertices join a neighbour
    pairs: bool = False  # whether it is a matching
    stall: float = STALL
    least_boxes: float = 0  # of a grid; boxes of eight may overshoot, and would leave too few cuts

    def heaviest(self, total_weight: int) -> int:
        return max(2, int(total_weight / max(1, self.clusters)))


def for_shared_copy(size: int) -> Coarsening:
    """Down to between one and a few times `size` vertices."""
    return Coarsening(presets.SHARED_MARGIN * size, size / CLUSTER_LIMIT)


def for_start(config: SplitConfig, n: int, size: int, k: int, start: int) -> Coarsening:
    """For the initial partitions of one start of a split."""
    if config.label_propagation:
        aim = max(NETWORK_LEAST, NETWORK_SIZES[start % len(NETWORK_SIZES)] * k)
        aim = n if size < UNCOARSENED * k else aim
        return Coarsening(2 * aim, aim, rounds=PROPAGATION_ROUNDS)
    aim = (presets.LEAN_SIZE if config.is_lean else presets.INITIAL_SIZE) * k
    return Coarsening(2 * aim, aim / CLUSTER_LIMIT, least_boxes=presets.INITIAL_SIZE * k)


def for_cycle(k: int, is_network: bool) -> Coarsening:
    return Coarsening(CYCLE_SIZE * k, CYCLE_CLUSTERS * k, rounds=PROPAGATION_ROUNDS * is_network)


def for_rebalancing(k: int, is_network: bool) -> Coarsening:
    return Coarsening(MOVING_SIZE * k, MOVING_CLUSTERS * k, rounds=PROPAGATION_ROUNDS * is_network)


def for_gathering(size: int) -> Coarsening:
    """Of a graph that is spread over ranks, to between one and two times `size` vertices."""
    return Coarsening(2 * size, size / GATHERING_LIMIT, stall=presets.SPREAD_STALL)


def for_time(k: int) -> Coarsening:
    return Coarsening(TIME_SIZE * k, TIME_SIZE * k / 2)


def for_layout(regions: int) -> Coarsening:
    return Coarsening(2 * LAYOUT_SIZE * regions, LAYOUT_SIZE * regions / CLUSTER_LIMIT)


def by_matching(size: int) -> Coarsening:
    return Coarsening(size, size / CLUSTER_LIMIT, pairs=True, stall=MATCHING_STALL)
