"""Search again and again, with ever stronger presets, until a deadline."""

from __future__ import annotations

import contextlib
import itertools
from dataclasses import replace

from partmap.api.ranking import leader
from partmap.checks import Array
from partmap.multilevel.context import Context
from partmap.multilevel.instance import Draft, Instance, Strategy
from partmap.multilevel.whole_mapping import refine_mapping
from partmap.objectives.cut import Cut
from partmap.scheduler.engine import DeadlineError, Engine
from partmap.scheduler.seeds import derive
from partmap.tuning import presets
from partmap.tuning.presets import Preset


def search_until(
    deadline: float,
    engine: Engine,
    strategy: Strategy | None,
    instance: Instance,
    context: Context,
    seed: int,
) -> tuple[Array, Draft]:
    """Each result is combined with the best so far. The first always finishes."""
    own = context.preset
    ladder = [presets.QUICKEST, *presets.PRESETS.values()] if own.searches else [own]
    contexts = [replace(context, preset=preset) for preset in ladder]
    one_round, start = own.cycles._replace(rounds=1, width=engine.crew.threads), engine.now()
    if instance.start is not None and context.refines:
        draft = Draft(instance.start)
    else:
        assert strategy is not None
        draft = engine.run(strategy(instance, contexts[0], seed))
    best, taken, rung = instance.repair(draft.pes), engine.now() - start, 0
    with contextlib.suppress(DeadlineError):
        for turn in itertools.count():
            left, fresh_seed = deadline - engine.now(), derive(seed, "turn", turn)
            if left <= 0 or instance.refiner().evaluate(instance.level, best).rank() == (0, 0):
                break
            climb = rung + 1 < len(contexts) and left > presets.PRESET_GROWTH * taken
            rung, start, mate = rung + climb, engine.now(), None
            if strategy is not None and left > presets.REPEAT_MARGIN * taken:
                attempt = engine.run(strategy(instance, contexts[rung], fresh_seed), deadline)
                fresh = instance.repair(attempt.pes)
                taken, (best, mate) = engine.now() - start, instance.ranked(best, fresh)
                draft = attempt if best is fresh else draft
            if own.cycles.rounds:
                job = refine_mapping(instance, best, one_round, fresh_seed, mate)
                best = engine.run(job, deadline)
            elif mate is None:
                break
    return best, draft


def refine_until(
    deadline: float,
    engine: Engine,
    objective: Cut,
    instance: Instance,
    starts: list[Array],
    own: Preset,
    seed: int,
) -> list[Array]:
    """Refine the best so far against the true objective, with ever more effort while it lasts."""
    ladder = [presets.QUICKEST, *presets.PRESETS.values()] if own.searches else [own]
    found: list[Array] = []
    rung = 0
    with contextlib.suppress(DeadlineError):
        for turn in itertools.count():
            if (start := engine.now()) >= deadline:
                break
            job = objective.refine(instance, found or starts, ladder[rung], derive(seed, turn))
            found = [leader(objective, [*(found or starts), *engine.run(job, deadline)])]
            now = engine.now()
            rung += rung + 1 < len(ladder) and deadline - now > presets.PRESET_GROWTH * (
                now - start
            )
    return found
