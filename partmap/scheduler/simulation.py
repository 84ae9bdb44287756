"""Run jobs and replay traces on a simulated clock, at budgets that no machine at hand has."""

from __future__ import annotations

import heapq
import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace

from partmap.checks import one_of
from partmap.result import TaskRecord
from partmap.scheduler.policies import POLICIES
from partmap.scheduler.runners import Finished, Runner
from partmap.scheduler.task import Task


class SimulatedRunner(Runner):
    """Runs nothing. A task takes `duration(task, threads)` and its result is None."""

    def __init__(self, duration: Callable[[Task, int], float]) -> None:
        self._duration = duration
        self._clock = 0.0
        self._running: list[tuple[float, int, Finished]] = []
        self._order = itertools.count()

    def now(self) -> float:
        return self._clock

    def start(self, task: Task, threads: int) -> None:
        end = self._clock + self._duration(task, threads)
        finished = Finished(task, threads, None, self._clock, end, 0.0)
        heapq.heappush(self._running, (end, next(self._order), finished))

    def wait(self, deadline: float) -> Finished | None:
        if not self._running or self._running[0][0] > deadline:
            return None
        self._clock, _, finished = heapq.heappop(self._running)
        return finished


def replay(
    trace: Sequence[TaskRecord], workers: int, scheduler: str = "queue", latency: float = 0.0
) -> list[TaskRecord]:
    """Project a one-thread trace onto `workers`, with `latency` seconds added to each task."""
    records = {Task(None, record.size): record for record in trace}
    blockers = {task: len(record.after) for task, record in records.items()}
    followers = defaultdict(list)
    for task, record in records.items():
        for earlier in record.after:
            followers[earlier].append(task)
    policy = POLICIES[one_of(scheduler, "scheduler", POLICIES)](workers)
    runner = SimulatedRunner(lambda task, _: records[task].end - records[task].start + latency)
    policy.finish(None, [task for task in records if not blockers[task]])
    projected: list[TaskRecord] = []
    while True:
        while choice := policy.take():
            runner.start(*choice)
        if not (finished := runner.wait(float("inf"))):
            return projected
        record = records[finished.task]
        projected.append(replace(record, start=finished.start, end=finished.end))
        for task in followers[record.id]:
            blockers[task] -= 1
        policy.finish(finished.task, [task for task in followers[record.id] if not blockers[task]])
