"""Hierarchical multisection (Schulz and Woydt): split along the machine's tree, top level first."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from partmap.adapters.call import Split, unless_equal
from partmap.adapters.registry import Backend
from partmap.checks import Array
from partmap.graph import Csr
from partmap.kernels.graphs.subgraphs import split
from partmap.machine import Tree
from partmap.metrics.balance import Balance
from partmap.scheduler.task import ANY_NUMBER, Job, Task, single
from partmap.search import halving
from partmap.search.instance import Draft, Instance
from partmap.search.presets import Preset, cost_shares
from partmap.search.race import Search
from partmap.search.refiner import repair
from partmap.search.seeds import derive
from partmap.search.solvers import Run, default_runs, solve

Splitter = Callable[[Split, int, int], Job[Array]]
"""Makes the job that solves one split, from the problem, its level and a seed."""


def multisection(instance: Instance, seed: int) -> Job[Draft]:
    machine = instance.machine
    assert isinstance(machine, Tree)
    splitter: Splitter
    if instance.preset is None:
        assert instance.serial and instance.parallel
        splitter = OneRun(instance.serial, instance.parallel, instance.timeout)
        slack = [1.0] * len(instance.serial)
    else:
        # Time and slack go where the distance is. The root measured better than the plain share.
        shares = cost_shares(machine)
        runs, slack = (
            [] if instance.serial else default_runs(instance.timeout),
            np.sqrt(shares).tolist(),
        )
        splitter = partial(_search, instance, instance.preset, shares, runs)
    compact = instance.preset is not None
    plan = Multisection(
        machine, instance.balance, splitter, slack if instance.adaptive else None, compact
    )
    return Draft((yield from plan.job(instance.graph, seed)))


def _search(
    instance: Instance,
    preset: Preset,
    shares: Array,
    runs: list[Run],
    problem: Split,
    level: int,
    seed: int,
) -> Job[Array]:
    effort = preset.effort(shares[level])
    if problem.graph.n == instance.graph.n and effort.starts > 1:
        effort = replace(effort, starts=max(effort.starts, instance.spare_threads))
    if not effort.sweeps:  # with little slack, k-way METIS scatters vertices that annealing gathers
        runs = runs[::-1]
    search = Search(
        effort, [Run(instance.serial[level], instance.timeout)] if instance.serial else runs, level
    )
    if effort.starts > 1 and halving.suits(problem):
        return halving.halved_or_direct(search, problem, seed)
    return search.job(problem, seed)


@dataclass(frozen=True)
class Multisection:
    machine: Tree
    balance: Balance
    splitter: Splitter
    slack_shares: Sequence[float] | None  # each level's claim to slack; None gives each all of ε
    compact: bool = False  # leave domains empty where that keeps every PE within its bound

    def job(self, graph: Csr, seed: int) -> Job[Array]:
        pes = np.zeros(graph.n, np.int32)
        top = self.machine.num_levels - 1
        yield [self._divide(graph, np.arange(graph.n), top, 0, self.machine.num_pes, seed, pes)]
        return pes

    def _divide(
        self, graph: Csr, vertices: Array, level: int, first: int, stop: int, seed: int, pes: Array
    ) -> Job[None]:
        """Place `graph` on the domain at `level` that holds PEs `first` to `stop`."""
        firsts = self.machine.children(level, first, stop)
        problem, used = self._problem(graph, level, firsts)
        if len(used) == 1:
            blocks = np.zeros(graph.n, np.int32)
        elif level == 0 and graph.n <= len(used) and _one_each(problem):
            blocks = np.arange(graph.n, dtype=np.int32)
        else:
            blocks = yield from self.splitter(problem, level, derive(seed, level, first))
        pes[vertices] = firsts[used][blocks]
        if level > 0:
            parts = (
                split(graph, blocks, len(used)) if len(used) > 1 else [(np.arange(graph.n), graph)]
            )
            children = [
                self._divide(part, vertices[own], level - 1, firsts[i], firsts[i + 1], seed, pes)
                for i, (own, part) in zip(used, parts, strict=True)
                if part.n and firsts[i + 1] - firsts[i] > 1
            ]
            del graph, problem, parts, vertices, blocks  # the subgraphs replace them
            yield children

    def _problem(self, graph: Csr, level: int, firsts: Array) -> tuple[Split, Array]:
        """The split of `graph` over the children of a domain, and the children that it uses."""
        pes, starts = slice(firsts[0], firsts[-1]), firsts[:-1] - firsts[0]
        room = np.add.reduceat(self.balance.capacity[pes], starts)
        shares = np.add.reduceat(self.balance.shares[pes], starts)
        weight, heaviest = int(graph.vertex_weights.sum()), int(graph.vertex_weights.max(initial=1))
        used = np.arange(len(room))
        if self.compact:
            used = _fewest(room - (heaviest - 1) * np.diff(firsts), weight, self.balance.imbalance)
            room, shares = room[used], shares[used]
        if self.slack_shares is None:
            targets = np.ceil(shares / shares.sum() * weight - 1e-9)
            capacity = (targets * (1 + self.balance.imbalance) + 1e-9).astype(np.int64)
            return Split(
                graph, capacity, unless_equal(shares), imbalance=self.balance.imbalance
            ), used
        # Exact capacities stand in for the paper's (1 + ε) k′W / k, so rounding cannot add up.
        room = np.maximum(room, 1)
        total = int(room.sum())
        targets = np.ceil(room / total * weight - 1e-9)
        allowed = (total / max(weight, 1)) ** self._exponent(level, firsts[0], firsts[-1])
        limits = np.maximum(targets * allowed + 1e-9, targets + heaviest - 1).astype(np.int64)
        is_pe = np.diff(firsts)[used] == 1
        capacity = np.where(is_pe, room, np.minimum(limits, room))
        return Split(graph, capacity, unless_equal(room)), used

    def _exponent(self, level: int, first: int, stop: int) -> float:
        """A split's part of the slack that it shares with those still to come: 1/d if equal."""
        assert self.slack_shares is not None
        counts = [stop - first] + [
            int(np.searchsorted(starts, stop) - np.searchsorted(starts, first))
            for starts in self.machine.firsts[:level]
        ]
        below = sum(self.slack_shares[i] for i in range(level) if counts[i] > counts[i + 1])
        own = self.slack_shares[level]
        return own / (own + below) if below else 1.0


