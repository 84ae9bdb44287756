"""The model of a step: its figures, its messages, and when each of them is done.

Each rank computes, sends to its neighbours in the order of their numbers, and then receives. A
message costs the core at each end an overhead and a time for each byte, and queues on its links.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.graph import Graph, is_traffic, recordings_of
from partmap.graph.arcs import run_starts
from partmap.halo import ALONE, Halo
from partmap.kernels.routes import Network, queue, remaining
from partmap.kernels.topology import MESH, TORUS, TREE
from partmap.machine import Grid, Machine, Tree, rank_of
from partmap.metrics.contacts import Contacts
from partmap.step import Step
from partmap.tuning import typical
from partmap.units import shown

_NO_TIMES = (
    "one message a partner in each round, since Open MPI's profile lacks rounds, times, hosts and "
    "persistent sends; `partmap run --profile` records those"
)


class Messages(NamedTuple):
    """One for each pair of PEs, sorted by sender and then by receiver."""

    senders: Array
    receivers: Array
    sizes: Array  # in bytes

    @classmethod
    def across(cls, contacts: Contacts, sends_edges: bool, unit: float = 1) -> Messages:
        """A vertex sends its size to each block that it touches, or else each edge its weight."""
        amounts = (contacts.weights if sends_edges else contacts.sizes).astype(np.float64)
        is_sent = amounts > 0
        return cls(contacts.senders[is_sent], contacts.receivers[is_sent], amounts[is_sent] * unit)

    @classmethod
    def of(cls, senders: Array, receivers: Array, sizes: Array, k: int) -> Messages:
        """Add up what each PE sends each other."""
        keys = senders.astype(np.int64) * k + receivers
        if k * k <= len(keys):  # counting is quicker than sorting, and takes no more memory
            pairs, sums = np.arange(k * k), np.bincount(keys, sizes, k * k)
        else:
            pairs, which = np.unique(keys, return_inverse=True)
            sums = np.bincount(which, sizes, len(pairs))
        return cls(*np.divmod(pairs[sums > 0], k), sums[sums > 0].astype(np.float64))


class Timeline(NamedTuple):
    """All in seconds."""

    computation: Array  # of each rank
    for_messages: Array  # each rank's own time for them, sent and received
    for_bytes: Array
    ends: Array  # of each message: when its receiver is done with it and with all later ones
    waits: Array
    worst_links: Array  # -1 if it crosses none
    busy: Array  # of each link

    @property
    def ranks(self) -> Array:
        return self.computation + self.for_messages + self.for_bytes

    @property
    def seconds(self) -> float:
        return float(max(self.ranks.max(), self.ends.max(initial=0)))


@dataclass(frozen=True)
class StepModel:
    machine: Machine
    network: Network
    seconds: Array  # on each PE, for a unit of vertex weight
    bytes: float  # for a unit that is sent
    sends_edges: bool
    overhead: float
    slowness: float  # a core's own seconds for a byte, at each end
    state: float  # bytes for a unit of data that moves
    assumed: tuple[str, ...]  # the figures that are typical, and not the user's
    is_run: bool  # whether the graph is a profile's, so that its step is a whole run

    @classmethod
    def of(cls, machine: Machine, step: Step, graph: Graph, halo: Halo = ALONE) -> StepModel:
        n, is_sum = halo.sum(graph.num_vertices - halo.ghosts), is_traffic(graph)
        sends_edges = step.sends == "edges" if step.sends else is_sum or n <= machine.num_pes
        assumed: list[str] = []

        def chosen(given: float | None, usual: float, unit: str, what: str) -> float:
            assumed.extend([f"{shown(usual, unit)} {what}"] * (given is None))
            return usual if given is None else given

        seconds = chosen(step.seconds, typical.STEP_SECONDS, "s", "a unit of vertex weight")
        if sends_edges:
            size = chosen(step.bytes, 1, "B", "a unit of edge weight")
            size /= 2 if is_sum else 1  # each end sends half of it
        else:
            size = chosen(step.bytes, typical.STEP_BYTES, "B", "a vertex sent")
        overhead = chosen(machine.overhead, typical.OVERHEAD, "s", "of overhead a message")
        bandwidths, latencies = typical.figures(machine)
        if machine.bandwidths is None:
            assumed.append("bandwidths " + " : ".join(shown(b, "B/s") for b in bandwidths))
        else:
            if len(machine.bandwidths) < len(bandwidths):
                chosen(None, bandwidths[0], "B/s", "for a core")
            bandwidths[-len(machine.bandwidths) :] = machine.bandwidths
        if machine.latencies is None:
            assumed.append("latencies " + " : ".join(shown(t, "s") for t in latencies))
        else:
            latencies = np.append(
                np.zeros(len(latencies) - len(machine.latencies)), machine.latencies
            )
        runs = recordings_of(graph) if sends_edges else ()
        if runs:  # a profile has its own bytes, and its computation or none
            del assumed[: (step.seconds is None) + (step.bytes is None)]
            assumed += [_NO_TIMES] * any(run.outside is None for run in runs)
        network = _network(machine, bandwidths, latencies)
        core = overhead, 1 / float(bandwidths[0]), size if step.state is None else step.state
        step_figures = seconds / machine.speeds, size, sends_edges
        return cls(machine, network, *step_figures, *core, tuple(assumed), bool(runs))

    def messages(self, contacts: Contacts) -> Messages:
        return Messages.across(contacts, self.sends_edges, self.bytes)

    def copying(self, sizes: Array) -> Array:
        """A core's seconds for the bytes of each message, at either end."""
        if (table := self.machine.copy_times) is None:
            return self.slowness * sizes
        beyond = self.slowness * (sizes - table[-1, 0]).clip(0)
        return np.interp(sizes, np.append(0, table[:, 0]), np.append(0, table[:, 1])) + beyond

    def timeline(self, computation: Array, messages: Messages) -> Timeline:
        (senders, receivers, sizes), k = messages, len(computation)
        costs = self.copying(sizes)
        counts, for_bytes = (
            np.bincount(senders, amounts, k) + np.bincount(receivers, amounts, k)
            for amounts in (None, costs)
        )
        costs += self.overhead
        releases, before, starts = np.cumsum(costs), np.zeros(k), run_starts(senders)
        before[senders[starts]] = releases[starts] - costs[starts]
        releases += (computation - before)[senders]
        waits, ends, links, busy = queue(self.network, *messages, releases)
        ends += releases  # in place, as there may be millions
        ends += waits
        del releases
        ends += remaining(receivers, costs, ends, k)
        own = computation, self.overhead * counts, for_bytes
        return Timeline(*own, ends, waits, links, busy)


