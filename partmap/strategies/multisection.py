"""Hierarchical multisection (Schulz and Woydt): split along the machine's tree, top level first."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from partmap.adapters.registry import Backend
from partmap.adapters.split import Split
from partmap.checks import Array
from partmap.constraints.slack import Capacities
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import split
from partmap.machine import Tree
from partmap.multilevel import parallel
from partmap.multilevel.context import Context
from partmap.multilevel.evolution import EvolutionarySearch
from partmap.multilevel.initial import Run, default_runs, flow_runs, solve
from partmap.multilevel.instance import Draft, Instance
from partmap.multilevel.levels import Level
from partmap.multilevel.recursive_bisection import bisected_or_direct
from partmap.multilevel.refinement import Refiner
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import ANY_NUMBER, Job, Task, single
from partmap.tuning import presets
from partmap.tuning.configure import configure, shared_copy_size
from partmap.tuning.traits import SplitShape
from partmap.tuning.work_model import slack_claims


def multisection(instance: Instance, context: Context, seed: int) -> Job[Draft]:
    """Under a preset, a large mesh is coarsened once, and all splits are made on that copy."""
    preset, traits = context.preset, instance.traits
    size = shared_copy_size(preset, traits) if context.adaptive else traits.n
    levels = yield from parallel.coarsen(instance.level, size, seed)
    top = levels[-1]
    coarse = replace(instance, graph=top.graph, fixed=top.fixed, extra=top.extra)
    tolerance = max(top.tolerance, _fine_grain(instance))
    pes = yield from _down_the_tree(replace(coarse, tolerance=tolerance), context, seed)
    refiner = instance.refiner(sweeps=preset.sweeps)
    return Draft((yield from parallel.uncoarsen(refiner, levels, pes, seed)))


def _fine_grain(instance: Instance) -> int:
    """Small, uneven weights are fitted in the end, when the room of all PEs can be used."""
    loads = instance.graph.vertex_weights
    heaviest, room = int(loads.max(initial=0)), int(instance.balance.capacity.min())
    is_fine = heaviest > loads.min(initial=heaviest) and heaviest < presets.FINE_GRAIN * room
    return heaviest - 1 if is_fine and instance.balance.imbalance < presets.LEAST_SLACK else 0


def _down_the_tree(instance: Instance, context: Context, seed: int) -> Job[Array]:
    machine, n = instance.machine, instance.graph.n
    assert isinstance(machine, Tree)
    searches = context.preset.searches
    splitter = partial(_search, default_runs(context.timeout)) if searches else _one_run
    claims = slack_claims(machine) if searches else np.ones(machine.num_levels)
    budget = Capacities(instance, machine, claims if context.adaptive else None, searches)
    pes = np.zeros(n, np.int32)

    def divide(graph: Csr, vertices: Array, level: int, first: int, stop: int) -> Job[None]:
        """Split over the children of the domain of PEs `first` to `stop`, then each part."""
        firsts = machine.children(level, first, stop)
        problem, used = budget.split(graph, vertices, level, firsts)
        problem = replace(problem, tolerance=instance.tolerance)
        blocks = _obvious(problem, level)
        if blocks is None:
            blocks = yield from splitter(
                instance, context, problem, level, derive(seed, level, first)
            )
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
    runs: list[Run], instance: Instance, context: Context, problem: Split, level: int, seed: int
) -> Job[Array]:
    """A preset's splitter."""
    is_plain = problem.fixed is None and problem.extra is None
    shape = SplitShape(level, problem.graph.n, problem.graph.size, problem.k, is_plain)
    config, flows = configure(context.preset, instance.traits, shape), []
    if context.serial:
        runs = [Run(context.serial[level], context.timeout)]
    elif config.flow_starts:
        flows = flow_runs(instance.is_network, context.timeout)
    search = EvolutionarySearch(config, runs, level, flow_backends=flows)
    return (
        bisected_or_direct(search, problem, seed) if config.bisection else search.job(problem, seed)
    )


def _one_run(
    instance: Instance, context: Context, problem: Split, level: int, seed: int
) -> Job[Array]:
    """The paper's splitter: one run, of the serial backend or, given threads, the parallel one."""
    assert context.serial and context.parallel
    serial, threaded = context.serial[level], context.parallel[level]
    call = partial(_run, serial, threaded or serial, problem, seed, context.timeout)
    facts = problem.graph.n, str(serial), level, problem.slack()
    return single(Task(call, *facts, ANY_NUMBER if threaded else 1, str(threaded)))


def _run(
    serial: Backend,
    threaded: Backend,
    problem: Split,
    seed: int,
    timeout: float | None,
    threads: int = 1,
) -> Array:
    blocks = solve(threaded if threads > 1 else serial, problem, seed, threads, timeout)
    return Refiner(problem.capacity).repair(Level.of(problem), blocks)
