"""Measure runs. An entrant has a process of its own, so that a crash costs one run."""

from __future__ import annotations

import contextlib
import datetime
import json
import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from partmap import generate
from partmap.adapters import Adapter, libraries, registry
from partmap.bench.entrants import Answer, Entrant
from partmap.bench.monitor import Monitor, environment
from partmap.bench.records import KIND, VERSION, Record
from partmap.bench.sweep import Target
from partmap.errors import (
    BackendError,
    BackendTimeoutError,
    CapabilityError,
    InputError,
    PartmapError,
)
from partmap.graph import Graph
from partmap.io.machines import describe
from partmap.machine import Machine, Tree
from partmap.metrics.quality import evaluate
from partmap.result import TaskRecord
from partmap.scheduler import native
from partmap.scheduler.workers import CallNotBegunError, Worker

_METRICS = ("cost", "cut", "level_cuts", "imbalance", "balanced", "total_volume", "max_volume")
_STATUSES = {BackendTimeoutError: "timeout", CapabilityError: "unsupported"}
_STATUSES |= {InputError: "unsupported"}
_WARM_UP_SECONDS = 30  # beyond the time-out, for loading and compiling


@dataclass(frozen=True)
class Case:
    """One run, yet to be made."""

    facts: Record
    graph: Graph
    timeout: float | None
    target: Target
    imbalance: float
    seed: int
    threads: int
    entrant: Entrant

    @property
    def machine(self) -> Machine:
        target = self.target
        return target if isinstance(target, Machine) else Machine.hierarchy([target])

    def header(self) -> Record:
        is_machine = isinstance(self.target, Machine)
        machine = describe(self.machine) if is_machine else self.target
        return {
            "format": KIND,
            "version": VERSION,
            **self.facts,
            "machine": str(self.target) if is_machine else f"k={self.target}",
            "machine_checksum": zlib.crc32(json.dumps(machine).encode()),
            "k": self.machine.num_pes,
            "entrant": self.entrant.name,
            "settings": json.loads(json.dumps(dict(self.entrant.settings), default=str)),
            "seed": self.seed,
            "threads": self.threads,
            "imbalance_bound": self.imbalance,
            "timeout": self.timeout,
        }


class Run(NamedTuple):
    record: Record
    answer: Answer | None


class Lane:
    """A warm process for one entrant, on one number of threads."""

    def __init__(self, adapters: list[Adapter]) -> None:
        self.adapters = adapters
        self.worker: Worker | None = None
        self._backends: dict[str, str] = {}  # their versions

    def measure(self, case: Case) -> Run:
        surroundings, answer = environment(), None
        try:
            answer, monitor = self._answer(case)
            outcome = _scores(case, answer) | _usage(case, answer, monitor)
            surroundings = surroundings | {"versions": self._versions(case, answer)}
        except PartmapError as error:
            status = _STATUSES.get(type(error), "crashed")
            outcome, answer = {"status": status, "error": str(error)}, None
        date = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
        return Run(case.header() | outcome | {"date": date} | surroundings, answer)

    def close(self) -> None:
        if self.worker:
            self.worker.close()

    def _answer(self, case: Case) -> tuple[Answer, Monitor]:
        if program := case.entrant._program():
            terms = case.imbalance, case.threads, case.seed, case.timeout
            assignment, seconds, monitor = program.run(case.graph, case.machine, *terms)
            return Answer(assignment, seconds), monitor
        try:
            return self._watch(case)
        except CallNotBegunError:  # the process died between runs, through no fault of this one
            return self._watch(case)

    def _watch(self, case: Case) -> tuple[Answer, Monitor]:
        if not (self.worker and self.worker.is_alive):
            self.close()
            self.worker = Worker(case.threads)
            with contextlib.suppress(PartmapError):  # the real run will say what is wrong
                self._call(_warm_up(case))
            self.worker = self.worker if self.worker.is_alive else Worker(case.threads)
        with Monitor(self.worker.process.pid) as monitor:
            return self._call(case), monitor

    def _call(self, case: Case) -> Answer:
        assert self.worker is not None
        return self.worker.call(case.entrant.name, case.timeout, _inside, case, self.adapters)

    def _versions(self, case: Case, answer: Answer) -> dict[str, str]:
        """With those of the libraries that ran, and without a wheel that one of them replaced."""
        versions = dict(environment()["versions"])
        if program := case.entrant._program():
            return versions | program.checksums()
        assert self.worker is not None
        for name in answer.backends:
            if name not in self._backends:
                info = self.worker.call(name, None, native.describe, name)
                self._backends[name] = info.version
            if os.environ.get(libraries.VARIABLES.get(name, "")):
                versions.pop(registry.load(name).package, None)
        return versions | {name: self._backends[name] for name in answer.backends}


def _scores(case: Case, answer: Answer) -> Record:
    machine, k = (case.target, None) if isinstance(case.target, Machine) else (None, case.target)
    bound: dict[str, Any] = {"imbalance": case.imbalance}
    bound["balance"] = case.entrant.settings.get("balance", "weight")
    try:
        result = evaluate(case.graph, answer.assignment, machine, k=k, **bound)
    except InputError as error:
        raise BackendError(f"{case.entrant.name} returned no partition: {error}") from None
    scores = {name: value for name, value in result.to_dict().items() if name in _METRICS}
    return {"status": "ok" if result.balanced else "unbalanced", **scores}


def _usage(case: Case, answer: Answer, monitor: Monitor) -> Record:
    return {
        "seconds": answer.seconds,
        "cpu_seconds": round(max(0, monitor.cpu_seconds - answer.preparing), 3),
        "peak_memory": monitor.peak_memory,
        "thread_use": _thread_use(answer.trace, case.threads, answer.seconds),
    }


def _thread_use(trace: Sequence[TaskRecord], threads: int, seconds: float) -> float | None:
    """The share of the budget that was handed to tasks, over the whole call."""
    held = sum(task.threads * (task.end - task.start) for task in trace)
    return round(min(1.0, held / (threads * seconds)), 4) if trace else None


def _inside(case: Case, adapters: list[Adapter]) -> Answer:
    for adapter in adapters:
        registry.register_backend(adapter)
    return case.entrant._answer(case.graph, case.target, case.imbalance, case.threads, case.seed)


def _warm_up(case: Case) -> Case:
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
