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
    """Project a one-thread trace onto `workers`, with `latency` seconds added to each record.

    The pieces of a parallel loop run side by side, each on one worker.
    """
    pieces = {record.id: _pieces_of(record, workers) for record in trace}
    records = {task: record for record in trace for task in pieces[record.id]}
    blockers = {record.id: len(record.after) for record in trace}
    followers = defaultdict(list)
    for record in trace:
        for earlier in record.after:
            followers[earlier].append(record.id)

    def duration(task: Task, _: int) -> float:
        record = records[task]
        turns = -(-record.pieces // workers)
        return (record.end - record.start) / record.pieces * turns + latency

    policy = POLICIES[one_of(scheduler, "scheduler", POLICIES)](workers)
    runner, starts, projected = SimulatedRunner(duration), dict[int, float](), list[TaskRecord]()
    policy.finish(None, [task for task, record in records.items() if not record.after])
    while True:
        while choice := policy.take():
            runner.start(*choice)
        if not (finished := runner.wait(float("inf"))):
            return projected
        record, ready = records[finished.task], []
        starts.setdefault(record.id, finished.start)
        pieces[record.id].remove(finished.task)
        if not pieces[record.id]:
            projected.append(replace(record, start=starts[record.id], end=finished.end))
            for follower in followers[record.id]:
                blockers[follower] -= 1
                ready += [] if blockers[follower] else pieces[follower]
        policy.finish(finished.task, ready)


def _pieces_of(record: TaskRecord, workers: int) -> list[Task]:
    """One task for each worker that can take part."""
    return [Task(None, record.size) for _ in range(min(record.pieces, workers))]
