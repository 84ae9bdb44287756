"""Objectives as a level sees them: how to anneal its borders, and how to polish them once they fit.

Each has a kernel that gives the loss of a move, and sums that the regions add up between rounds.
Those of the volume and the time are in `partmap.objectives`. All count the ties of anchors, which
is how a price of migration adds to any of them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from partmap.checks import Array
from partmap.kernels.refinement.anneal import Cooling, sweep_cut
from partmap.kernels.refinement.diffusion import Pressures, sweep_with_pressures
from partmap.kernels.refinement.fm import local_search
from partmap.kernels.refinement.moves import State
from partmap.multilevel.borders import Borders
from partmap.multilevel.levels import Level
from partmap.tuning import cooling
from partmap.tuning.configure import Polish


@dataclass(frozen=True)
class Loss:
    """The cut or, with distances, the cost J. The others build on it."""

    @property
    def fits_coarse_levels(self) -> bool:
        """If not, they are only annealed."""
        return True

    @property
    def avoids_islands(self) -> bool:
        """Whether annealing should split no block, even where that is no rule."""
        return False

    def needs_whole(self, level: Level) -> bool:
        """Whether this level cannot be cut into regions."""
        return False

    def afresh(self) -> Loss:
        """For another way up, without what this one has learnt."""
        return self

    def anneal(self, borders: Borders, sweeps: int, rng: np.random.Generator, finest: bool) -> None:
        """Blocks may end a little overloaded."""
        if typical := sweeps and borders.typical_vertex():
            schedule = cooling.for_cut(typical, borders.loads.mean(), sweeps)
            for coolings in borders.stretches(schedule, rng):
                borders.round(sweep_cut, coolings)

    def polish(self, borders: Borders, effort: Polish, rng: np.random.Generator) -> None:
        """Lower the loss without overloading any block."""
        borders.round(lambda state, own: local_search(state, own, *effort), borders.generators(rng))


@dataclass(frozen=True)
class PressureLoss(Loss):
    """The cut or J with anchors, whose ties only the pressure of an overloaded block overcomes."""

    pressures: Pressures  # annealing changes them, and they carry over to the next level
    jumping_size: float = 0  # the vertices of a coarse level on which they may jump to far blocks
    calm: float = 1  # the share of such a level's sweeps before they do
    fits_all_levels: bool = True

    @property
    def fits_coarse_levels(self) -> bool:
        return self.fits_all_levels

    def needs_whole(self, level: Level) -> bool:
        """A region has no part of the room of far blocks."""
        return self.calm < 1 and level.n < self.jumping_size

    def afresh(self) -> PressureLoss:
        return replace(self, pressures=self.pressures._replace(values=0 * self.pressures.values))

    def anneal(self, borders: Borders, sweeps: int, rng: np.random.Generator, finest: bool) -> None:
        typical = borders.typical_vertex() if sweeps else None
        if not typical or not typical.load:
            return
        may_jump = (
            not finest and borders.is_whole and self.needs_whole(borders.regions.held[0].level)
        )
        calm_sweeps = int(np.ceil(self.calm * sweeps)) if may_jump else sweeps
        schedule, votes = (
            cooling.for_anchors(typical, borders.loads.mean(), sweeps),
            self._votes(borders),
        )

        def step(state: State, stretch: Cooling, vote: Array) -> Array:
            own = self.pressures._replace(values=self.pressures.values.copy())
            turn = min(max(stretch.first, calm_sweeps), stretch.stop)
            sweep_with_pressures(state, own, False, stretch._replace(stop=turn))
            if turn < stretch.stop:
                sweep_with_pressures(state, own, True, stretch._replace(first=turn))
            return vote * (own.values - self.pressures.values)

        for coolings in borders.stretches(schedule, rng):
            self.pressures.values[:] += borders.regions.sum(borders.round(step, coolings, votes))

    def _votes(self, borders: Borders) -> list[Array]:
        """Each region's say in the pressure of each domain: its part of the borders there."""
        domains, count = self.pressures.domains, len(self.pressures.values)
        stakes = [
            np.bincount(domains.ravel(), own.repeat(domains.shape[1]), count)
            for own in borders.stakes()
        ]
        total = borders.regions.sum(stakes).clip(1)
        return [(own / total)[:, None] for own in stakes]
