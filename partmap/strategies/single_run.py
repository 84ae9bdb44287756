"""One run of one backend, as its own program would make it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from partmap.adapters.registry import Backend
from partmap.adapters.split import Split
from partmap.multilevel.context import Context
from partmap.multilevel.initial import solve
from partmap.multilevel.instance import Draft, Instance
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.scheduler.task import ANY_NUMBER, Job, Task, single


def single_run(instance: Instance, context: Context, seed: int) -> Job[Draft]:
    assert context.serial and context.parallel
    backend, epsilon = context.serial[0], instance.balance.imbalance
    problem = replace(instance.split, initial=instance.start)
    if instance.extra is None or "edges" in backend.rules():
        problem = replace(problem, imbalance=epsilon, extra=None)
    if backend.can("volume"):
        problem = replace(problem, sizes=instance.sizes)
    call = partial(
        _run, backend, problem, instance.split if context.repair else None, seed, context.timeout
    )
    most = ANY_NUMBER if context.parallel[0] else 1
    return single(Task(call, instance.graph.n, str(backend), 0, epsilon, most))


def _run(
    backend: Backend,
    problem: Split,
    bounds: Split | None,
    seed: int,
    timeout: float | None,
    threads: int = 1,
) -> Draft:
    raw = solve(backend, problem, seed, threads, timeout)
    refiner = Refiner(problem.capacity)
    if (
        bounds is None
        or "connected" in backend.rules()
        or not refiner.overload(Level.of(bounds), raw)
    ):
        return Draft(raw)
    return Draft(refiner.refine_level(Level.of(bounds), raw, np.random.default_rng(seed)), raw=raw)
