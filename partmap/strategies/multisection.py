"""Hierarchical multisection (Schulz and Woydt): split along the machine's tree, top level first."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from partmap.adapters.registry import Backend
from partmap.adapters.split import Split
from partmap.checks import Array
from partmap.constraints.slack import Capacities
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import split
from partmap.kernels.topology import table_topology
from partmap.machine import Tree
from partmap.multilevel import driver
from partmap.multilevel.boxes import Boxes
from partmap.multilevel.context import Context
from partmap.multilevel.evolution import EvolutionarySearch
from partmap.multilevel.initial import Run, default_runs, flow_runs, solve
from partmap.multilevel.instance import Draft, Instance
from partmap.multilevel.levels import Level
from partmap.multilevel.rank_order import order_ranks
from partmap.multilevel.recursive_bisection import bisected_or_direct
from partmap.multilevel.refinement import Refiner
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import ANY_NUMBER, Job, Task, single
from partmap.tuning import coarsening_plans, presets
from partmap.tuning.configure import configure, joint_level, shared_copy_size
from partmap.tuning.traits import SplitShape
from partmap.tuning.work_model import slack_claims

Splitter = Callable[[Split, Array, int, int], Job[Array]]
"""Gives the blocks of a split, given its vertices, its level and a seed."""


def multisection(instance: Instance, context: Context, seed: int) -> Job[Draft]:
    """Under a preset, a large mesh is coarsened once, and all splits are made on that copy."""
    preset, traits = context.preset, instance.traits
    if instance.lattice:
        return Draft((yield from _on_a_lattice(instance, context, seed)))

    def all_splits(level: Level) -> Job[Array]:
        coarse = instance.at(level)
        coarse = replace(coarse, tolerance=max(coarse.tolerance, _fine_grain(instance)))
        splitter = _searcher(coarse, context) if preset.searches else partial(_one_run, context)
        return _down_the_tree(coarse, context, splitter, seed)

    size = shared_copy_size(preset, traits) if context.adaptive else traits.n
    refiner, plan = instance.refiner(sweeps=preset.sweeps), coarsening_plans.for_shared_copy(size)
    return Draft((yield from driver.search(refiner, instance.level, plan, all_splits, seed)))


def _on_a_lattice(instance: Instance, context: Context, seed: int) -> Job[Array]:
    """Splits start from near-boxes. Nested boxes also compete, as they see all levels at once."""
    machine = instance.machine
    assert instance.lattice and isinstance(machine, Tree)
    boxes = Boxes.of(instance.lattice, instance.graph)
    pes = yield from _down_the_tree(instance, context, _searcher(instance, context, boxes), seed)
    nested = boxes.nested(machine.sizes, machine.distances) if machine.sizes else None
    return pes if nested is None else instance.ranked(nested, pes)[0]


def _fine_grain(instance: Instance) -> int:
    """Small, uneven weights are fitted in the end, when the room of all PEs can be used."""
    loads = instance.graph.vertex_weights
    heaviest, room = int(loads.max(initial=0)), int(instance.balance.capacity.min())
    is_fine = heaviest > loads.min(initial=heaviest) and heaviest < presets.FINE_GRAIN * room
    return heaviest - 1 if is_fine and instance.balance.imbalance < presets.LEAST_SLACK else 0


def _down_the_tree(
    instance: Instance, context: Context, splitter: Splitter, seed: int
) -> Job[Array]:
    machine, n, searches = instance.machine, instance.graph.n, context.preset.searches
    assert isinstance(machine, Tree)
    claims = slack_claims(machine) if searches else np.ones(machine.num_levels)
    budget = Capacities(instance, machine, claims if context.adaptive else None, searches)
    # On a lattice many parts are equal, and on an even tree so are the domains that they go to.
    repeats = instance.lattice is not None and machine.sizes is not None
    is_free = searches and context.adaptive and not context.serial and instance.floor is not None
    is_free &= instance.fixed is None and instance.extra is None
    joint, pes = (
        joint_level(context.preset, instance.traits) if is_free else None,
        np.zeros(n, np.int32),
    )

    def divide(graph: Csr, vertices: Array, level: int, first: int, stop: int) -> Job[None]:
        """Split over the children of the domain of PEs `first` to `stop`, then each part."""
        firsts = machine.children(level, first, stop)
        if level == joint and graph.n >= presets.SMALL_BLOCK * (stop - first):
            problem = budget.split(graph, vertices, 0, np.arange(first, stop + 1))[0]
            pes[vertices] = first + (
                yield from _all_levels(
                    instance, context, problem, level, derive(seed, level, first)
                )
            )
            return
        if level == 0 and instance.is_rank_order and graph.n <= stop - first:
            pes[vertices] = first + np.arange(graph.n)
            return
        problem, used = budget.split(graph, vertices, level, firsts)
        blocks = _obvious(problem, level)
        if blocks is None:
            blocks = yield from splitter(problem, vertices, level, derive(seed, level, first))
        pes[vertices] = firsts[used][blocks]
        if level == 0:
            return
        parts = split(graph, blocks, len(used)) if len(used) > 1 else [(np.arange(graph.n), graph)]
        children, copies = [], []
        solved: dict[object, tuple[Array, int]] = {}
        for i, (own, part) in zip(used, parts, strict=True):
            key = _fingerprint(part) if repeats else i
            if key in solved:
                copies.append((vertices[own], firsts[i], *solved[key]))
            elif part.n and firsts[i + 1] - firsts[i] > 1:
                solved[key] = (ids := vertices[own]), firsts[i]
                children.append(divide(part, ids, level - 1, firsts[i], firsts[i + 1]))
        del graph, problem, parts, part, vertices, blocks  # the subgraphs replace them
        yield children
        for own, own_first, model, model_first in copies:
            pes[own] = pes[model] - model_first + own_first

    yield [divide(instance.graph, np.arange(n), machine.num_levels - 1, 0, machine.num_pes)]
    return pes


def _all_levels(
    instance: Instance, context: Context, problem: Split, level: int, seed: int
) -> Job[Array]:
    """Split a domain into its PEs at once. Recursive bisection numbers them child by child."""
    pes, shape = (
        np.arange(problem.k),
        SplitShape(level, problem.graph.n, problem.graph.size, problem.k),
    )
    topology = table_topology(instance.machine.distance(pes[:, None], pes))
    config = configure(context.preset, instance.traits, shape)
    config = replace(config, sweeps=max(config.sweeps, presets.JOINT_SWEEPS))
    run = replace(default_runs(context.timeout)[-1], tiny=None)  # all backends bisect at heart
    return EvolutionarySearch(config, [run], level, topology).job(problem, seed)


def _fingerprint(graph: Csr) -> bytes:
    return hashlib.blake2s(b"".join(array.tobytes() for array in graph)).digest()


def _obvious(problem: Split, level: int) -> Array | None:
    """With one child, or one vertex on each PE of a lowest domain, all splits are alike."""
    n, loads, capacity = problem.graph.n, problem.graph.vertex_weights, problem.capacity
    if problem.k == 1 or n == 0:
        return np.zeros(n, np.int32)
    if level > 0 or n > problem.k or problem.fixed is not None:
        return None
    one_each = loads.max() <= capacity.min() and 2 * loads.min() > capacity.max()
    return np.arange(n, dtype=np.int32) if one_each else None


def _searcher(instance: Instance, context: Context, boxes: Boxes | None = None) -> Splitter:
    """A preset's splitter."""
    traits, serial, timeout = instance.traits, context.serial, context.timeout
    portfolio = functools.cache(partial(default_runs, timeout))

    def splitter(problem: Split, vertices: Array, level: int, seed: int) -> Job[Array]:
        is_plain = problem.fixed is None and problem.extra is None
        shape = SplitShape(level, problem.graph.n, problem.graph.size, problem.k, is_plain)
        config = configure(context.preset, traits, shape)
        runs = [Run(serial[level], timeout)] if serial else portfolio(config.tiny_cuts)
        flows = flow_runs(traits.is_network, timeout) if config.flow_starts and not serial else []
        search = EvolutionarySearch(config, runs, level, flow_backends=flows)
        if instance.is_rank_order and context.adaptive:
            return order_ranks(search, problem, vertices, boxes, seed)
        if config.bisection:
            return bisected_or_direct(search, problem, seed)
        return search.job(problem, seed)

    return splitter


def _one_run(
    context: Context, problem: Split, vertices: Array, level: int, seed: int
) -> Job[Array]:
    """The paper's splitter: one run, of the serial backend or, given threads, the parallel one."""
    assert context.serial and context.parallel
    serial, threaded = context.serial[level], context.parallel[level]
    call = partial(_run, serial, threaded or serial, problem, seed, context)
    facts = problem.graph.n, str(serial), level, problem.slack()
    return single(Task(call, *facts, ANY_NUMBER if threaded else 1, str(threaded)))


def _run(
    serial: Backend,
    threaded: Backend,
    problem: Split,
    seed: int,
    context: Context,
    threads: int = 1,
) -> Array:
    blocks = solve(threaded if threads > 1 else serial, problem, seed, threads, context.timeout)
    return Refiner(problem.capacity).repair(Level.of(problem), blocks) if context.repair else blocks
