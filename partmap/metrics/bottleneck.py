"""Say how long a step takes, what holds it up, and whether another mapping could do better."""

from __future__ import annotations

from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.machine import rank_of
from partmap.metrics.step_model import Messages, StepModel, Timeline, link_name
from partmap.result import StepParts
from partmap.tuning import presets
from partmap.units import shown


def step_fields(
    model: StepModel, loads: Array, messages: Messages, is_order: bool
) -> dict[str, Any]:
    """The fields of a `Result`. With `is_order`, a PE has one vertex, so only the order is free."""
    loads = loads.astype(np.float64)
    line = model.timeline(loads * model.seconds, messages)
    if is_order and np.ptp(model.seconds) == 0:
        least = float(line.ranks.max())
    else:
        least = float(loads.sum() / (1 / model.seconds).sum()) if model.seconds.all() else 0.0
    by_rank = line.ranks.max() >= line.ends.max(initial=0)
    parts, words = (_slowest_rank if by_rank else _slowest_message)(model, line, messages, least)
    saving = max(0.0, 1 - least / line.seconds) if line.seconds else 0.0
    if saving < presets.WORTH_REMAPPING:
        words += f" Remapping would not help: no other mapping saves more than {saving:.1%}."
    else:
        words += _room(least, line.seconds)
    return {"step_time": line.seconds, "bottleneck": words, "step_parts": parts}


def _room(least: float, seconds: float) -> str:
    """The lower bound in words, unless it is so near to zero that it says nothing."""
    if round(100 * least / seconds) < 1:
        return ""
    return f" Even the best mapping would need at least {least / seconds:.0%} of this time."


def _slowest_rank(
    model: StepModel, line: Timeline, messages: Messages, least: float
) -> tuple[StepParts, str]:
    rank = int(line.ranks.argmax())
    own = (messages.senders == rank) | (messages.receivers == rank)
    times = (
        line.computation[rank].item(),
        line.for_messages[rank].item(),
        line.for_bytes[rank].item(),
    )
    rank = rank_of(model.machine, rank)
    parts = StepParts(rank, None, *times, least, model.assumed)
    return parts, (
        f"Rank {rank} is the slowest: {shown(parts.computation, 's')} of computation, "
        f"{shown(parts.messages, 's')} for {own.sum():,} messages in and out, and "
        f"{shown(parts.bytes, 's')} for their {shown(messages.sizes[own].sum(), 'B')}."
    )


def _slowest_message(
    model: StepModel, line: Timeline, messages: Messages, least: float
) -> tuple[StepParts, str]:
    last = int(line.ends.argmax())
    rank, link = int(messages.senders[last]), int(line.worst_links[last])
    earlier = slice(np.searchsorted(messages.senders, rank), last + 1)
    copied = model.copying(np.append(messages.sizes[earlier], messages.sizes[last])).sum()
    for_bytes, computation = (
        float(line.waits[last] + copied),
        float(line.computation[rank]),
    )
    name = None if link < 0 else link_name(model.machine, link)
    times = computation, max(0.0, line.seconds - computation - for_bytes), for_bytes
    rank = rank_of(model.machine, rank)
    parts = StepParts(rank, name, *times, least, model.assumed)
    what = (
        f"The last message to arrive waits for the link {name}"
        if name
        else f"The last message to arrive is from rank {rank}"
    )
    return parts, (
        f"{what}: {shown(computation, 's')} of computation on rank {rank}, "
        f"{shown(parts.messages, 's')} of latency and overhead for messages, and "
        f"{shown(for_bytes, 's')} for bytes."
    )
