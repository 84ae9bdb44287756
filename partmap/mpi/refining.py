"""Send the ranks' local graphs through the one search, and score what it finds."""

from __future__ import annotations

import itertools
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from partmap.api.ranking import best_of, leader
from partmap.checks import Array
from partmap.constraints.connectivity import handed_over, islands
from partmap.constraints.enforcement import with_groups_fixed
from partmap.mpi.groups import Groups
from partmap.mpi.local_graph import LocalGraph
from partmap.mpi.settings import Settings
from partmap.multilevel.driver import cycle, refined
from partmap.multilevel.instance import Instance
from partmap.multilevel.rules import Candidate
from partmap.objectives import objective_of
from partmap.objectives.cut import Cut
from partmap.problem import Problem
from partmap.result import Result
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Task
from partmap.strategies.rebalancing import at_true_price


def rings_for(settings: Settings) -> int:
    """Whether a ghost is sent depends on its own neighbours."""
    return 1 if settings.shared["objective"] == "cut" else 2


@dataclass(frozen=True)
class Part:
    """A rank's part of a problem. Mappings here have an entry for each local vertex and ghost."""

    local: LocalGraph
    problem: Problem
    instance: Instance  # of least J, which stands for the problem's objective

    @classmethod
    def of(cls, local: LocalGraph, problem: Problem) -> Part:
        likeness = objective_of(problem) if problem.objective == "volume" else Cut(problem)
        instance = _without_empty_blocks(likeness.instance())
        return cls(local, problem, (likeness.reduce(instance) or [instance])[0])

    def improved(self, pes: Array, sweeps: int, seed: int, domains: Array | None = None) -> Array:
        """Balanced, and with a lower J. Each vertex stays within its PE's entry of `domains`."""
        instance = self._held(self.instance, pes)
        level, refiner = (
            instance.level,
            instance.refiner(sweeps=sweeps, connected=instance.connected),
        )
        free = refiner
        if domains is not None:
            level = level._replace(kinds=domains[pes])
            refiner = replace(refiner, allowed=np.unique(domains)[:, None] == domains)
        if instance.connected or instance.anchors:
            # The coarse graph has placed all but the borders.
            trial = refined(refiner, level, pes, np.random.default_rng(seed))
        else:
            trial = cycle(refiner, level, pes, seed)
        level = instance.level
        best = min(trial, free.evaluate(level, pes), key=Candidate.rank)
        if best.overload:
            best = free.evaluate(level, free.repair(level, best.blocks))
        if instance.connected or instance.anchors or instance.extra:
            return best.blocks  # an island may save data from moving, or hold a further weight
        tidy = free.evaluate(level, free.repair(level, _without_islands(instance, best.blocks)))
        return tidy.blocks if tidy.overload <= best.overload else best.blocks

    def finished(self, pes: Array, settings: Settings, due: float | None = None) -> Result:
        """Refine by the true objective, until the time is `due` if there is one, and score."""
        objective, seed = objective_of(self.problem), settings.seed
        if self.instance.anchors:
            pes = self._at_true_price(pes, seed)
        instance = (
            _without_empty_blocks(objective.instance()) if objective.has_own_loss else self.instance
        )
        mappings, taken = [pes], 0.0
        for turn in itertools.count():
            started, own_seed = time.perf_counter(), derive(seed, "turn", turn)
            is_needed = turn == 0 and objective.has_own_loss  # so far only J has been lowered
            if not is_needed and (due is None or self.local.halo.any(started + taken > due)):
                break
            pes = mappings[0] if len(mappings) == 1 else leader(objective, mappings)
            if objective.has_own_loss:
                held = self._held(instance, pes)
                mappings = [pes, *_run(objective.refine(held, [pes], settings.effort, own_seed))]
            else:
                mappings = [pes, self.improved(pes, settings.effort.spread.sweeps, own_seed)]
            taken = time.perf_counter() - started
        return self.scored(mappings, instance)

    def scored(self, mappings: list[Array], instance: Instance) -> Result:
        """The best of them, or the old mapping, for this rank's rows."""
        best = best_of(objective_of(self.problem), instance, mappings, instance.start, False)
        return replace(best, assignment=self.local.written(best.assignment))

    def _at_true_price(self, pes: Array, seed: int) -> Array:
        """Groups are held where they are, so the old mapping competes by a way of its own."""
        instance, starts = self.instance, [pes]
        if instance.groups is not None and not instance.connected:
            starts.append(Groups(self.local.team, instance).shed())
        found = [at_true_price(self._held(instance, own), own, seed) for own in starts]
        return leader(objective_of(self.problem), found) if len(found) > 1 else found[0]

    def _held(self, instance: Instance, pes: Array) -> Instance:
        """Groups stay where the coarse graph put them, and so do seams for connected blocks.

        Moves on two ranks at once might split a block, which neither of them would see.
        """
        instance = with_groups_fixed(instance, pes)
        if not instance.connected:
            return instance
        others = -1 if instance.fixed is None else instance.fixed
        return replace(
            instance, fixed=np.where(self.local.near_seams(), pes, others).astype(np.int32)
        )


def _without_empty_blocks(instance: Instance) -> Instance:
    """No rank can count a block's vertices by itself, so the least of floors stands in for that."""
    if instance.floor is not None or instance.allow_empty:
        return instance
    return replace(instance, floor=instance.balance.capacity.clip(max=1))


def _without_islands(instance: Instance, pes: Array) -> Array:
    """A piece that reaches a ghost may be part of a large one, and so stays."""
    if not (level := instance.level).n:
        return pes
    fixed = np.full(level.n, -1, np.int32) if level.fixed is None else level.fixed.copy()
    fixed[level.own :] = pes[level.own :]
    stray = islands(level._replace(fixed=fixed), pes, instance.balance.capacity)
    return handed_over(level.graph, pes, stray)


def _run(work: Any) -> Any:
    """A task, or a job's tasks one after another, since each makes collective calls."""
    if isinstance(work, Task):
        return work.call and work.call()
    try:
        more = next(work)
        while True:
            more = work.send(list(map(_run, more)))
    except StopIteration as stop:
        return stop.value