def _fewest(room: Array, weight: int, imbalance: float) -> Array:
    """The fewest children that hold `weight` with twice the usual slack to spare."""
    order = np.argsort(-room, kind="stable")
    enough = np.flatnonzero(np.cumsum(room[order]) >= math.floor(weight * (1 + 2 * imbalance)))
    return np.sort(order[: enough[0] + 1]) if len(enough) else np.arange(len(room))


def _one_each(problem: Split) -> bool:
    """Whether each vertex fits any block and no two share one, so that all splits are alike."""
    loads = problem.graph.vertex_weights
    return bool(loads.max() <= problem.capacity.min() and 2 * loads.min() > problem.capacity.max())


@dataclass(frozen=True)
class OneRun:
    """The paper's splitter: one run, of the serial backend or, given threads, the parallel one."""

    serial: Sequence[Backend]  # for each level
    parallel: Sequence[Backend | None]
    timeout: float | None

    def __call__(self, problem: Split, level: int, seed: int) -> Job[Array]:
        serial, parallel = self.serial[level], self.parallel[level]
        call = partial(_run, serial, parallel or serial, problem, seed, self.timeout)
        most = ANY_NUMBER if parallel else 1
        facts = problem.graph.n, str(serial), level, problem.slack()
        return single(Task(call, *facts, max_threads=most, parallel_label=str(parallel)))


def _run(
    serial: Backend,
    parallel: Backend,
    problem: Split,
    seed: int,
    timeout: float | None,
    threads: int = 1,
) -> Array:
    blocks = solve(parallel if threads > 1 else serial, problem, seed, threads, timeout)
    return repair(problem.graph, blocks, problem.capacity)
