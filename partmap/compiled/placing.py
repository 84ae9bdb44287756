"""For a graph that is too large to gather: choose the rank of each of ParMETIS's own parts."""

from __future__ import annotations

from typing import Any

import numpy as np

from partmap.api.mapping import map_graph
from partmap.compiled.contest import step_for
from partmap.compiled.questions import joined, targets_of
from partmap.compiled.records import Record, Status
from partmap.compiled.seating import find_seating
from partmap.compiled.settings import Asker
from partmap.errors import CapabilityError
from partmap.graph.derived import from_messages
from partmap.metrics.quality import evaluate
from partmap.step import Step
from partmap.units import shown


def place(pieces: list[Record], asker: Asker) -> dict[str, Any]:
    """The reply, with a new number for each part. traffic.c has added up what they exchange."""
    first, settings = pieces[0], asker.settings
    k, reason = first.number("nparts"), first.text("reason")
    seating = find_seating(k, settings.machine, asker.communicator, asker.launch)
    if seating is None or np.ptp(seating.machine.speeds) or _has_unequal_targets(first):
        raise CapabilityError(f"{reason}, and its parts are not ranks with equal shares")
    senders, receivers, cuts, volumes = np.asarray(joined(pieces, "traffic")).reshape(-1, 4).T
    senders, receivers = seating.pes_of(senders), seating.pes_of(receivers)
    is_load = senders == receivers
    step = step_for(settings.step, bool(first.number("has edge weights")))
    sent = (cuts if step.sends == "edges" else volumes) * ~is_load
    graph, step = from_messages(k, senders, receivers, sent), Step(step.seconds, step.bytes)

    objective = "time" if settings.objective in (None, "time") else "cut"
    how: dict[str, Any] = {"objective": objective, "step": step, "reproducible": True}
    pes = map_graph(graph, seating.machine, settings.preset, 0, asker.threads, **how).assignment
    graph = graph.replace(vertex_weights=np.bincount(senders, volumes * is_load, k))
    ours, real = (evaluate(graph, own, seating.machine, step=step) for own in (pes, np.arange(k)))
    figure = "step_time" if objective == "time" else "cost"
    is_ours = getattr(ours, figure) < getattr(real, figure)

    outcome = "partmap placed its parts" if is_ours else "its parts stay as they were"
    steps = [shown(own.step_time or 0, "s") for own in (ours, real)]
    best = ours if is_ours else real
    return {
        "status": Status.ANSWERED,
        "text": f"ParMETIS answered, because {reason}; {outcome} on {seating.words}; cut "
        f"{cuts.sum() // 2}; predicted step {steps[0]} by partmap, {steps[1]} by ParMETIS",
        "parts": seating.parts[best.assignment[seating.pes_of(np.arange(k))]].astype(np.int32),
    }


def _has_unequal_targets(record: Record) -> bool:
    return bool(np.ptp(targets_of(record), axis=0).any())
