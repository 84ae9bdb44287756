"""The record of what ran: tasks, and the parallel loops in them and in the caller."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

from partmap import loops
from partmap.result import TaskRecord
from partmap.scheduler.runners import Finished
from partmap.tuning import grain

After = tuple[int, ...]
"""The numbers of the records that something has to wait for."""


class Trace:
    def __init__(self, origin: float) -> None:
        self.records: list[TaskRecord] = []
        self.numbers = itertools.count()
        self._origin = origin

    def add_task(self, finished: Finished, number: int, after: After) -> After:
        """A task with loops becomes a chain of its loops and of the stretches between them."""
        task, threads = finished.task, finished.threads
        label = task.parallel_label if threads > 1 and task.parallel_label else task.label
        times = finished.start, finished.end, finished.backend_seconds
        whole = TaskRecord(task.level, task.size, task.imbalance, label, threads, *times, number)
        if not finished.loops:
            self.records.append(replace(whole, after=after))
            return (number,)
        return self._chain(self._stretches(whole, finished.loops), after)

    def add_loops(self, ran: list[loops.Record], after: After) -> After:
        """Move the caller's own loops here from `ran`."""
        after = self._chain((self._of_loop(loop, -1, 0) for loop in ran), after)
        ran.clear()
        return after

    def _stretches(self, whole: TaskRecord, ran: Sequence[loops.Record]) -> Iterator[TaskRecord]:
        parallel = [self._of_loop(loop, whole.level, whole.size) for loop in ran]
        starts = [whole.start, *(loop.end for loop in parallel)]
        ends = [*(loop.start for loop in parallel), whole.end]
        longest = max(zip(starts, ends, strict=True), key=lambda gap: gap[1] - gap[0])
        for start, end, loop in zip(starts, ends, [*parallel, None], strict=True):
            is_longest = (start, end) == longest  # it stands for the task, with its backends' time
            if is_longest or end - start >= grain.LEAST_RECORDED:
                inside = whole.backend_seconds * is_longest
                yield replace(whole, start=start, end=end, backend_seconds=inside)
            if loop:
                yield loop

    def _of_loop(self, loop: loops.Record, level: int, size: int) -> TaskRecord:
        times = loop.start - self._origin, loop.end - self._origin
        return TaskRecord(level, size, None, loop.label, loop.threads, *times, pieces=loop.pieces)

    def _chain(self, records: Iterator[TaskRecord], after: After) -> After:
        for record in records:
            self.records.append(replace(record, id=next(self.numbers), after=after))
            after = (self.records[-1].id,)
        return after
