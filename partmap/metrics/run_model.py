"""The model of a whole run, for a profile: its counts of messages, its rounds and its computation.

In each phase of a rank, sending, crossing the busiest link and receiving are the stages of a
pipeline. With one message a round their times add up, and with many the slowest hides the others.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels.routes import crossings
from partmap.machine import Machine, Tree, default_order
from partmap.metrics.step_model import StepModel
from partmap.recording import Recording
from partmap.tuning import typical

_TINY = 1e-100  # in place of a divisor of zero


class RunTimes(NamedTuple):
    """Each rank's seconds. They add up to the time at which it is done."""

    computation: Array
    for_messages: Array  # overhead and latency
    for_bytes: Array  # copying, and waiting for links
    links: Array  # the one that holds each rank up, or -1
    own: Array  # what each rank needs wherever it runs
    busy: Array  # of each link

    @property
    def ranks(self) -> Array:
        return self.computation + self.for_messages + self.for_bytes

    @property
    def seconds(self) -> float:
        return float(self.ranks.max())


@dataclass(frozen=True)
class RunModel:
    model: StepModel
    run: Recording
    computation: Array  # of each rank, at speed 1

    def times(self, pes: Array) -> RunTimes:
        model, run, n = self.model, self.run, len(pes)
        counts = run.counts.clip(1)
        costs = model.overhead * run.counts + counts * model.copying(self._sizes / counts)
        sending, receiving = (np.bincount(end, costs, n) for end in (run.senders, run.receivers))
        phases, owners, rounds = self._phases
        latencies, waits, links, busy = self._routes(pes)
        delays = _slowest_of_each_round(phases, run.counts, latencies, rounds)

        # A rank is taken to receive in each phase in proportion to what it sends.
        received_share = (receiving / np.maximum(sending, _TINY)).clip(max=1)[owners]
        own_costs = np.bincount(phases, costs, len(owners)) * (1 + received_share)
        last = _largest_of_each(phases, waits, len(owners))
        done = self._pipeline(costs, waits, waits[last], received_share) + delays
        idle = self._in_step(np.maximum(done, own_costs)) - own_costs

        overheads = sum(np.bincount(end, run.counts, n) for end in (run.senders, run.receivers))
        for_messages = model.overhead * overheads + np.bincount(owners, np.minimum(idle, delays), n)
        exchange = sending + receiving + np.bincount(owners, idle, n)
        computation = self.computation / model.machine.speeds[pes]
        held_by = np.append(np.where(idle > 0, links[last], -1), -1)[
            _largest_of_each(owners, idle, n)
        ]
        own = computation + sending + receiving
        return RunTimes(computation, for_messages, exchange - for_messages, held_by, own, busy)

    def _pipeline(self, costs: Array, waits: Array, link: Array, received_share: Array) -> Array:
        """When each phase is done, but for latencies. `link` is its longest wait for one.

        With S for sending, L for the link, and m late messages a round, the last arrives at
        max(S + L / m, S / m + L). One of them is then left to receive. But a link that is slower
        than its senders hands over the share 1 - S / L of them together, at its end.
        """
        phases, _, rounds = self._phases
        sending = np.bincount(phases, costs, len(rounds))
        # A message counts as late by how near its wait comes to the longest.
        lateness = np.where(link[phases] > 0, waits / np.maximum(link, _TINY)[phases], 1)
        late_costs = np.bincount(phases, lateness * costs) * received_share
        m = (np.bincount(phases, lateness * self.run.counts) / np.maximum(rounds, _TINY)).clip(1)
        arrival = np.maximum(sending + link / m, sending / m + link)
        return arrival + late_costs * np.maximum(1 / m, 1 - sending / np.maximum(link, _TINY))

    def _in_step(self, seconds: Array) -> Array:
        """Each phase's seconds, with some of the wait for the slowest rank in the same phase."""
        numbers = np.zeros(len(seconds), np.int64)
        numbers[self._phases[0]] = self.run.phases
        slowest = seconds[_largest_of_each(numbers, seconds, numbers.max(initial=0) + 1)[numbers]]
        return seconds + typical.IN_STEP * (slowest - seconds)

    @cached_property
    def _sizes(self) -> Array:
        return self.run.sizes * 2 * self.model.bytes  # the model's figure is for each end's half

    @cached_property
    def _phases(self) -> tuple[Array, Array, Array]:
        """Each entry's phase, numbered over all ranks; and each phase's rank and rounds."""
        run = self.run
        keys = run.senders * (run.phases.max(initial=0) + 1) + run.phases
        _, first, phases = np.unique(keys, return_index=True, return_inverse=True)
        # Where rounds were not recorded, each is taken to have one message for a partner.
        most = run.counts[_largest_of_each(phases, run.counts, len(first))]
        return phases, run.senders[first], np.where(run.rounds[first] > 0, run.rounds[first], most)

    def _routes(self, pes: Array) -> tuple[Array, Array, Array, Array]:
        """For each entry its latency, its wait and the link of that; and each link's busy time."""
        network, run, count = self.model.network, self.run, len(self.model.network.slowness)
        here, there = (pes[end].astype(np.int64) for end in (run.senders, run.receivers))
        latencies, entries, links = crossings(network, here, there)
        latencies[here == there] = min(typical.IN_NODE, network.latencies[0])  # a whole node
        sizes = self._sizes[entries]
        busy = np.bincount(links, sizes, count) * network.slowness
        in_phase = _sums_over(run.phases[entries] * count + links, sizes)
        waits = np.append(in_phase * network.slowness[links], 0)
        worst = _largest_of_each(entries, waits[:-1], len(here))
        return latencies, waits[worst], np.append(links, -1)[worst], busy

    def fitted(self) -> tuple[float, float]:
        """A factor for the time of the messages, and the seconds that no order changes.

        If the run was recorded on nodes like these, the default order is made to take as long as
        it did. What the model cannot explain then counts as time that cannot be saved.
        """
        pes = default_order(self.model.machine, len(self.computation))
        if self.run.seconds is None or not was_on(self.run, self.model.machine):
            return 1.0, self._collectives()
        times = self.times(pes)
        if (rest := self.run.seconds - times.ranks.max()) >= 0:
            return 1.0, rest
        exchange = times.ranks - times.computation
        room = (self.run.seconds - times.computation).clip(0)
        return float((room[exchange > 0] / exchange[exchange > 0]).min(initial=1)), 0.0

    def _collectives(self) -> float:
        """Each takes as many rounds as a binary tree over the ranks has levels."""
        (calls, size), model = self.run.collectives, self.model
        a_round = 2 * model.overhead + float(model.network.latencies.max())
        depth = math.ceil(math.log2(len(self.computation)))
        return depth * (calls * a_round + 2 * size * model.slowness)


