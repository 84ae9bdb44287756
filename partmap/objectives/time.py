"""The predicted time of a step, which ends when its slowest rank or link is done.

The strategy minimizes the volume. Whole ranks are then swapped to relieve the links, and borders
are annealed on ever finer levels against prices that mark the bottleneck. Ranks with much outside
traffic so shed load and neighbours, and those whose messages queue get to send sooner.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from partmap import cancel, exact
from partmap.checks import Array
from partmap.constraints.enforcement import keeps_rules, refined_within_rules
from partmap.graph.csr import Csr
from partmap.kernels import rng as random
from partmap.kernels.graphs.borders import border_of
from partmap.kernels.graphs.coarsen import coarse_values
from partmap.kernels.refinement.floors import raise_floors
from partmap.kernels.refinement.link_swaps import relieve_links
from partmap.kernels.refinement.moves import State
from partmap.kernels.refinement.step_time import Heat, Prices, Traffic, sweep
from partmap.metrics.migration import moving_time
from partmap.metrics.step_model import Messages, StepModel, Timeline
from partmap.multilevel.coarsening import cluster_limit, coarsen
from partmap.multilevel.instance import Instance
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner, rebalance_all
from partmap.multilevel.survey import is_network
from partmap.multilevel.whole_mapping import nearby_steps
from partmap.objectives.volume import Volume
from partmap.result import Result
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task
from partmap.tuning import presets, work_model
from partmap.tuning.presets import Preset

_EDGES = np.zeros(0)  # in place of the vertices' sizes, where edges are sent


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

    def refine(self, instance: Instance, pes: Array, preset: Preset, seed: int) -> Job[list[Array]]:
        graph, model, balance = self.problem.graph, self.model, instance.balance
        sizes = _EDGES if model.sends_edges else graph.vertex_sizes * float(model.bytes)
        if model.sends_edges:
            in_bytes = instance.graph._replace(edge_weights=graph.edge_weights * float(model.bytes))
            instance = replace(instance, graph=in_bytes)
        if anchors := instance.anchors:
            instance = replace(
                instance, anchors=anchors._replace(ties=anchors.ties * float(model.bytes))
            )
        unit = float(exact.total(balance.weights)) / max(1, int(balance.loads.sum()))
        classes = np.unique(balance.shares, return_inverse=True)[1]
        work = work_model.time_allowance(preset, instance.traits)
        search = _Search(model, model.seconds * unit, sizes, classes, work, preset.time_sweeps)
        starts = [pes, pes]
        if instance.traits.one_vertex_a_pe:
            launched = instance.machine.launch_order()[: len(pes)]
            starts[1] = launched if keeps_rules(instance, launched) else pes
        runs = [partial(search.run, derive(seed, "time", i)) for i in (0, 1)]
        calls = map(partial(partial, refined_within_rules, instance), starts, runs)
        return (yield [Task(call, len(pes), "refine") for call in calls])


@dataclass(frozen=True)
class _Search:
    model: StepModel
    seconds: Array  # for a unit of load on each PE
    sizes: Array  # in bytes
    classes: Array  # equal for PEs that can hold each other's blocks
    work: float
    most_sweeps: int  # on one level

    def run(self, seed: int, refiner: Refiner, finest: Level, pes: Array) -> Array:
        rng, k = np.random.default_rng(seed), len(self.classes)
        if finest.n <= k:
            return self._swap_ranks(finest, pes, self.work, rng)
        for_swaps, for_coarse, for_finest = self.work * np.array(presets.TIME_SHARES)
        pes = pes if finest.anchors else self._swap_ranks(finest, pes, for_swaps, rng)
        # Islands would be a free way to pass load between ranks that are neighbours anyway.
        whole = replace(refiner, connected=refiner.connected or not is_network(finest.graph))
        levels = [finest] if refiner.connected else self._coarsen(finest, pes, rng)
        for level in levels[1:]:
            assert level.clusters is not None
            pes = coarse_values(pes, level.clusters, level.n)
        for level in levels[:0:-1]:
            self._anneal(
                whole, whole.state(level, pes), _EDGES, for_coarse / (len(levels) - 1), rng
            )
            pes = pes[level.clusters]
        self._anneal(whole, state := whole.state(finest, pes), self.sizes, for_finest, rng, True)
        if not rebalance_all(state):
            state = whole.state(finest, pes := refiner.repair(finest, pes))
        raise_floors(state)
        self._anneal(whole, state, self.sizes, 0, rng, True)
        return pes

    def _swap_ranks(self, level: Level, pes: Array, work: float, rng: np.random.Generator) -> Array:
        messages, classes = self._messages(level.graph, self.sizes, pes), self.classes.copy()
        if level.fixed is not None:
            classes[level.fixed[level.fixed >= 0]] = -1
        offers = work_model.swap_offers(work, len(classes), len(messages.sizes), self.most_sweeps)
        steps = nearby_steps(self.model.machine)
        order = relieve_links(self.model.network, messages, classes, steps, offers, rng)
        return order.astype(np.int32)[pes]

    def _coarsen(self, finest: Level, pes: Array, rng: np.random.Generator) -> list[Level]:
        """Coarse levels send their edges, which are weighed so that as much is sent in all."""
        graph, size = finest.graph, presets.TIME_COARSEST * len(self.classes)
        if len(self.sizes):
            _, tails, is_copy = border_of(graph, pes)
            weight = self.sizes[tails[is_copy]].sum() / max(1, len(tails))
            finest = finest._replace(
                graph=graph._replace(edge_weights=np.full(len(graph.adjncy), weight))
            )
        return coarsen(finest.labelled(pes), size, cluster_limit(graph, size, 2), rng)

    def _anneal(
        self,
        refiner: Refiner,
        state: State,
        sizes: Array,
        work: float,
        rng: np.random.Generator,
        is_finest: bool = False,
    ) -> None:
        """Without any `work`, only make moves that gain and overload nothing."""
        model, graph, k = self.model, state.graph, len(self.classes)
        messages, prices = self._messages(graph, sizes, state.blocks), None
        if not len(messages.sizes):
            return
        sweeps = work_model.time_sweeps(
            work, state.border_size(), len(messages.sizes), len(sizes) > 0
        )
        schedule = (
            np.linspace(0, 1, min(sweeps, self.most_sweeps))
            if work
            else np.ones(presets.TIME_QUENCH)
        )
        seed, scratch = random.new_state(rng), (np.zeros((k, 4)), model.network.scratch())
        for progress in schedule.tolist():
            cancel.check()
            line = model.timeline((refiner.capacity - state.room) * self.seconds, messages)
            if not (line.for_messages + line.for_bytes).any():
                return
            prices = self._prices(line, messages, progress, is_finest, prices)
            heat, traffic = (
                self._heat(graph, sizes, progress if work else None),
                Traffic.of(*messages, k),
            )
            sweep(state, sizes, traffic, model.network, prices, heat, scratch, seed)
            messages = Messages(*traffic.messages())

    def _prices(
        self,
        line: Timeline,
        messages: Messages,
        progress: float,
        is_finest: bool,
        last: Prices | None,
    ) -> Prices:
        """The slopes of a soft maximum over all ranks and all messages. They add up to k."""
        model, (senders, receivers, sizes), k = self.model, messages, len(self.classes)
        exchange = max((line.for_messages + line.for_bytes).max(), line.busy.max(initial=0))
        width, small = (
            exchange * _between(*presets.TIME_WIDTHS, progress),
            presets.SMALL_MESSAGE * sizes.mean(),
        )
        rebate = presets.REBATE * (1 - progress**2 * is_finest)
        spared = model.overhead * rebate * small / (sizes + small)
        rebates = np.bincount(senders, spared, k) + np.bincount(receivers, spared, k)
        times, slowness = line.ranks - rebates + rebates.mean(), model.network.slowness
        top, queued = max(times.max(), line.ends.max()), line.worst_links >= 0
        # A message counts for as long as it holds its link, so that many small ones are as one.
        held = np.minimum(
            1, sizes * np.append(slowness, 0)[line.worst_links] / width + presets.LEAST_HOLD
        )
        ranks, ends = (np.exp((t - top) / width) for t in (times, line.ends))
        ends *= presets.MESSAGE_WEIGHT * held
        scale, kept = k / (ranks.sum() + ends.sum()), presets.PRICE_MEMORY if last else 0
        starts = np.bincount(senders, ends, k) * scale * (1 - kept)
        links = (
            np.bincount(line.worst_links[queued], ends[queued], len(slowness))
            * slowness
            * scale
            * (1 - kept)
        )
        if last:
            starts, links = starts + kept * last.starts, links + kept * last.links
        queues = (
            np.bincount(senders, ends, k)
            + presets.RECEIVER_WEIGHT * np.bincount(receivers, ends, k)
        ) * scale
        core = self.seconds, model.overhead, model.slowness
        return Prices(
            ranks * scale,
            starts,
            queues,
            links,
            presets.MEAN_WEIGHT,
            float(width),
            *core,
            rebate,
            float(small),
        )

    def _heat(self, graph: Csr, sizes: Array, progress: float | None) -> Heat:
        weight, hub = (
            float(graph.vertex_weights.sum()),
            presets.TIME_HUB * len(graph.adjncy) / graph.n,
        )
        load = max(weight / graph.n, 1e-9)
        unit = float(
            sizes.mean() if len(sizes) else presets.EDGE_UNIT * graph.edge_weights.sum() / graph.n
        )
        if progress is None:
            return Heat(1e-9, unit, 1e30, 1e30, hub)
        vertices, share, last = presets.TIME_GIVE
        give = _between(
            max(load, min(vertices * load, share * weight / len(self.classes))),
            last * load,
            progress,
        )
        temperature = float(np.interp(progress, (0, 1), presets.TIME_HEATS))
        return Heat(
            temperature, unit, 1 / give**2, load * float(self.seconds.mean()) / (2 * give) ** 2, hub
        )

    def _messages(self, graph: Csr, sizes: Array, pes: Array) -> Messages:
        border = border_of(graph, pes)
        return Messages.across(border, graph, pes, sizes if len(sizes) else None, len(self.classes))


def _between(first: float, last: float, progress: float) -> float:
    return first * (last / first) ** progress
