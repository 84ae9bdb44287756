"""Where tasks run: on this process's threads, or on someone else's executor."""

from __future__ import annotations

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple

from partmap import cancel, loops
from partmap.errors import BackendError, InputError, PartmapError
from partmap.scheduler import native
from partmap.scheduler.task import Task

_GRACE_SECONDS = 0.5  # for cancelled kernels to notice
_ORPHAN_SECONDS = 30.0  # for a cluster that has lost every worker to find another


class Finished(NamedTuple):
    task: Task
    threads: int
    result: Any
    start: float
    end: float
    backend_seconds: float
    loops: Sequence[loops.Record] = ()


class Runner:
    """Starts tasks and reports them as they finish."""

    origin = 0.0  # of `now`, on the clock of `time.perf_counter`
    crew: loops.Crew  # the engine's, which helps with the loops of tasks in this process

    def __init__(self) -> None:
        self.origin = time.perf_counter()
        self._done: queue.SimpleQueue[Finished | BaseException] = queue.SimpleQueue()

    def now(self) -> float:
        return time.perf_counter() - self.origin

    def slots(self) -> int | None:
        """The default budget, if it is not this machine's."""
        return None

    def start(self, task: Task, threads: int) -> None:
        raise NotImplementedError

    def wait(self, deadline: float) -> Finished | None:
        """Sleep until a task finishes, or return None at the deadline."""
        timeout = None if deadline == math.inf else max(0.0, deadline - self.now())
        try:
            outcome = self._done.get(timeout=timeout)
        except queue.Empty:
            return None
        if isinstance(outcome, BaseException):
            raise outcome
        return outcome

    def cancel(self) -> None:
        """Stop what is running, and forget it."""
        self._done = queue.SimpleQueue()


class ThreadRunner(Runner):
    """A thread a task. Kernels release the GIL, and backends run in worker processes."""

    def __init__(self) -> None:
        super().__init__()
        self._token = cancel.Token()
        self._threads: set[threading.Thread] = set()

    def start(self, task: Task, threads: int) -> None:
        token, done = self._token, self._done

        def work() -> None:
            cancel.current.set(token)
            start, ran = self.now(), list[loops.Record]()
            try:
                with self.crew.occupied(threads), loops.helped_by(self.crew, ran, is_counted=True):
                    given = threads if task.max_threads > 1 else None
                    result, _, inside = execute(task.call, given)
                done.put(Finished(task, threads, result, start, self.now(), inside, ran))
            except BaseException as error:
                done.put(error)
            self._threads.discard(thread)

        thread = threading.Thread(target=work, name="partmap-task", daemon=True)
        self._threads.add(thread)
        thread.start()

    def cancel(self) -> None:
        self._token.cancel()
        self._token = cancel.Token()
        super().cancel()
        until = self.now() + _GRACE_SECONDS
        for thread in list(self._threads):
            if thread.is_alive():
                thread.join(max(0.0, until - self.now()))


class ExecutorRunner(Runner):
    """Any `concurrent.futures` executor. Each task takes one of its workers and one thread."""

    def __init__(self, executor: Any) -> None:
        super().__init__()
        # A Dask client is not an executor, but has one.
        is_client = hasattr(executor, "get_executor")
        self._executor = executor.get_executor(pure=False) if is_client else executor
        self._client = executor if is_client else getattr(executor, "_client", None)
        self._futures: set[Future[Any]] = set()

    def slots(self) -> int | None:
        if self._client is not None:
            return sum(self._client.nthreads().values()) or None
        known = getattr(self._executor, "num_workers", None)
        return known or getattr(self._executor, "_max_workers", None)

    def start(self, task: Task, threads: int) -> None:
        done = self._done

        def report(future: Future[Any]) -> None:
            self._futures.discard(future)
            try:
                result, seconds, inside = future.result()
                end = self.now()
                done.put(Finished(task, 1, result, max(0.0, end - seconds), end, inside))
            except BaseException as error:
                done.put(_executor_error(task, error))

        try:
            future = self._executor.submit(execute, task.call, 1 if task.max_threads > 1 else None)
        except Exception as error:
            raise _executor_error(task, error) from error
        self._futures.add(future)
        future.add_done_callback(report)

    def wait(self, deadline: float) -> Finished | None:
        if self._client is None:
            return super().wait(deadline)
        # Dask retries a lost worker's task, but would wait for ever if no worker is left.
        empty_before = False
        while not (finished := super().wait(min(deadline, self.now() + _ORPHAN_SECONDS / 2))):
            if self.now() >= deadline:
                break
            empty = self._client.status != "running" or not self._client.nthreads()
            if empty and empty_before:
                raise BackendError("the Dask cluster has no workers left")
            empty_before = empty
        return finished

    def cancel(self) -> None:
        super().cancel()
        for future in list(self._futures):
            with contextlib.suppress(Exception):  # a broken executor must not hide the first error
                future.cancel()


def runner_for(executor: Any) -> Runner:
    if executor is None:
        return ThreadRunner()
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}")
    return ExecutorRunner(executor)


def execute(call: Callable[..., Any] | None, threads: int | None) -> tuple[Any, float, float]:
    """Run a task. Return its result, its seconds, and those of them spent inside backends."""
    assert call is not None
    start, inside = time.perf_counter(), native.clock.seconds
    result = call() if threads is None else call(threads=threads)
    return result, time.perf_counter() - start, native.clock.seconds - inside


def _executor_error(task: Task, error: BaseException) -> BaseException:
    if isinstance(error, PartmapError):
        return error
    failure = BackendError(
        f"the executor lost or failed a task ({task.label}): {type(error).__name__}: {error}"
    )
    failure.__cause__ = error
    return failure