def was_on(run: Recording, machine: Machine) -> bool:
    """Whether the recorded ranks shared nodes as they would in the machine's default order."""
    if (nodes := run.nodes) is None:
        return False
    layouts = [pes := default_order(machine, len(nodes))]
    if isinstance(machine, Tree) and machine.hosts:
        layouts = [np.unique(machine.hosts, return_inverse=True)[1][pes]]
    elif isinstance(machine, Tree):  # any level may be the node, but for the whole machine
        layouts += [machine.domains(level)[pes] for level in range(machine.num_levels - 1)]
    return any(
        len({*zip(nodes, own, strict=True)}) == len(set(nodes)) == len(set(own)) for own in layouts
    )


def _slowest_of_each_round(phases: Array, counts: Array, latencies: Array, rounds: Array) -> Array:
    """Each phase's sum of latencies, if every round waits for one of its farthest messages."""
    order = np.lexsort([-latencies, phases])
    phases, counts = phases[order], counts[order]
    before = np.cumsum(counts) - counts
    before -= before[np.searchsorted(phases, phases)]
    awaited = (rounds[phases] - before).clip(0, counts)
    return np.bincount(phases, awaited * latencies[order], len(rounds))


def _sums_over(keys: Array, values: Array) -> Array:
    """For each value, the sum of all that have its key."""
    groups = np.unique(keys, return_inverse=True)[1]
    return np.bincount(groups, values)[groups]


def _largest_of_each(owners: Array, values: Array, n: int) -> Array:
    """The index of each owner's largest value, or -1."""
    found, order = np.full(n, -1), np.lexsort([values, owners])
    is_last = np.diff(owners[order], append=n) > 0
    found[owners[order[is_last]]] = order[is_last]
    return found
