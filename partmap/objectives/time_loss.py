"""The time of a step as a level sees it: prices that mark the bottleneck, sweep by sweep."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels.refinement.anneal import Cooling, Thrift
from partmap.kernels.refinement.moves import State
from partmap.kernels.refinement.step_time import (
    Heat,
    Prices,
    TimeTerms,
    Traffic,
    recount,
    sweep_time,
)
from partmap.metrics.contacts import contacts_of
from partmap.metrics.step_model import Messages, StepModel, Timeline
from partmap.multilevel.borders import Borders
from partmap.multilevel.losses import Loss
from partmap.multilevel.regions import Region
from partmap.tuning import cooling, time_search, work_model
from partmap.tuning.configure import Polish


class _Census(NamedTuple):
    """Of a whole level."""

    vertices: float
    arcs: float
    sent: float  # the sizes of all vertices or, if they have none, the weights of all arcs
    border_vertices: float
    border_arcs: float


@dataclass(frozen=True)
class TimeLoss(Loss):
    """A level's sizes or, if it has none, its edge weights are in bytes."""

    model: StepModel
    seconds: Array  # for a unit of load on each PE
    is_mesh: bool
    has_equal_sizes: bool
    coarse_offers: float  # of a move, on each coarse level
    finest_offers: float
    most_sweeps: int  # on one level

    @property
    def fits_coarse_levels(self) -> bool:
        return False

    @property
    def avoids_islands(self) -> bool:
        """They would be a free way to pass load between ranks that are neighbours anyway."""
        return self.is_mesh

    def anneal(self, borders: Borders, sweeps: int, rng: np.random.Generator, finest: bool) -> None:
        offers = self.finest_offers if finest else self.coarse_offers
        self._follow(borders, offers, rng, finest)

    def polish(self, borders: Borders, effort: Polish, rng: np.random.Generator) -> None:
        self._follow(borders, None, rng, finest=True)

    def _follow(
        self, borders: Borders, offers: float | None, rng: np.random.Generator, finest: bool
    ) -> None:
        """Without `offers`, only make moves that gain and overload nothing."""
        regions, k = borders.regions, len(self.seconds)
        messages = self._added_up(borders, regions.map(_sent_by, borders.states))
        if not len(messages.sizes):
            return
        plan, thrift = self._plan(borders, offers, len(messages.sizes))
        prices = None
        for coolings in borders.stretches(plan.schedule, rng, longest=1):
            sweep = coolings[0].first
            line = self.model.timeline(borders.loads * self.seconds, messages)
            if not (line.for_messages + line.for_bytes).any():
                return
            prices = self._prices(line, messages, plan.progress[sweep], finest, prices)
            heat = Heat(plan.unit, plan.load_stiffness[sweep], thrift)
            step = _Sweep(self.model, Traffic.of(*messages, k), prices, heat, borders.is_whole)
            messages = self._added_up(borders, borders.round(step, regions.held, coolings))

    def _plan(
        self, borders: Borders, offers: float | None, messages: int
    ) -> tuple[time_search.Plan, Thrift]:
        census = _Census(*borders.total(_census))
        sends_vertices = borders.regions.held[0].level.sizes is not None
        is_plain_mesh = sends_vertices and self.is_mesh and self.has_equal_sizes
        thrift = Thrift(*cooling.thrift(census.arcs / census.vertices, is_plain_mesh))
        unit = census.sent / census.vertices * (1 if sends_vertices else time_search.EDGE_UNIT)
        if offers is None:
            return time_search.quench(unit), thrift
        border = census.border_vertices, census.border_arcs
        affordable = work_model.time_sweeps(offers, border, messages, sends_vertices)
        load, seconds = borders.loads.sum() / census.vertices, float(self.seconds.mean())
        sweeps = min(self.most_sweeps, affordable)
        return time_search.plan(sweeps, unit, load, borders.loads.mean(), seconds), thrift

    def _added_up(self, borders: Borders, parts: list[tuple[Array, Array, Array]]) -> Messages:
        columns = zip(*borders.regions.gather(parts), strict=True)
        senders, receivers, sizes = map(np.concatenate, columns)
        return Messages.of(senders, receivers, sizes, len(self.seconds))

    def _prices(
        self, line: Timeline, messages: Messages, progress: float, finest: bool, last: Prices | None
    ) -> Prices:
        """The slopes of a soft maximum over all ranks and all messages. They add up to k."""
        model, (senders, receivers, sizes), k = self.model, messages, len(self.seconds)
        exchange = max((line.for_messages + line.for_bytes).max(), line.busy.max(initial=0))
        width = float(exchange * time_search.width_at(progress))

        # Small messages are spared most of their overhead at first, so that they can shrink away.
        rebate = time_search.REBATE * (1 - progress**2 * finest)
        small = float(time_search.SMALL_MESSAGE * sizes.mean())
        spared = model.overhead * rebate * small / (sizes + small)
        rebates = np.bincount(senders, spared, k) + np.bincount(receivers, spared, k)
        times = line.ranks - rebates + rebates.mean()

        # A message counts for as long as it holds its link, so that many small ones are as one.
        slowness, top = model.network.slowness, max(times.max(), line.ends.max())
        held = sizes * np.append(slowness, 0)[line.worst_links] / width + time_search.LEAST_HOLD
        ranks = np.exp((times - top) / width)
        ends = np.exp((line.ends - top) / width) * time_search.MESSAGE_WEIGHT * held.clip(max=1)
        scale = k / (ranks.sum() + ends.sum())
        ranks, ends = ranks * scale, ends * scale

        is_queued, sending = line.worst_links >= 0, np.bincount(senders, ends, k)
        links = np.bincount(line.worst_links[is_queued], ends[is_queued], len(slowness)) * slowness
        return Prices(
            ranks=ranks,
            starts=time_search.remembered(sending, last and last.starts),
            queues=sending + time_search.RECEIVER_WEIGHT * np.bincount(receivers, ends, k),
            links=time_search.remembered(links, last and last.links),
            base=time_search.MEAN_WEIGHT,
            width=width,
            seconds=self.seconds,
            overhead=model.overhead,
            slowness=model.slowness,
            rebate=float(rebate),
            small=small,
        )


