"""How much effort each preset spends, and where."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    """What is spent on one split."""

    starts: int = 1  # independent tasks, each giving one partition
    tries: int = 1  # backend runs that race within a start, on a coarse graph
    sweeps: int = 0  # of annealing, on each level of each refinement
    generations: tuple[int, ...] = ()  # how many partitions are combined with another, by round
    experts: int = 0  # starts that are one run of a backend with flow-based refinement


@dataclass(frozen=True)
class Polish:
    """What is spent on refining a whole mapping against J."""

    cycles: int
    sweeps: int = 0
    width: int = 2  # V-cycles side by side in each cycle
    rounds: int = 2  # of local search, on each level


@dataclass(frozen=True)
class Preset:
    work: float  # for all splits together, in plain runs of METIS on the whole problem
    lower_work: float  # more, in proportion to the share of J that lies below the top level
    flat_work: float  # the same for a plain partition, whose one split is all of its cost
    coarse: int  # vertices a block on the coarse copy of a large mesh
    sweeps: int  # on the way back up from it, and after stray pieces have been absorbed
    volume: int  # sweeps on the true volume
    placement: Effort  # for the one split of a machine that is no tree
    final: Polish  # after the splits
    thorough: Polish  # for a mapping from elsewhere


LADDER = [
    Effort(),
    Effort(sweeps=20),
    Effort(sweeps=45),
    Effort(tries=3, sweeps=45),
    Effort(starts=2, tries=2, sweeps=40),
    Effort(starts=2, tries=4, sweeps=60),
    Effort(starts=2, tries=6, sweeps=90, generations=(2,)),
    Effort(starts=4, tries=6, sweeps=90, generations=(2, 2)),
    Effort(starts=8, tries=8, sweeps=100, generations=(4, 2, 2)),
    Effort(starts=10, tries=9, sweeps=150, generations=(6, 4, 2, 2), experts=2),
    Effort(starts=16, tries=12, sweeps=200, generations=(8, 4, 4, 2, 2), experts=4),
]
"""A split takes the highest rung that its part of the preset's work pays for."""

HALVING = Effort(starts=2, tries=3, sweeps=40)
"""The least for the top split with one rank a core, where halving wins a tenth of J."""

PRESETS = {
    "fast": Preset(
        work=2.3,
        lower_work=2,
        flat_work=2.5,
        coarse=100,
        sweeps=30,
        volume=60,
        placement=Effort(starts=2, tries=3, sweeps=50),
        final=Polish(cycles=0),
        thorough=Polish(cycles=2, sweeps=50),
    ),
    "eco": Preset(
        work=7.5,
        lower_work=7,
        flat_work=20,
        coarse=200,
        sweeps=80,
        volume=300,
        placement=Effort(starts=4, tries=6, sweeps=100, generations=(2,)),
        final=Polish(cycles=0),
        thorough=Polish(cycles=4, sweeps=100),
    ),
    "strong": Preset(
        work=110,
        lower_work=0,
        flat_work=250,
        coarse=600,
        sweeps=250,
        volume=1000,
        placement=Effort(starts=12, tries=9, sweeps=200, generations=(6, 4, 2, 2)),
        final=Polish(cycles=1, sweeps=100),
        thorough=Polish(cycles=12, sweeps=200),
    ),
}
QUICKEST = Preset(0, 0, 0, 100, 0, 0, Effort(), Polish(0), Polish(0))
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
