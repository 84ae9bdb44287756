"""Refine one level: anneal its borders, make the blocks fit, and polish."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from partmap import cancel, loops
from partmap.checks import Array
from partmap.kernels.refinement.floors import raise_floors
from partmap.kernels.refinement.multiconstraint import rebalance_all
from partmap.kernels.refinement.propagation import Propagation, Sweep
from partmap.kernels.refinement.trading import trade
from partmap.kernels.topology import UNIFORM
from partmap.multilevel.borders import Borders
from partmap.multilevel.levels import Level
from partmap.multilevel.losses import Loss
from partmap.multilevel.regions import Regions, undivided
from partmap.multilevel.rules import Rules
from partmap.tuning import configure, cooling, grain


@dataclass(frozen=True)
class Refiner(Rules):
    """Lowers a loss within the rules."""

    _: KW_ONLY
    loss: Loss = field(default_factory=Loss)
    sweeps: int = 0  # of annealing, on each level
    rounds: int = 1  # of local search, on each level
    label_propagation: bool = False  # in place of annealing and FM, where it can serve
    is_lean: bool = False  # whether FM is cut short in dense graphs

    def afresh(self) -> Refiner:
        loss = self.loss.afresh()
        return self if loss is self.loss else replace(self, loss=loss)

    def region_count(self, level: Level) -> int:
        """Moves in two regions at once might split a block, which neither of them would see."""
        if self.connected or self.label_propagation or self.loss.needs_whole(level):
            return 1
        return grain.regions_for(level.graph.size, len(self.capacity), level.rings)

    def refine_level(
        self,
        level: Level,
        blocks: Array,
        rng: np.random.Generator,
        *,
        finest: bool = True,
        regions: Regions | None = None,
    ) -> Array:
        """A coarse level may stay a little overloaded."""
        cancel.check()
        if passes := self._propagation_passes(level):
            blocks = self._propagated(level, blocks, passes, rng, finest)
            return self.repair(level, blocks) if finest else blocks
        regions = regions or undivided(level)
        annealing_rules = replace(self, connected=True) if self.loss.avoids_islands else self
        borders = Borders(annealing_rules, regions, blocks)
        self.loss.anneal(borders, self.sweeps, rng, finest)
        if not finest and not self.loss.fits_coarse_levels:
            return borders.blocks
        fits = borders.fit()
        if finest and not fits:
            borders, fits = self._forced_to_fit(level, borders)
        effort = configure.polish(self.rounds, level.graph, self.is_lean)
        self.loss.polish(borders, effort, rng)
        return self.packed(level, borders.blocks) if finest and not fits else borders.blocks

    def _forced_to_fit(self, level: Level, borders: Borders) -> tuple[Borders, bool]:
        """What could not pass along borders is traded, or jumps. That takes the whole level.

        Also tell whether all blocks are now known to fit, without any tolerance.
        """
        if level.halo:
            return Borders(
                borders.rules, borders.regions, self.repair(level, borders.blocks)
            ), False
        has_whole_state = borders.is_whole and not self.loss.avoids_islands
        is_overloaded = not self.tolerance or self.overload(level, borders.blocks)
        if not (has_whole_state or is_overloaded or self.shortfall(level, borders.blocks)):
            return borders, False  # finer levels will see to it
        state = borders.states[0] if has_whole_state else self.state(level, borders.blocks)
        fits = False
        if is_overloaded:
            fits = rebalance_all(state)
        elif level.extra is None:
            trade(state)
        raise_floors(state)
        if not has_whole_state:
            borders = Borders(borders.rules, borders.regions, state.blocks)
        return borders, fits

    def _propagation_passes(self, level: Level) -> int:
        """Label propagation knows only the cut, one weight and fixed vertices."""
        has_rules = self.connected or level.extra or level.anchors or level.kinds is not None
        if not self.label_propagation or has_rules or self.topology.kind != UNIFORM or level.halo:
            return 0
        return configure.propagation_passes(self.sweeps)

    def _propagated(
        self, level: Level, blocks: Array, passes: int, rng: np.random.Generator, finest: bool
    ) -> Array:
        graph, weight = level.graph, max(1.0, float(level.graph.vertex_weights.sum()))
        search = Propagation(graph, blocks.copy(), self.capacity, level.pinned, rng)
        strength, load = loops.total(graph.edge_weights) / weight, weight / max(1, graph.n)
        schedule = cooling.for_propagation(strength, load, weight / len(self.capacity), passes)
        for noise, stiffness in zip(schedule.temperatures, schedule.stiffness, strict=True):
            search.sweep(Sweep(stiffness, noise))
        if finest:
            for _ in range(cooling.DRAIN_SWEEPS):
                if search.room.min() >= 0:
                    break
                stiffness *= cooling.DRAIN_GROWTH
                search.sweep(Sweep(stiffness, 0.0, drains=True))
            search.sweep(Sweep(cooling.RIGID, 0.0))
        return search.blocks
