"""Say how long the recorded runs would take in an order, and whether that order is worth using."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.graph import Graph, recordings_of
from partmap.graph.arcs import tails_of
from partmap.machine import Machine, default_order, rank_of
from partmap.metrics.run_model import RunModel, RunTimes, was_on
from partmap.metrics.step_model import StepModel, link_name
from partmap.result import StepParts
from partmap.step import Step
from partmap.tuning import presets
from partmap.units import shown


def run_times(graph: Graph, model: StepModel, step: Step, pes: Array) -> Iterator[RunTimes]:
    """For each run. What no order changes counts as time for messages."""
    weights = graph.vertex_weights.reshape(graph.num_vertices, -1)[:, 0]
    for run in recordings_of(graph):
        is_given = step.seconds is not None or run.outside is None
        computation = weights * (step.seconds or 0.0) if is_given else run.outside
        assert computation is not None
        is_as_recorded = not is_given and step.bytes is None
        if is_as_recorded and was_on(run, model.machine):  # at the speeds of those PEs
            computation = computation * model.machine.speeds[default_order(model.machine, len(pes))]
        own = RunModel(model, run if is_as_recorded else run._replace(seconds=None), computation)
        (factor, rest), times = own.fitted(), own.times(pes)
        yield times._replace(
            for_messages=factor * times.for_messages + rest,
            for_bytes=factor * times.for_bytes,
            own=times.computation + factor * (times.own - times.computation) + rest,
            busy=factor * times.busy,
        )


def run_weights(graph: Graph, model: StepModel) -> Array:
    """Each arc's bytes, and for each message as many as a link could carry during its latency."""
    network, n = model.network, graph.num_vertices
    a_message = float(np.ptp(network.latencies) / network.slowness.max(initial=model.slowness))
    arcs = tails_of(graph.xadj).astype(np.int64) * n + graph.adjncy
    weights = graph.edge_weights.astype(np.float64)
    for run in recordings_of(graph):
        has_arc = run.sizes > 0
        for here, there in (run.senders, run.receivers), (run.receivers, run.senders):
            own = np.searchsorted(arcs, (here.astype(np.int64) * n + there)[has_arc])
            weights += a_message * np.bincount(own, run.counts[has_arc], len(arcs))
    return weights


def run_fields(graph: Graph, model: StepModel, step: Step, pes: Array) -> dict[str, Any]:
    """The fields of a `Result`. The runs' times add up, and the longest names the bottleneck."""
    runs = list(run_times(graph, model, step, pes))
    usual = run_times(graph, model, step, default_order(model.machine, len(pes)))
    after, before = (np.array([run.ranks.max() for run in own]) for own in (runs, usual))
    slowest = [(run, int(run.ranks.argmax())) for run in runs]
    names = "computation", "for_messages", "for_bytes"
    parts = [sum(float(getattr(run, name)[rank]) for run, rank in slowest) for name in names]
    run, rank = slowest[after.argmax()]
    link = None if run.links[rank] < 0 else link_name(model.machine, int(run.links[rank]))
    least, rank = sum(float(run.own.max()) for run in runs), rank_of(model.machine, rank)
    computation, messages, size = (shown(part, "s") for part in parts)
    return {
        "step_time": float(after.sum()),
        "default_order_time": float(before.sum()),
        "step_parts": StepParts(rank, link, parts[0], parts[1], parts[2], least, model.assumed),
        "bottleneck": (
            f"Rank {rank} ends last{f', behind the link {link}' if link else ''}: {computation} of "
            f"computation, {messages} for latency, overhead, collectives and waiting, and {size} "
            "for bytes."
        ),
        "verdict": _crowding(model.machine, pes)
        or _verdict(graph, step, 1 - np.divide(after, before + (before == 0))),
    }


def _crowding(machine: Machine, pes: Array) -> str | None:
    """The model gives each rank a core of its own, unless a PE stands for a whole node."""
    if (most := np.bincount(pes).max()) == 1 or getattr(machine, "has_whole_nodes", False):
        return None
    return (
        f"No saving can be predicted, since up to {most} ranks share a PE; the machine has "
        f"{machine.num_pes:,} PEs for {len(pes):,} ranks."
    )


def _verdict(graph: Graph, step: Step, savings: Array) -> str:
    runs, worth = recordings_of(graph), presets.WORTH_REMAPPING
    is_bound = step.seconds is None and any(run.outside is None for run in runs)
    if savings.min() <= -worth:
        name = "the run" if len(runs) == 1 else runs[savings.argmin()].name
        return f"This order is not worth it: it would make {name} {-savings.min():.0%} longer."
    if savings.max() < worth:
        return f"Reordering is not worth it: this order would save under {worth:.0%} of the run."
    shares = [f"{max(0, saving):.0%}" for saving in savings]
    if len(runs) > 1:
        shares = [f"{share} of {run.name}" for share, run in zip(shares, runs, strict=True)]
    saved = f"{shares[0]} of the run" if len(runs) == 1 else " and ".join(shares)
    if is_bound:
        return (
            f"This order would save at most {saved}, and far less if the program computes much, "
            "which Open MPI's profile does not say."
        )
    if step.seconds is not None:
        return (
            f"This order would save {saved}, if a rank computes for {shown(step.seconds, 's')} in "
            "the whole run, and not in each step."
        )
    return f"This order would save {saved}."