@dataclass(frozen=True)
class _Sweep:
    """One sweep of a region. It returns what that region's vertices then send."""

    model: StepModel
    traffic: Traffic
    prices: Prices
    heat: Heat
    is_whole: bool

    def __call__(
        self, state: State, region: Region, stretch: Cooling
    ) -> tuple[Array, Array, Array]:
        network, traffic, prices = self.model.network, self.traffic, self.prices
        if not self.is_whole:  # each region follows its own moves alone
            traffic = traffic.copy()
            prices = prices._replace(
                ranks=prices.ranks.copy(),
                starts=prices.starts.copy(),
                queues=prices.queues.copy(),
            )
        sizes = region.level.sent_sizes
        scratch = np.zeros((traffic.k, 4)), network.scratch()
        sweep_time(state, TimeTerms(sizes, traffic, network, prices, self.heat, *scratch), stretch)
        if not self.is_whole:
            recount(state, sizes, traffic)
        return traffic.messages()


def _sent_by(region: Region, state: State) -> tuple[Array, Array, Array]:
    own_rows = state.graph._replace(xadj=state.graph.xadj[: region.own + 1])
    sizes = region.level.sizes
    found = contacts_of(own_rows, state.blocks, sizes, len(state.room))
    return found.senders, found.receivers, found.weights if sizes is None else found.sizes


def _census(region: Region, state: State) -> tuple[float, ...]:
    arcs, sizes = state.graph.xadj[region.own], region.level.sizes
    sent = state.graph.edge_weights[:arcs].sum() if sizes is None else sizes[: region.own].sum()
    return region.own, arcs, sent, *state.border_size()
