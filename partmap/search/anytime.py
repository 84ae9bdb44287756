"""Run a mapping method once, or again and again until a time limit."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from partmap.scheduler.engine import DeadlineError, Engine
from partmap.scheduler.task import Job
from partmap.search.instance import Draft, Instance
from partmap.search.polish import improve, repaired
from partmap.search.presets import PRESETS, QUICKEST, Polish
from partmap.search.refiner import Candidate
from partmap.search.seeds import derive

Mapper = Callable[[Instance, int], Job[Draft]]
_GROWTH = 6  # about how much longer each preset takes than the one before


def attempt(
    mapper: Mapper, instance: Instance, polish: Polish, seed: int
) -> Job[tuple[Candidate, Draft]]:
    draft = yield from mapper(instance, seed)
    best = repaired(instance, draft.pes)
    if instance.graph.n <= instance.balance.k and polish.cycles:
        best = min(best, default_order(instance), key=Candidate.rank)
    return (yield from improve(instance, best, polish, seed)), draft


def default_order(instance: Instance) -> Candidate:
    """The vertices placed as a launcher places ranks."""
    return repaired(instance, instance.machine.launch_order()[: instance.graph.n])


def until(
    deadline: float, engine: Engine, mapper: Mapper, instance: Instance, polish: Polish, seed: int
) -> tuple[Candidate, Draft]:
    """Try ever stronger presets, crossing each result with the best. The first always finishes."""
    presets = [QUICKEST, *PRESETS.values()] if instance.preset else [None]
    start = engine.now()
    best, draft = engine.run(attempt(mapper, replace(instance, preset=presets[0]), Polish(0), seed))
    taken, rung = engine.now() - start, 0
    with contextlib.suppress(DeadlineError):
        for turn in itertools.count():
            left, own = deadline - engine.now(), derive(seed, "turn", turn)
            if left <= 0 or best.rank() == (0, 0):
                break
            climb = rung + 1 < len(presets) and left > _GROWTH * taken
            rung, start, mate = rung + climb, engine.now(), None
            if left > 1.3 * taken:
                job = attempt(mapper, replace(instance, preset=presets[rung]), Polish(0), own)
                fresh, fresh_draft = engine.run(job, deadline)
                taken = engine.now() - start
                draft = fresh_draft if fresh.rank() < best.rank() else draft
                best, mate = sorted([best, fresh], key=Candidate.rank)
            if polish.cycles:
                best = engine.run(
                    _one_round(engine, instance, polish)(best, seed=own, mate=mate), deadline
                )
            elif mate is None:
                break
    return best, draft


def refine_until(
    deadline: float, engine: Engine, instance: Instance, best: Candidate, polish: Polish, seed: int
) -> Candidate:
    with contextlib.suppress(DeadlineError):
        for turn in itertools.count():
            if engine.now() >= deadline or best.rank() == (0, 0):
                break
            job = _one_round(engine, instance, polish)(best, seed=derive(seed, turn))
            best = engine.run(job, deadline)
    return best


def _one_round(engine: Engine, instance: Instance, polish: Polish) -> partial[Job[Candidate]]:
    return partial(improve, instance, polish=replace(polish, cycles=1, width=engine.budget))
