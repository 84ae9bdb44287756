"""The predicted time of a step, which ends when its slowest rank or link is done.

The search starts from the mapping by J. Where computation decides, its loads are levelled first.
Whole ranks are then swapped to relieve the links, and borders are annealed on ever finer levels
against prices that mark the bottleneck. Ranks with much outside traffic so shed load and
neighbours, and those whose messages queue get to send sooner.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from partmap import exact, loops
from partmap.checks import Array
from partmap.constraints.enforcement import keeps_rules, refined_within_rules
from partmap.graph import is_unit
from partmap.kernels.graphs.subgraphs import loads_of
from partmap.kernels.refinement.link_swaps import relieve_links
from partmap.metrics.contacts import contacts_of
from partmap.metrics.migration import moving_time
from partmap.metrics.step_model import Messages, StepModel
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
        return None if self.model.sends_edges else super().reduce(instance)

    def likenesses(self, instance: Instance) -> list[Cut]:
        """The mapping by J always competes. On a plain mesh, one by volume would be its twin."""
        if self.problem.rebalances:
            return [self]
        graph = self.problem.graph
        is_plain = is_unit(graph.vertex_sizes) and instance.graph.has_equal_edges
        if self.model.sends_edges or (is_plain and not is_network(instance.graph)):
            return [Cut(self.problem)]
        return [Cut(self.problem), self]

    def refine(
        self, instance: Instance, starts: list[Array], preset: Preset, seed: int
    ) -> Job[list[Array]]:
        instance, balance = self._in_bytes(instance), instance.balance
        a_load = float(exact.total(balance.weights)) / max(1, int(balance.loads.sum()))
        search = _Search(
            self.model,
            seconds=self.model.seconds * a_load,
            sizes=instance.sizes,
            classes=np.unique(balance.shares, return_inverse=True)[1],
            work=work_model.time_allowance(preset, instance.traits),
            preset=preset,
        )
        if instance.traits.one_vertex_a_pe:
            launched = instance.machine.launch_order()[: instance.graph.n]
            starts = starts + [launched] * keeps_rules(instance, launched)
        if len(starts) == 1:
            starts = starts * configure.rival_runs(instance.graph.size)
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
    preset: Preset

    def run(self, seed: int, refiner: Refiner, finest: Level, pes: Array) -> Array:
        rng = np.random.default_rng(seed)
        if finest.n <= len(self.classes):
            return self._swapped(finest, pes, self.work, rng)
        pes = self._levelled(refiner, finest, pes, seed)
        if not finest.anchors:
            pes = self._swapped(finest, pes, time_search.SWAP_SHARE * self.work, rng)
        # A cluster that is connected does not tell whether its block stays so without it.
        coarse = [] if refiner.connected else self._coarse_levels(finest, pes, rng)
        levels = [finest._replace(sizes=self.sizes), *coarse]
        loss = TimeLoss(
            self.model,
            self.seconds,
            is_mesh=not is_network(finest.graph),
            has_equal_sizes=self.sizes is not None and loops.all_are(self.sizes, self.sizes[0]),
            coarse_offers=time_search.COARSE_SHARE * self.work / max(1, len(coarse)),
            finest_offers=time_search.FINEST_SHARE * self.work,
            most_sweeps=self.preset.time_sweeps,
        )
        del coarse
        return uncoarsen(replace(refiner, loss=loss), levels, [on_the_coarsest(levels, pes)], rng)

    def _levelled(self, refiner: Refiner, level: Level, pes: Array, seed: int) -> Array:
        """Cut again, at the loads that would let all ranks end together."""
        loads = loads_of(level.graph, pes, len(self.classes))
        line = self.model.timeline(loads * self.seconds, self._messages(level, pes))
        if level.anchors or not self.seconds.all():
            return pes
        exchange = line.for_messages + line.for_bytes
        end = _common_end(refiner, self.seconds, exchange, int(loads.sum()))
        whole_exchange = max(exchange.max(), line.seconds - line.computation.max())
        if line.ranks.max() - end <= time_search.WORTH_LEVELLING * whole_exchange:
            return pes
        capacity = _loads_until(
            end * (1 + time_search.LEVELLING_SLACK), refiner, self.seconds, exchange
        )
        tight = replace(
            refiner,
            capacity=np.ceil(capacity).astype(np.int64).clip(max=refiner.capacity),
            sweeps=self.preset.sweeps,
            packs=False,
        )
        if refiner.connected:
            return refined(tight, level, pes, np.random.default_rng(seed)).blocks
        return cycle(tight, level, pes, seed).blocks

    def _swapped(self, level: Level, pes: Array, work: float, rng: np.random.Generator) -> Array:
        """With whole ranks in other places, to relieve the links."""
        messages, classes = self._messages(level, pes), self.classes.copy()
        if level.fixed is not None:
            classes[level.fixed[level.fixed >= 0]] = -1
        counts = np.bincount(
            np.append(messages.senders, messages.receivers), minlength=len(classes)
        )
        offers = work_model.swap_offers(work, counts, self.preset.time_sweeps)
        steps = nearby_steps(self.model.machine)
        order = relieve_links(self.model.network, messages, classes, steps, offers, rng)
        return loops.taken(order.astype(np.int32), pes)

    def _coarse_levels(self, finest: Level, pes: Array, rng: np.random.Generator) -> list[Level]:
        """They send their edges, which are weighed so that as much is sent in all."""
        graph, k = finest.graph, len(self.classes)
        if self.sizes is not None and not (graph.has_equal_edges and graph.edge_weights[:1].all()):
            graph = graph._replace(edge_weights=np.ones(len(graph.adjncy)))
        labelled = finest._replace(graph=graph).labelled(pes)
        levels = coarsen(labelled, coarsening_plans.for_time(k), rng)[1:]
        if self.sizes is not None:
            contacts = contacts_of(graph, pes, self.sizes, k)
            for level in levels:
                level.graph.edge_weights[:] *= contacts.sizes.sum() / (contacts.weights.sum() or 1)
        return levels

    def _messages(self, level: Level, pes: Array) -> Messages:
        contacts = contacts_of(level.graph, pes, self.sizes, len(self.classes))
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
