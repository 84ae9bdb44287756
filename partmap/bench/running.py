"""Run a sweep. Each entrant has a process of its own, so that a crash costs one run."""

from __future__ import annotations

import contextlib
import datetime
import itertools
import json
import math
import os
import zlib
from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from partmap import generate
from partmap.adapters import Adapter, registry
from partmap.bench.entrants import Entrant
from partmap.bench.monitor import Monitor, environment
from partmap.bench.records import KIND, VERSION, Record, append_record, key_of, read_records
from partmap.bench.sweep import Sweep, Target
from partmap.errors import (
    BackendError,
    BackendTimeoutError,
    CapabilityError,
    InputError,
    PartmapError,
)
from partmap.graph import Graph, as_graph, is_unit
from partmap.io.graphs.formats import check_readable, read_graph
from partmap.io.machines import describe
from partmap.io.text.output import check_outputs
from partmap.io.text.source import PathLike
from partmap.machine import Machine, Tree
from partmap.metrics.quality import evaluate
from partmap.scheduler.engine import Progress
from partmap.scheduler.runners import runner_for
from partmap.scheduler.task import Task
from partmap.scheduler.workers import CallNotBegunError, Worker

_METRICS = ("cost", "cut", "level_cuts", "imbalance", "balanced", "total_volume", "max_volume")
_WARM_UP_SECONDS = 30  # beyond the time-out, for loading and compiling


def run(
    sweep: Sweep,
    path: PathLike | None = None,
    *,
    executor: Any = None,
    progress: Progress | None = None,
) -> list[Record]:
    """Run what a sweep still lacks, scoring every entrant's assignment with our metrics.

    Parameters
    ----------
    sweep : Sweep
    path : path, optional
        Each record is added to this file as its run ends, and runs found there are not repeated.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs several at once. Times then depend on what shares a node.
    progress : callable, optional
        Called with the number of runs that are done and their total.

    Returns
    -------
    list of dict
        The sweep's records, in its order. ``status`` is ``"ok"``, ``"unbalanced"``,
        ``"timeout"``, ``"crashed"`` or ``"unsupported"``.
    """
    graphs = sweep.named_graphs()
    environment()  # fails now if the extra is missing
    files = [source for source in graphs.values() if isinstance(source, str | os.PathLike)]
    check_outputs([path], files)
    for file in files:
        check_readable(file)
    choices = sweep.targets(), sweep.seeds, sweep.threads, sweep.checked_entrants()
    known = {key_of(r): r for r in (read_records(path) if path and os.path.exists(path) else [])}
    records: list[Record] = []
    total = len(graphs) * np.prod(list(map(len, choices)))
    for name, source in graphs.items():
        graph = read_graph(source) if isinstance(source, str | os.PathLike) else as_graph(source)
        facts = _facts(name, graph)
        cases = [
            _Case(facts, graph, *choice, sweep.imbalance, sweep.timeout)
            for choice in itertools.product(*choices)
        ]
        missing = [case for case in cases if not _is_done(case.header(), known, path)]
        with contextlib.closing(
            _spread(missing, executor) if executor else _in_turn(missing)
        ) as runs:
            for count, record in enumerate(runs, len(records) + len(cases) - len(missing) + 1):
                known[key_of(record)] = record
                if path:
                    append_record(path, record)
                if progress:
                    progress(count, int(total))
        records += [known[key_of(case.header())] for case in cases]
    return records


@dataclass(frozen=True)
class _Case:
    facts: Record
    graph: Graph
    target: Target
    seed: int
    threads: int
    entrant: Entrant
    imbalance: float
    timeout: float | None

    def header(self) -> Record:
        is_machine = isinstance(self.target, Machine)
        machine = describe(self.target) if isinstance(self.target, Machine) else self.target
        return {
            "format": KIND,
            "version": VERSION,
            **self.facts,
            "machine": str(self.target) if is_machine else f"k={self.target}",
            "machine_checksum": zlib.crc32(json.dumps(machine).encode()),
            "entrant": self.entrant.name,
            "settings": json.loads(json.dumps(dict(self.entrant.settings), default=str)),
            "seed": self.seed,
            "threads": self.threads,
            "imbalance_bound": self.imbalance,
        }


