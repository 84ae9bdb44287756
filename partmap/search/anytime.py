"""Run a strategy, repair and refine: once, or again and again until a time limit."""

from __future__ import annotations

import contextlib
import itertools
from dataclasses import replace

from partmap.checks import Array
from partmap.scheduler.engine import DeadlineError, Engine
from partmap.scheduler.task import Job
from partmap.search.instance import Draft, Instance, Strategy
from partmap.search.plan import Plan
from partmap.search.polish import improve
from partmap.search.presets import PRESETS, QUICKEST, Polish
from partmap.search.rules import repaired
from partmap.search.seeds import derive

_GROWTH = 6  # about how much longer each preset takes than the one before

Attempt = tuple[Array, Draft]


def attempt(strategy: Strategy | None, instance: Instance, plan: Plan, seed: int) -> Job[Attempt]:
    """A mapping to be refined is crossed with the strategy's, if there is one."""
    draft, mate = None if strategy is None else (yield from strategy(instance, plan, seed)), None
    if instance.start is not None and plan.refines:
        draft, mate = Draft(instance.start), None if draft is None else draft.pes
    assert draft is not None
    pes = repaired(instance, draft.pes) if plan.repair else draft.pes
    if instance.graph.n <= instance.balance.k and plan.polish.cycles:
        launched = repaired(instance, instance.machine.launch_order()[: instance.graph.n])
        pes = _ranked(instance, pes, launched)[0]
    return (yield from improve(instance, pes, plan.polish, seed, mate)), draft


def until(
    deadline: float,
    engine: Engine,
    strategy: Strategy | None,
    instance: Instance,
    plan: Plan,
    seed: int,
) -> Attempt:
    """Try ever stronger presets, crossing each result with the best. The first always finishes."""
    presets = [QUICKEST, *PRESETS.values()] if plan.preset else [None]
    bare = [replace(plan, preset=preset, polish=Polish(0), refines=False) for preset in presets]
    one_round, start = replace(plan.polish, cycles=1, width=engine.budget), engine.now()
    if instance.start is None or not plan.refines:
        best, draft = engine.run(attempt(strategy, instance, bare[0], seed))
    else:
        best, draft = repaired(instance, instance.start), Draft(instance.start)
    taken, rung, refiner = engine.now() - start, 0, instance.refiner()
    with contextlib.suppress(DeadlineError):
        for turn in itertools.count():
            left, own = deadline - engine.now(), derive(seed, "turn", turn)
            if left <= 0 or refiner.judge(instance.level, best).rank() == (0, 0):
                break
            climb = rung + 1 < len(bare) and left > _GROWTH * taken
            rung, start, mate = rung + climb, engine.now(), None
            if strategy is not None and left > 1.3 * taken:
                fresh, its_draft = engine.run(
                    attempt(strategy, instance, bare[rung], own), deadline
                )
                taken, (best, mate) = engine.now() - start, _ranked(instance, best, fresh)
                draft = its_draft if best is fresh else draft
            if plan.polish.cycles:
                best = engine.run(improve(instance, best, one_round, own, mate), deadline)
            elif mate is None:
                break
    return best, draft


def _ranked(instance: Instance, *mappings: Array) -> list[Array]:
    return sorted(mappings, key=lambda pes: instance.refiner().judge(instance.level, pes).rank())