def _network(machine: Machine, bandwidths: Array, latencies: Array) -> Network:
    k, nowhere = machine.num_pes, np.zeros(0, np.int64)
    if isinstance(machine, Grid):
        places = np.column_stack(np.unravel_index(np.arange(k), machine.shape)).astype(np.int32)
        slowness = np.full(2 * places.size, 1 / bandwidths[1])
        kind = TORUS if machine.kind == "torus" else MESH
        return Network(kind, places, np.array(machine.shape, np.int64), latencies, slowness, places)
    places, slowness = np.empty((k, len(bandwidths) - 1), np.int32), np.zeros(0)
    for level in range(places.shape[1]):
        assert isinstance(machine, Tree)
        places[:, level] = machine.domains(level) + len(slowness) // 2
        links = 2 * (len(machine.firsts[level]) - 1)
        slowness = np.append(slowness, np.full(links, 1 / bandwidths[level + 1]))
    exits = places
    if isinstance(machine, Tree) and (adapters := _adapters(machine)) is not None:
        level, exits = machine.node_level, places.copy()
        exits[:, level] = adapters + len(slowness) // 2
        links = 2 * (adapters.max() + 1)
        slowness = np.append(slowness, np.full(links, 1 / bandwidths[level + 1]))
    return Network(TREE, places, nowhere, latencies, slowness, exits)


def _adapters(machine: Tree) -> Array | None:
    """Each PE's adapter, numbered over all nodes, where a node has several and they matter."""
    hardware, level = machine.hardware, machine.node_level
    if (
        machine.gpus is None
        or len(hardware.adapters) < 2
        or not 0 <= level < machine.num_levels - 1
    ):
        return None
    own = np.array([hardware.adapters.index(g.adapter) if g.adapter else 0 for g in hardware.gpus])
    return machine.domains(level) * len(hardware.adapters) + own[hardware.places(machine.gpus)]


def link_name(machine: Machine, link: int) -> str:
    place, is_second = divmod(link, 2)
    if isinstance(machine, Grid):
        pe, axis = divmod(place, len(machine.shape))
        there = list(np.unravel_index(pe, machine.shape))
        there[axis] += 1 - 2 * is_second
        return f"from PE {pe} to PE {np.ravel_multi_index(tuple(there), machine.shape, 'wrap')}"
    assert isinstance(machine, Tree)
    for firsts in machine.firsts[:-1]:
        if place < len(firsts) - 1:
            break
        place -= len(firsts) - 1
    else:
        node, adapter = divmod(place, len(machine.hardware.adapters))
        host = (machine.hosts or ())[machine.node_firsts()[node]]
        return f"{'into' if is_second else 'out of'} {machine.hardware.adapters[adapter]} on {host}"
    first, last = firsts[place], firsts[place + 1] - 1
    if machine._ranks is not None:
        where = f"the node of rank {rank_of(machine, first)}"
        return f"{'into' if is_second else 'out of'} {where}"
    hosts = set(machine.hosts[first : last + 1]) if machine.hosts else set()
    where = f"PEs {first}-{last}" + (f" on {hosts.pop()}" if len(hosts) == 1 else "")
    return f"{'into' if is_second else 'out of'} {where}"