class _Lane:
    """A warm process for one entrant."""

    def __init__(self, adapters: list[Adapter]) -> None:
        self.adapters = adapters
        self.worker: Worker | None = None

    def measure(self, case: _Case) -> Record:
        try:
            outcome = self._outcome(case)
        except PartmapError as error:
            statuses = {
                BackendTimeoutError: "timeout",
                CapabilityError: "unsupported",
                InputError: "unsupported",
            }
            outcome = {"status": statuses.get(type(error), "crashed"), "error": str(error)}
        date = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        return case.header() | outcome | {"date": date} | environment()

    def close(self) -> None:
        if self.worker:
            self.worker.close()

    def _outcome(self, case: _Case) -> Record:
        try:
            (assignment, seconds, preparing), monitor = self._watch(case)
        except CallNotBegunError:  # the process died between runs, through no fault of this one
            (assignment, seconds, preparing), monitor = self._watch(case)
        machine, k = (
            (case.target, None) if isinstance(case.target, Machine) else (None, case.target)
        )
        balance = case.entrant.settings.get("balance", "weight")
        try:
            result = evaluate(
                case.graph, assignment, machine, k=k, imbalance=case.imbalance, balance=balance
            )
        except InputError as error:
            raise BackendError(f"{case.entrant.name} returned no partition: {error}") from None
        scores = {name: value for name, value in result.to_dict().items() if name in _METRICS}
        usage = {
            "cpu_seconds": round(max(0, monitor.cpu_seconds - preparing), 3),
            "peak_memory": monitor.peak_memory,
        }
        return {
            "status": "ok" if result.balanced else "unbalanced",
            **scores,
            "seconds": seconds,
            **usage,
        }

    def _watch(self, case: _Case) -> tuple[Any, Monitor]:
        if not (self.worker and self.worker.is_alive):
            self.close()
            self.worker = Worker(case.threads)
            with contextlib.suppress(PartmapError):  # the real run will say what is wrong
                self._call(_warm_up(case))
            self.worker = self.worker if self.worker.is_alive else Worker(case.threads)
        with Monitor(self.worker.process.pid) as monitor:
            return self._call(case), monitor

    def _call(self, case: _Case) -> Any:
        assert self.worker is not None
        return self.worker.call(case.entrant.name, case.timeout, _inside, case, self.adapters)


def _inside(case: _Case, adapters: list[Adapter]) -> Any:
    for adapter in adapters:
        registry.register_backend(adapter)
    return case.entrant.run(case.graph, case.target, case.imbalance, case.threads, case.seed)


def _warm_up(case: _Case) -> _Case:
    """A small problem of the same kind, which loads libraries and kernels and starts workers."""
    target = case.target
    small: Target = Machine.mesh([2, 2]) if isinstance(target, Machine) else 4
    if isinstance(target, Tree):
        small = Machine.hierarchy([2] * min(target.num_levels, 3))
    settings = {key: value for key, value in case.entrant.settings.items() if key != "time_limit"}
    entrant = replace(case.entrant, settings=settings)
    timeout = case.timeout and case.timeout + _WARM_UP_SECONDS
    return replace(
        case, graph=generate.grid([50, 50]), target=small, entrant=entrant, timeout=timeout
    )


def _in_turn(cases: list[_Case]) -> Generator[Record, None, None]:
    """Entrants alternate, so that a machine's slow spells hit them alike."""
    lanes = {(case.entrant.name, case.threads): _Lane(registry.registered()) for case in cases}
    try:
        for case in cases:
            yield lanes[case.entrant.name, case.threads].measure(case)
    finally:
        for lane in lanes.values():
            lane.close()


def _spread(cases: list[_Case], executor: Any) -> Generator[Record, None, None]:
    runner = runner_for(executor)
    try:
        for case in cases:
            runner.start(Task(partial(_alone, case, registry.registered()), label="a run"), 1)
        for _ in cases:
            finished = runner.wait(math.inf)
            assert finished is not None
            yield finished.result
    finally:
        runner.cancel()


def _alone(case: _Case, adapters: list[Adapter]) -> Record:
    with contextlib.closing(_Lane(adapters)) as lane:
        return lane.measure(case)


def _facts(name: str, graph: Graph) -> Record:
    checksum = 0
    for array in graph.xadj, graph.adjncy, graph.vertex_weights, graph.edge_weights:
        checksum = zlib.crc32(
            b"1" if is_unit(array) else np.ascontiguousarray(array).data, checksum
        )
    sizes = {"num_vertices": graph.num_vertices, "num_edges": graph.num_edges}
    return {"graph": name, "graph_checksum": checksum, **sizes}


def _is_done(header: Record, known: dict[Any, Record], path: PathLike | None) -> bool:
    record = known.get(key_of(header))
    if record is not None and record.get("settings") != header["settings"]:
        raise InputError(f"{path} has runs of {header['entrant']} with other settings; rename it")
    return record is not None
