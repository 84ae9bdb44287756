"""Which ready task runs next, and on how many threads. There are no processes or clocks here."""

from __future__ import annotations

import heapq
import itertools
from collections import deque
from dataclasses import dataclass, field

from partmap.scheduler.task import Task


class Policy:
    """The caller alternates: `take` until it gives None, then `finish` a task."""

    def __init__(self, budget: int) -> None:
        self.budget = budget

    def take(self) -> tuple[Task, int] | None:
        """A task to start now and its threads, or None to wait."""
        raise NotImplementedError

    def finish(self, task: Task | None, ready: list[Task]) -> None:
        """`task` is done and has made these ready. At the start it is None."""
        raise NotImplementedError


class Naive(Policy):
    """One task at a time, with all threads."""

    def __init__(self, budget: int) -> None:
        super().__init__(budget)
        self.waiting: deque[Task] = deque()
        self.busy = False

    def take(self) -> tuple[Task, int] | None:
        if self.busy or not self.waiting:
            return None
        self.busy = True
        task = self.waiting.popleft()
        return task, min(self.budget, task.max_threads)

    def finish(self, task: Task | None, ready: list[Task]) -> None:
        self.busy = False
        self.waiting.extend(ready)


class Layer(Policy):
    """Level by level with a barrier between, the threads spread evenly over a level's tasks."""

    def __init__(self, budget: int) -> None:
        super().__init__(budget)
        self.layer: deque[tuple[Task, int]] = deque()
        self.next_layer: list[Task] = []
        self.running = 0

    def take(self) -> tuple[Task, int] | None:
        if not self.layer and not self.running:
            shares = itertools.chain(_spread(self.budget, self.next_layer), itertools.repeat(1))
            self.layer, self.next_layer = deque(zip(self.next_layer, shares, strict=False)), []
        if not self.layer or self.running == self.budget:
            return None
        self.running += 1
        task, threads = self.layer.popleft()
        return task, min(threads, task.max_threads)

    def finish(self, task: Task | None, ready: list[Task]) -> None:
        self.running -= task is not None
        self.next_layer += ready


class Queue(Policy):
    """One queue, largest task first. Each takes its share of the free threads, rounded up."""

    def __init__(self, budget: int) -> None:
        super().__init__(budget)
        self.free = budget
        self.waiting: list[tuple[int, int, Task]] = []
        self.held: dict[Task, int] = {}
        self.arrivals = itertools.count()

    def take(self) -> tuple[Task, int] | None:
        if not self.free or not self.waiting:
            return None
        share = -(-self.free // len(self.waiting))
        task = heapq.heappop(self.waiting)[-1]
        self.held[task] = min(share, task.max_threads)
        self.free -= self.held[task]
        return task, self.held[task]

    def finish(self, task: Task | None, ready: list[Task]) -> None:
        if task is not None:
            self.free += self.held.pop(task)
        for child in ready:
            heapq.heappush(self.waiting, (-child.size, next(self.arrivals), child))


@dataclass
class _Team:
    threads: int
    layer: deque[Task]  # shared with the teams that were formed with it
    children: list[Task] = field(default_factory=list)


class NonBlockingLayer(Policy):
    """Layers without a barrier: each team of threads goes on to the children of its own tasks."""

    def __init__(self, budget: int) -> None:
        super().__init__(budget)
        self.idle = 0
        self.between_tasks: deque[_Team] = deque()
        self.at_work: dict[Task, _Team] = {}

    def take(self) -> tuple[Task, int] | None:
        while self.between_tasks:
            team = self.between_tasks.popleft()
            team.threads, self.idle = team.threads + self.idle, 0
            if team.layer:
                return self._start(team)
            if team.children:
                layer = deque(team.children)
                shares = _spread(team.threads, team.children)
                self.between_tasks.extend(_Team(share, layer) for share in shares)
            else:
                self.idle = team.threads
        return None

    def _start(self, team: _Team) -> tuple[Task, int]:
        task = team.layer.popleft()
        if team.layer and team.threads > task.max_threads:
            # What a serial task cannot use goes on to the layer's next task.
            self.between_tasks.append(_Team(team.threads - task.max_threads, team.layer))
            team.threads = task.max_threads
        self.at_work[task] = team
        return task, min(team.threads, task.max_threads)

    def finish(self, task: Task | None, ready: list[Task]) -> None:
        team = _Team(self.budget, deque()) if task is None else self.at_work.pop(task)
        team.children += ready
        self.between_tasks.append(team)


def _spread(threads: int, tasks: list[Task]) -> list[int]:
    """Even shares for as many of the tasks as can have a thread, the first ones rounded up."""
    count = min(threads, len(tasks))
    return [threads // count + (i < threads % count) for i in range(count)]


POLICIES: dict[str, type[Policy]] = {
    "naive": Naive,
    "layer": Layer,
    "queue": Queue,
    "nb_layer": NonBlockingLayer,
}
