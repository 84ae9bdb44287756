"""Drive a job: start what the policy picks, and hand results back to those who wait for them."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from partmap import loops
from partmap.checks import one_of
from partmap.result import TaskRecord
from partmap.scheduler.budget import thread_budget, usable_cores
from partmap.scheduler.policies import POLICIES
from partmap.scheduler.runners import Finished, Runner, runner_for
from partmap.scheduler.task import Job, T, Task
from partmap.scheduler.trace import Trace

Progress = Callable[[int, int], None]
"""Called with the number of tasks that are done and the number known so far."""


class DeadlineError(Exception):
    """A job was stopped because its time was up."""


@dataclass
class _Frame:
    """A job that waits for what it last yielded."""

    job: Job[Any]
    parent: tuple[_Frame, int] | None  # who wants its result, and at which position
    after: tuple[int, ...]  # the tasks that its next ones depend on
    results: list[Any] = field(default_factory=list)
    pending: int = 0
    finished: list[int] = field(default_factory=list)


class Engine:
    """Runs jobs, one after another, and keeps one trace of them all."""

    def __init__(
        self,
        threads: int | None = None,
        scheduler: str = "queue",
        executor: Any = None,
        progress: Progress | None = None,
        runner: Runner | None = None,
    ) -> None:
        self.policy = POLICIES[one_of(scheduler, "scheduler", POLICIES)]
        self.runner = runner or runner_for(executor)
        self.budget = thread_budget(self.runner.slots() if threads is None else threads)
        self.progress = progress
        helping = min(self.budget, usable_cores()) if self.budget > 1 else 1
        self.crew = self.runner.crew = loops.Crew(helping)
        self._trace = Trace(self.runner.origin)
        self._own_loops: list[loops.Record] = []
        self._is_open = False
        self._tasks_done = 0
        self._last: tuple[int, ...] = ()
        self._waiting: dict[Task, tuple[_Frame, int, int]] = {}
        self._ready: list[Task] = []

    @property
    def trace(self) -> list[TaskRecord]:
        self._last = self._trace.add_loops(self._own_loops, self._last)
        return self._trace.records

    @contextlib.contextmanager
    def opened(self) -> Iterator[Engine]:
        """Let the caller's own loops use the threads too, between jobs as well as in them."""
        was_open, self._is_open = self._is_open, True
        self.crew.is_dismissed = False
        try:
            with loops.helped_by(self.crew, self._own_loops):
                yield self
        finally:
            self._is_open = was_open
            if not was_open:
                self.crew.dismiss()

    def run(self, job: Job[T], deadline: float = math.inf) -> T:
        """Return the job's result. `deadline` is on the clock of `now`."""
        with self.opened():
            return self._run(job, deadline)

    def _run(self, job: Job[T], deadline: float) -> T:
        policy = self.policy(self.budget)
        root = _Frame(job, None, self._trace.add_loops(self._own_loops, self._last))
        self._last = root.after
        self._waiting, self._ready = {}, []
        self._advance(root, None)
        task = None
        try:
            while self._waiting:
                policy.finish(task, self._ready)
                self._ready = []
                while choice := policy.take():
                    self.runner.start(*choice)
                finished = self.runner.wait(deadline)
                if finished is None:
                    raise DeadlineError
                task = finished.task
                self._record(finished)
        except BaseException:
            self.runner.cancel()
            raise
        self._last = root.after
        return root.results[0]

    def now(self) -> float:
        return self.runner.now()

    def _record(self, finished: Finished) -> None:
        frame, position, number = self._waiting.pop(finished.task)
        after = self._trace.add_task(finished, number, frame.after)
        finished.task.call = None  # lets go of its subgraph
        self._tasks_done += 1
        self._deliver(frame, position, finished.result, after)
        if self.progress:
            self.progress(self._tasks_done, self._tasks_done + len(self._waiting))

    def _deliver(self, frame: _Frame, position: int, result: Any, after: tuple[int, ...]) -> None:
        frame.results[position] = result
        frame.finished += after
        frame.pending -= 1
        if frame.pending == 0:
            frame.after = tuple(dict.fromkeys(frame.finished))
            self._advance(frame, frame.results)

    def _advance(self, frame: _Frame, results: Any) -> None:
        try:
            batch = self._resume(frame, results)
        except StopIteration as done:
            frame.results = [done.value]
            if frame.parent:
                self._deliver(*frame.parent, done.value, frame.after)
            return
        frame.results, frame.pending, frame.finished = [None] * len(batch), len(batch), []
        for position, item in enumerate(batch):
            if isinstance(item, Task):
                self._waiting[item] = frame, position, next(self._trace.numbers)
                self._ready.append(item)
            else:
                self._advance(_Frame(item, (frame, position), frame.after), None)

    def _resume(self, frame: _Frame, results: Any) -> list[Any]:
        """Run a job's own code, until it has something to wait for."""
        try:
            batch = frame.job.send(results)
            while not batch:
                batch = frame.job.send([])
            return batch
        finally:
            frame.after = self._trace.add_loops(self._own_loops, frame.after)
