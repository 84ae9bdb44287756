"""The predicted time of a step, which ends when its slowest rank or link is done.

The search starts from the mapping by J. Whole ranks are swapped to relieve the links, and where
computation decides, the loads are levelled. Borders are then annealed on ever finer levels
against prices that mark the bottleneck. Ranks with much outside traffic so shed load and
neighbours, and those whose messages queue get to send sooner.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from partmap import loops
from partmap.checks import Array
from partmap.constraints.enforcement import keeps_rules, refined_within_rules
from partmap.graph import is_unit
from partmap.kernels.graphs.subgraphs import loads_of
from partmap.kernels.refinement.link_swaps import relieve_links
from partmap.metrics.contacts import contacts_of
from partmap.metrics.migration import moving_time
from partmap.metrics.run_time import run_weights
from partmap.metrics.step_model import Messages, StepModel, Timeline
from partmap.multilevel.coarsening import coarsen, on_the_coarsest
from partmap.multilevel.driver import cycle, refined, uncoarsen
from partmap.multilevel.instance import Instance
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.survey import is_network
from partmap.multilevel.whole_mapping import nearby_steps
from partmap.objectives.cut import Cut
from partmap.objectives.time_loss import TimeLoss
from partmap.objectives.volume import Volume
from partmap.result import Result
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task
from partmap.tuning import coarsening_plans, configure, time_search, work_model
from partmap.tuning.presets import Preset


class Time(Volume):
    needs_step = True

    def value(self, result: Result) -> Any:
        return result.step_time

    def migration_value(self, transfers: Array) -> float:
        """The seconds that it takes, were a unit of data as large as a unit that a step sends."""
        model = self.model
        return moving_time(model, transfers) * self.bytes_a_unit() / (model.state or 1)

    def bytes_a_unit(self) -> float:
        return self.model.bytes * (2 if self.model.sends_edges else 1)

    def reduce(self, instance: Instance) -> tuple[Instance, None] | None:
        if self.model.is_run:
            weights = run_weights(self.problem.graph, self.model)
            return replace(instance, graph=instance.graph._replace(edge_weights=weights)), None
        return None if self.model.sends_edges else super().reduce(instance)

    def likenesses(self, instance: Instance) -> list[Cut]:
        """The mapping by J always competes. On a plain mesh, one by volume would be its twin."""
        if self.problem.rebalances:
            return [self]
        if self.model.is_run:
            return [Cut(self.problem), self]
        graph = self.problem.graph
        is_plain = is_unit(graph.vertex_sizes) and instance.graph.has_equal_edges
        if self.model.sends_edges or (is_plain and not is_network(instance.graph)):
            return [Cut(self.problem)]
        return [Cut(self.problem), self]

    def refine(
        self, instance: Instance, starts: list[Array], preset: Preset, seed: int
    ) -> Job[list[Array]]:
        instance, balance = self._in_bytes(instance), instance.balance
        a_load = float(balance.weight) / max(1, balance.total_load())
        runs = 1 if instance.halo else configure.rival_runs(instance.graph.size)
        search = _Search(
            self.model,
            seconds=self.model.seconds * a_load,
            sizes=instance.sizes,
            classes=np.unique(balance.shares, return_inverse=True)[1],
            work=work_model.time_allowance(preset, instance.traits),
            shares=time_search.RIVAL_SHARES if runs > 1 else time_search.LONE_SHARES,
            preset=preset,
        )
        if instance.traits.one_vertex_a_pe and not instance.halo:
            launched = instance.machine.launch_order()[: instance.graph.n]
            starts = starts + [launched] * keeps_rules(instance, launched)
        if len(starts) == 1:
            starts = starts * runs
        tasks = []
        for i, start in enumerate(starts):
            run = partial(search.run, derive(seed, "time", i))
            call = partial(refined_within_rules, instance, start, run)
            tasks.append(Task(call, len(start), "refine"))
        return (yield tasks)

    def _in_bytes(self, instance: Instance) -> Instance:
        """With sizes only if vertices are sent."""
        graph, unit, anchors = self.problem.graph, float(self.model.bytes), instance.anchors
        instance = replace(instance, anchors=anchors and anchors._replace(ties=anchors.ties * unit))
        if self.model.sends_edges:
            weights = graph.edge_weights * unit
            return replace(
                instance, graph=instance.graph._replace(edge_weights=weights), sizes=None
            )
        return replace(instance, sizes=graph.vertex_sizes * unit)


@dataclass(frozen=True)
class _Search:
    model: StepModel
    seconds: Array  # for a unit of load on each PE
    sizes: Array | None  # of the vertices in bytes, unless edges are sent
    classes: Array  # equal for PEs that can hold each other's blocks
    work: float
    shares: time_search.Shares
    preset: Preset

    def run(self, seed: int, refiner: Refiner, finest: Level, pes: Array) -> Array:
        rng = np.random.default_rng(seed)
        if finest.halo.sum(finest.own) <= len(self.classes):
            return self._swapped(finest, pes, self.work, rng)
        if finest.anchors:
            return self._annealed(refiner, finest, pes, rng)
        pes = self._swapped(finest, pes, self.shares.swaps * self.work, rng)
        if (capacity := self._level_capacity(refiner, finest, pes)) is None:
            return self._annealed(refiner, finest, pes, rng)
        # Prices are too steep to steer by here, so the capacities hold the loads level.
        tight = replace(refiner, capacity=capacity, sweeps=self.preset.sweeps, packs=False)
        if refiner.connected:
            pes = refined(tight, finest, pes, rng).blocks
        else:
            pes = cycle(tight, finest, pes, seed).blocks
        both = pes, self._annealed(tight, finest, pes, rng)
        return min(both, key=lambda tried: self._timeline(finest, tried).seconds)

    def _annealed(
        self, refiner: Refiner, finest: Level, pes: Array, rng: np.random.Generator
    ) -> Array:
        # A cluster that is connected does not tell whether its block stays so without it.
        coarse = [] if refiner.connected else self._coarse_levels(finest, pes, rng)
        levels = [finest._replace(sizes=self.sizes), *coarse]
        loss = TimeLoss(
            self.model,
            self.seconds,
            is_mesh=not is_network(finest.graph),
            has_equal_sizes=self.sizes is not None and loops.all_are(self.sizes, self.sizes[:1]),
            coarse_offers=self.shares.coarse * self.work / max(1, len(coarse)),
            finest_offers=self.shares.finest * self.work,
            most_sweeps=int(self.shares.sweeps * self.preset.time_sweeps),
        )
        del coarse
        return uncoarsen(replace(refiner, loss=loss), levels, [on_the_coarsest(levels, pes)], rng)

    def _level_capacity(self, refiner: Refiner, level: Level, pes: Array) -> Array | None:
        """The loads at which all ranks would end together, if that gains more than prices can."""
        if not self.seconds.all():
            return None
        line, total = self._timeline(level, pes), int(refiner.loads(level, pes).sum())
        exchange = line.for_messages + line.for_bytes
        end = _common_end(refiner, self.seconds, exchange, total)
        whole_exchange = max(exchange.max(), line.seconds - line.computation.max())
        if line.ranks.max() - end <= time_search.WORTH_LEVELLING * whole_exchange:
            return None
        end += time_search.LEVELLING_SLACK * end + time_search.LEVELLING_PLAY * whole_exchange
        loads = _loads_until(end, refiner, self.seconds, exchange)
        return np.ceil(loads).astype(np.int64).clip(max=refiner.capacity)

    def _timeline(self, level: Level, pes: Array) -> Timeline:
        loads = level.halo.sum(loads_of(level.graph, pes, len(self.classes)))
        return self.model.timeline(loads * self.seconds, self._messages(level, pes))

    def _swapped(self, level: Level, pes: Array, work: float, rng: np.random.Generator) -> Array:
        """With whole ranks in other places, to relieve the links."""
        messages, classes = self._messages(level, pes), self.classes.copy()
        if level.fixed is not None:
            held = np.bincount(level.fixed[level.fixed >= 0], minlength=len(classes))
            classes[level.halo.sum(held) > 0] = -1
        k, count = len(classes), len(messages.sizes)
        offers = work_model.swap_offers(work, k, count, self.preset.time_sweeps)
        steps = nearby_steps(self.model.machine)
        order = relieve_links(self.model.network, messages, classes, steps, offers, rng)
        return loops.taken(order.astype(np.int32), pes)

    def _coarse_levels(self, finest: Level, pes: Array, rng: np.random.Generator) -> list[Level]:
        """They send their edges, which are weighed so that as much is sent in all."""
        graph, k = finest.graph, len(self.classes)
        is_plain = not finest.halo and graph.has_equal_edges and graph.edge_weights[:1].all()
        if self.sizes is not None and not is_plain:
            graph = graph._replace(edge_weights=np.ones(len(graph.adjncy)))
        labelled = finest._replace(graph=graph).labelled(pes)
        levels = coarsen(labelled, coarsening_plans.for_time(k), rng)[1:]
        if self.sizes is not None:
            contacts = contacts_of(graph, pes, self.sizes, k, finest.halo)
            for level in levels:
                level.graph.edge_weights[:] *= contacts.sizes.sum() / (contacts.weights.sum() or 1)
        return levels

    def _messages(self, level: Level, pes: Array) -> Messages:
        contacts = contacts_of(level.graph, pes, self.sizes, len(self.classes), level.halo)
        return Messages.across(contacts, sends_edges=self.sizes is None)


def _loads_until(end: float, refiner: Refiner, seconds: Array, exchange: Array) -> Array:
    """What each rank can compute beside its exchange, between its floor and its capacity."""
    floor = 0 if refiner.floor is None else refiner.floor
    return ((end - exchange) / seconds).clip(floor, refiner.capacity)


def _common_end(refiner: Refiner, seconds: Array, exchange: Array, total: int) -> float:
    """The earliest time by which the ranks can compute all of the load, found by bisection."""
    early, late = 0.0, float((refiner.capacity * seconds + exchange).max())
    while early < (middle := (early + late) / 2) < late:
        is_enough = _loads_until(middle, refiner, seconds, exchange).sum() >= total
        early, late = (early, middle) if is_enough else (middle, late)
    return late
