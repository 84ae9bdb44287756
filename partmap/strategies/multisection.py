"""Hierarchical multisection (Schulz and Woydt): split along the machine's tree, top level first."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from partmap.adapters.registry import Backend
from partmap.adapters.split import Split
from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import split
from partmap.machine import Tree
from partmap.scheduler.task import ANY_NUMBER, Job, Task, single
from partmap.search import halving, slabs
from partmap.search.budget import affordable, allowance, cost_shares, work_shares
from partmap.search.capacities import Capacities
from partmap.search.instance import Draft, Instance
from partmap.search.plan import Plan
from partmap.search.presets import HALVING
from partmap.search.race import LARGE, Search, finest
from partmap.search.refiner import Refiner
from partmap.search.seeds import derive
from partmap.search.solvers import Run, default_runs, expert_runs, solve


def multisection(instance: Instance, plan: Plan, seed: int) -> Job[Draft]:
    """Under a preset, a large mesh is coarsened once, and all splits are made on that copy."""
    levels = [instance.level]
    if plan.preset and plan.adaptive and not instance.is_network:
        size = max(LARGE, plan.preset.coarse * instance.balance.k)
        levels = yield from slabs.coarsened(levels[0], size, seed)
    if plan.preset is None or len(levels) == 1:
        return Draft((yield from _down_the_tree(instance, plan, seed)))
    coarse = replace(
        instance, graph=levels[-1].graph, fixed=levels[-1].fixed, extra=levels[-1].extra
    )
    pes = yield from _down_the_tree(coarse, plan, seed)
    refiner = instance.refiner(sweeps=plan.preset.sweeps)
    return Draft((yield from slabs.uncoarsened(refiner, levels, pes, seed)))


def _down_the_tree(instance: Instance, plan: Plan, seed: int) -> Job[Array]:
    machine, n = instance.machine, instance.graph.n
    assert isinstance(machine, Tree)
    # Under a preset, slack goes where the distance is. The root measured better than the share.
    splitter = _one_run if plan.preset is None else partial(_search, default_runs(plan.timeout))
    claims = np.ones(machine.num_levels) if plan.preset is None else np.sqrt(cost_shares(machine))
    budget = Capacities(instance, machine, claims if plan.adaptive else None, bool(plan.preset))
    pes = np.zeros(n, np.int32)

    def divide(graph: Csr, vertices: Array, level: int, first: int, stop: int) -> Job[None]:
        """Split over the children of the domain of PEs `first` to `stop`, then each part."""
        firsts = machine.children(level, first, stop)
        problem, used = budget.split(graph, vertices, level, firsts)
        blocks = _obvious(problem, level)
        if blocks is None:
            blocks = yield from splitter(instance, plan, problem, level, derive(seed, level, first))
        pes[vertices] = firsts[used][blocks]
        if level > 0:
            parts = (
                split(graph, blocks, len(used)) if len(used) > 1 else [(np.arange(graph.n), graph)]
            )
            children = [
                divide(part, vertices[own], level - 1, firsts[i], firsts[i + 1])
                for i, (own, part) in zip(used, parts, strict=True)
                if part.n and firsts[i + 1] - firsts[i] > 1
            ]
            del graph, problem, parts, vertices, blocks  # the subgraphs replace them
            yield children

    yield [divide(instance.graph, np.arange(n), machine.num_levels - 1, 0, machine.num_pes)]
    return pes


def _obvious(problem: Split, level: int) -> Array | None:
    """With one child, or one vertex on each PE of a lowest domain, all splits are alike."""
    n, loads, capacity = problem.graph.n, problem.graph.vertex_weights, problem.capacity
    if problem.k == 1 or n == 0:
        return np.zeros(n, np.int32)
    if level > 0 or n > problem.k or problem.fixed is not None:
        return None
    one_each = loads.max() <= capacity.min() and 2 * loads.min() > capacity.max()
    return np.arange(n, dtype=np.int32) if one_each else None


def _search(
    runs: list[Run], instance: Instance, plan: Plan, problem: Split, level: int, seed: int
) -> Job[Array]:
    """A preset's splitter."""
    assert plan.preset is not None and isinstance(instance.machine, Tree)
    whole, network = instance.graph, instance.is_network
    work = allowance(plan.preset, whole.size, instance.machine, network)
    work *= work_shares(instance.machine, network)[level] * problem.graph.n / whole.n
    is_top, one_each = problem.graph.n == whole.n, whole.n <= instance.balance.k
    effort = affordable(work, problem.graph, problem.k, network)
    if (halves := halving.suits(problem, one_each)) and not one_each:
        each = affordable(work / halving.DEARER, problem.graph, problem.k, network)
        effort, halves = (each, True) if each.starts > 1 else (effort, False)
    if is_top and one_each and effort.starts == 1:
        effort = HALVING
    if is_top and effort.starts > 1:
        effort = replace(effort, starts=max(effort.starts, plan.width))
    runs = [Run(plan.serial[level], plan.timeout)] if plan.serial else runs
    experts = expert_runs(network, plan.timeout) if effort.experts and not plan.serial else []
    search = Search(effort, runs, level, network=network, experts=experts)
    if effort.starts > 1 and halves:
        return halving.halved_or_direct(search, problem, seed)
    return search.job(problem, seed)


def _one_run(instance: Instance, plan: Plan, problem: Split, level: int, seed: int) -> Job[Array]:
    """The paper's splitter: one run, of the serial backend or, given threads, the parallel one."""
    assert plan.serial and plan.parallel
    serial, parallel = plan.serial[level], plan.parallel[level]
    call = partial(_run, serial, parallel or serial, problem, seed, plan.timeout)
    facts, most = (
        (problem.graph.n, str(serial), level, problem.slack()),
        ANY_NUMBER if parallel else 1,
    )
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
    return Refiner(problem.capacity).repair(finest(problem), blocks)
