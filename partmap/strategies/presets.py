"""How much effort each preset spends, and where."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from partmap.checks import Array
from partmap.machine import Tree


@dataclass(frozen=True)
class Effort:
    """What is spent on one split."""

    starts: int = 1  # independent tasks, each giving one partition
    tries: int = 1  # backend runs that race within a start
    sweeps: int = 0  # of annealing, on each level of each refinement
    generations: tuple[int, ...] = ()  # how many partitions are combined with another, by round
    rounds: int = 1
    coarse: bool = True
    backends: tuple[str, ...] = ("metis:kway", "metis:recursive")


@dataclass(frozen=True)
class Preset:
    """The effort for a level, by its share of the cost, and the last refinement of all of J."""

    major: Effort
    minor: Effort
    slight: Effort
    cycles: int

    def effort(self, share: float) -> Effort:
        return self.major if share >= 0.4 else self.minor if share >= 0.1 else self.slight


PRESETS = {
    "fast": Preset(
        major=Effort(starts=2, tries=6, sweeps=50),
        minor=Effort(tries=2, sweeps=20),
        slight=Effort(coarse=False),
        cycles=0,
    ),
    "eco": Preset(
        major=Effort(starts=4, tries=8, sweeps=60, generations=(2,)),
        minor=Effort(tries=4, sweeps=50),
        slight=Effort(coarse=False, sweeps=20),
        cycles=0,
    ),
    "strong": Preset(
        major=Effort(starts=16, tries=12, sweeps=150, generations=(8, 4, 4, 2, 2)),
        minor=Effort(starts=4, tries=6, sweeps=100, generations=(2, 1)),
        slight=Effort(tries=2, sweeps=100),
        cycles=2,
    ),
}


def cost_shares(machine: Tree) -> Array:
    """Each level's expected share of J: its distance times the cut that its splits add.

    The cut of a mesh grows about as the square root of the number of blocks.
    """
    counts = np.array([machine.num_pes, *(len(firsts) - 1 for firsts in machine.firsts)])
    costs = machine.distances.astype(float) * -np.diff(np.sqrt(counts))
    return costs / costs.sum() if costs.any() else np.full(len(costs), 1 / len(costs))
