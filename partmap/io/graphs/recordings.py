"""The profiles that `partmap run --profile` writes, and several profiles together."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from partmap.checks import MAX_PES, Array, id_array, weight_array, whole_number
from partmap.errors import InputError, warn
from partmap.graph import Graph, recordings_of
from partmap.graph.derived import from_messages
from partmap.io.text.source import Source
from partmap.recording import Collectives, Recording
from partmap.tuning import presets

_KIND, _VERSION = "partmap-profile", 1


def read(source: Source) -> Graph:
    with source.reading(_KIND, _VERSION) as content:
        n = whole_number(content["ranks"], "ranks", 1, MAX_PES)
        recording = _recording(source.name, content, n)
        _warn_of_blind_spots(source, content, recording)
    graph = graph_of(recording, n)
    graph.reading = "profile of a whole run"
    return graph


def graph_of(recording: Recording, n: int) -> Graph:
    _, senders, receivers, sizes, counts, *_ = recording
    graph = from_messages(n, senders, receivers, sizes)
    is_sent = (senders != receivers) & (counts + sizes > 0)
    columns = ("senders", "receivers", "phases"), ("sizes", "counts", "rounds")
    kept = {key: getattr(recording, key)[is_sent].astype(np.int64) for key in columns[0]}
    kept |= {key: getattr(recording, key)[is_sent].astype(np.float64) for key in columns[1]}
    graph._recordings = (recording._replace(**kept),)
    return graph


def _recording(name: str, content: dict[str, Any], n: int) -> Recording:
    senders, receivers = (id_array(content[key], key, n) for key in ("senders", "receivers"))
    _column(content, "receivers", len(senders))
    keys = "bytes", "messages", "phases", "rounds"
    sizes, counts, phases, rounds = (_column(content, key, len(senders)) for key in keys)
    inside, outside = (_column(content, key, n) for key in ("seconds_inside", "seconds_outside"))
    hosts = content["hosts"]
    if not isinstance(hosts, list) or len(hosts) != n:
        raise InputError(f"hosts must list {n} names")
    nodes = np.unique(list(map(str, hosts)), return_inverse=True)[1]
    calls, size = (_collectives(content, key).sum() / n for key in ("calls", "bytes"))
    times = outside.astype(np.float64), float((inside + outside).max())
    pairs = senders, receivers, sizes, counts, np.unique(phases, return_inverse=True)[1], rounds
    return Recording(name, *pairs, *times, nodes, Collectives(calls, size))


def _column(content: dict[str, Any], key: str, size: int) -> Array:
    values = weight_array(content[key], key, size)
    if values.ndim != 1:
        raise InputError(f"{key} must be a list of {size} numbers")
    return values


def _collectives(content: dict[str, Any], key: str) -> Array:
    values = [own[key] for own in content["collectives"].values()]
    return _column({key: values}, key, len(values)).astype(np.float64)


def _warn_of_blind_spots(source: Source, content: dict[str, Any], recording: Recording) -> None:
    if content["ranks"] > 1 and (recording.senders == recording.receivers).all():
        source.warn("its ranks sent each other no messages, so their order cannot matter")
    cpus = content["host_cpus"]
    for host, ranks in Counter(content["hosts"]).items():
        if ranks > cpus.get(host, ranks):
            source.warn(
                f"{ranks} ranks shared the {cpus[host]} CPUs of {host}, so its times include "
                "waiting for a CPU. Its traffic is right, but the predicted saving is rough"
            )
            break
    calls, partial, seconds = (
        _collectives(content, key) for key in ("calls", "partial_calls", "seconds")
    )
    share = (seconds * partial / calls.clip(1)).sum() / content["ranks"] / (recording.seconds or 1)
    if share > presets.BLIND_SHARE:
        source.warn(
            f"{share:.0%} of the run went to collectives among some of the ranks. partmap does "
            "not know which, so a new order may slow them down; time it before you rely on it"
        )


def combined(graphs: Sequence[Graph], names: Sequence[str]) -> Graph:
    """Each run counts alike, so the traffic of each is scaled to the mean of all."""
    n, runs = graphs[0].num_vertices, [run for graph in graphs for run in recordings_of(graph)]
    for graph, name in zip(graphs, names, strict=True):
        if not recordings_of(graph):
            raise InputError(f"{name}: only profiles can be given together, and this is none")
        if graph.num_vertices != n:
            raise InputError(f"{name} has {graph.num_vertices:,} ranks, but {names[0]} has {n:,}")
    totals = [run.sizes.sum() for run in runs]
    shares = [graph.to_scipy() / (graph.edge_weights.sum(dtype=float) or 1) for graph in graphs]
    overlaps = {
        (a, b): float(shares[a].minimum(shares[b]).sum())
        for a, b in itertools.combinations(range(len(graphs)), 2)
    }
    a, b = min(overlaps, key=overlaps.__getitem__)
    if overlaps[a, b] < presets.PROFILES_AGREE:
        warn(
            f"{names[a]} and {names[b]} disagree: only {overlaps[a, b]:.0%} of their traffic is "
            "alike, as in a code that adapts its mesh. One order may not suit a further input"
        )
    sizes = [run.sizes * np.mean(totals) / (run.sizes.sum() or 1) for run in runs]
    senders = np.concatenate([run.senders for run in runs])
    receivers = np.concatenate([run.receivers for run in runs])
    graph = from_messages(n, senders, receivers, np.concatenate(sizes))
    graph._recordings, graph.reading = tuple(runs), f"profiles of {len(runs)} whole runs"
    return graph
