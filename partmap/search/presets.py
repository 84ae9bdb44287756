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
    tries: int = 1  # backend runs that race within a start, on a coarse graph
    sweeps: int = 0  # of annealing, on each level of each refinement
    generations: tuple[int, ...] = ()  # how many partitions are combined with another, by round


@dataclass(frozen=True)
class Polish:
    """What is spent on refining a whole mapping against J."""

    cycles: int
    sweeps: int = 0
    width: int = 2  # V-cycles side by side in each cycle
    rounds: int = 2  # of local search, on each level


@dataclass(frozen=True)
class Preset:
    major: Effort  # for a level with at least 40% of the expected cost
    minor: Effort  # at least 10%
    slight: Effort
    placement: Effort  # for the one split of a machine that is no tree
    final: Polish  # after these
    thorough: Polish  # for a mapping from elsewhere
    connecting: int = 30  # sweeps, after stray pieces have been handed to their neighbours
    volume: int = 100  # sweeps on the true volume

    def effort(self, share: float) -> Effort:
        return self.major if share >= 0.4 else self.minor if share >= 0.1 else self.slight


PRESETS = {
    "fast": Preset(
        major=Effort(starts=2, tries=3, sweeps=40),
        minor=Effort(sweeps=20),
        slight=Effort(),
        placement=Effort(starts=2, tries=3, sweeps=50),
        final=Polish(cycles=0),
        thorough=Polish(cycles=2, sweeps=50),
    ),
    "eco": Preset(
        major=Effort(starts=4, tries=8, sweeps=60, generations=(2,)),
        minor=Effort(tries=4, sweeps=50),
        slight=Effort(sweeps=20),
        placement=Effort(starts=4, tries=6, sweeps=100, generations=(2,)),
        final=Polish(cycles=0),
        thorough=Polish(cycles=4, sweeps=100),
    ),
    "strong": Preset(
        major=Effort(starts=16, tries=12, sweeps=150, generations=(8, 4, 4, 2, 2)),
        minor=Effort(starts=4, tries=6, sweeps=100, generations=(2, 1)),
        slight=Effort(tries=2, sweeps=100),
        placement=Effort(starts=12, tries=9, sweeps=200, generations=(6, 4, 2, 2)),
        final=Polish(cycles=1, sweeps=100),
        thorough=Polish(cycles=12, sweeps=200),
    ),
}
QUICKEST = Preset(Effort(), Effort(), Effort(), Effort(), Polish(0), Polish(0))
"""The first mapping within a time limit."""
CHEAP_POLISH = Polish(cycles=1, width=1)
"""For methods whose worth is their speed."""


@dataclass(frozen=True)
class CouplingPreset:
    interface: Effort
    whole: Effort  # for the extension
    native: bool  # whether backends with their own fixed vertices race METIS's contracted ones
    extra_starts: int  # that the method lean thins out, beside AWARE's and PROJREPART's
    thinning_rounds: int


COUPLING_PRESETS = {
    "fast": CouplingPreset(Effort(tries=2, sweeps=30), Effort(), False, 0, 1),
    "eco": CouplingPreset(Effort(2, 4, 100, (1,)), Effort(2, 3, 40), True, 4, 2),
    "strong": CouplingPreset(Effort(4, 8, 200, (2, 2)), Effort(4, 6, 150, (2, 2)), True, 14, 3),
}


def cost_shares(machine: Tree) -> Array:
    """Each level's expected share of J: its distance times the cut that its splits add.

    The cut of a mesh grows about as the square root of the number of blocks.
    """
    counts = np.array([machine.num_pes, *(len(firsts) - 1 for firsts in machine.firsts)])
    costs = machine.distances.astype(float) * -np.diff(np.sqrt(counts))
    return costs / costs.sum() if costs.any() else np.full(len(costs), 1 / len(costs))
