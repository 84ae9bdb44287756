"""Parallel loops: independent pieces of work that share this process's memory.

A loop is an ordinary call, in a task or in the caller. The thread that makes it works through the
pieces, and whatever part of the call's thread budget is idle helps. Outside a call with a budget,
it is a plain loop. Pieces follow from the data alone, so results never depend on the threads.
"""

from __future__ import annotations

import contextlib
import itertools
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.tuning import grain

T = TypeVar("T")


class Record(NamedTuple):
    """One loop that has run."""

    label: str
    start: float  # on the clock of `time.perf_counter`
    end: float
    pieces: int  # its work over that of its longest piece, so unequal pieces count as fewer
    threads: int  # at work on average, since helpers come and go


class _Loop:
    def __init__(self, function: Callable[..., Any], arguments: list[tuple[Any, ...]]) -> None:
        self.function, self.arguments = function, arguments
        self.results: list[Any] = [None] * len(arguments)
        self.seconds = [0.0] * len(arguments)
        self.waiting = list(reversed(range(len(arguments))))
        self.helpers = 0
        self.error: BaseException | None = None
        self.token = cancel.current.get()

    def run_a_piece(self) -> bool:
        """Tell whether there was one left. After an error, no further piece starts."""
        try:
            piece = self.waiting.pop()
        except IndexError:
            return False
        start = time.perf_counter()
        try:
            cancel.check()
            self.results[piece] = self.function(*self.arguments[piece])
        except BaseException as error:
            self.error = self.error or error
            self.waiting.clear()
        self.seconds[piece] = time.perf_counter() - start
        return True


class Crew:
    """The threads that help with the loops of one call. They start when needed, and end with it."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._busy = 0  # threads at work on tasks or on pieces
        self._loops: list[_Loop] = []
        self._helpers: list[threading.Thread] = []
        self.is_dismissed = False  # then a task that outlives its call starts no helpers
        self._lock = threading.Lock()
        self._has_work = threading.Condition(self._lock)
        self._has_finished = threading.Condition(self._lock)

    @contextlib.contextmanager
    def occupied(self, threads: int) -> Iterator[None]:
        """Keep so many threads of the budget from helping meanwhile."""
        with self._lock:
            self._busy += threads
        try:
            yield
        finally:
            with self._lock:
                self._busy -= threads
                self._call_for_help()

    def run(self, loop: _Loop) -> None:
        with self._lock:
            self._loops.append(loop)
            self._call_for_help()
        try:
            while loop.run_a_piece():
                pass
        finally:
            loop.waiting.clear()
            with self._lock:
                self._loops.remove(loop)
                self._has_finished.wait_for(lambda: not loop.helpers)

    def dismiss(self) -> None:
        """End the helpers, each after the piece that it is at."""
        with self._lock:
            helpers, self._helpers, self.is_dismissed = self._helpers, [], True
            self._has_work.notify_all()
        for helper in helpers:
            helper.join(grain.DISMISSAL_SECONDS)

    def _call_for_help(self) -> None:
        if self.is_dismissed:
            return
        wanted = min(self.threads - self._busy, sum(len(loop.waiting) for loop in self._loops))
        at_work = sum(loop.helpers for loop in self._loops)
        while len(self._helpers) < min(at_work + wanted, self.threads - 1):
            helper = threading.Thread(target=self._help, name="partmap-loop", daemon=True)
            try:
                helper.start()
            except RuntimeError:  # the system allows no more threads, so fewer do the work
                break
            self._helpers.append(helper)
        self._has_work.notify(max(0, wanted))

    def _help(self) -> None:
        while loop := self._join_a_loop():
            cancel.current.set(loop.token)
            while loop.run_a_piece() and self._busy <= self.threads:
                pass
            with self._lock:
                self._busy -= 1
                loop.helpers -= 1
                if not loop.helpers:
                    self._has_finished.notify_all()
            del loop  # and its arrays

    def _join_a_loop(self) -> _Loop | None:
        with self._lock:
            while threading.current_thread() in self._helpers:
                loop = next((loop for loop in self._loops if loop.waiting), None)
                if loop and self._busy < self.threads:
                    self._busy += 1
                    loop.helpers += 1
                    return loop
                self._has_work.wait()
        return None


class _Host(NamedTuple):
    crew: Crew
    records: list[Record]
    threads: int  # that a loop adds to those at work: none in a task, which is counted already


_host: ContextVar[_Host | None] = ContextVar("partmap_loops", default=None)


@contextlib.contextmanager
def helped_by(crew: Crew, records: list[Record], *, is_counted: bool = False) -> Iterator[None]:
    """Let `crew` help with this thread's loops, and add each of them to `records`."""
    previous = _host.set(_Host(crew, records, 0 if is_counted else 1))
    try:
        yield
    finally:
        _host.reset(previous)


def run(label: str, function: Callable[..., T], *columns: Sequence[Any]) -> list[T]:
    """Like `map`, side by side. `function` should spend its time in kernels or in NumPy."""
    arguments, host = list(zip(*columns, strict=True)), _host.get()
    if host is None or len(arguments) < 2:
        return list(itertools.starmap(function, arguments))
    loop, start = _Loop(function, arguments), time.perf_counter()
    previous = _host.set(None)  # a loop within a piece is a plain one
    try:
        with host.crew.occupied(host.threads):
            host.crew.run(loop)
    finally:
        _host.reset(previous)
    if loop.error:
        raise loop.error
    end, work = time.perf_counter(), sum(loop.seconds)
    pieces, threads = (max(1, int(work / (span or 1))) for span in (max(loop.seconds), end - start))
    is_nearly_more = work > (threads + grain.NEARLY_A_THREAD) * (end - start)
    host.records.append(Record(label, start, end, pieces, threads + is_nearly_more))
    return loop.results


def over_rows(label: str, function: Callable[[int, int], T], xadj: Array) -> list[T]:
    """Call ``function(first, stop)`` for runs of rows that have about equally many entries."""
    ends = row_ends(xadj)
    return run(label, function, ends[:-1], ends[1:])


def over_slices(label: str, function: Callable[[slice], T], length: int) -> list[T]:
    """For light work on each entry of an array."""
    count = grain.pieces_for(length // grain.ENTRIES_AN_ARC)
    ends = [length * i // count for i in range(count + 1)]
    return run(label, function, list(itertools.starmap(slice, itertools.pairwise(ends))))


def row_ends(xadj: Array, count: int | None = None) -> list[int]:
    """Where `count` runs of rows begin and end. An empty row counts as one entry."""
    n = len(xadj) - 1
    count = count or grain.pieces_for(n + int(xadj[-1] - xadj[0]))
    if count == 1:
        return [0, n]
    rows = np.linspace(0, n, grain.SAMPLES_A_PIECE * count + 1).astype(np.int64)
    sizes = xadj[rows] - xadj[0] + rows
    ends = np.interp(np.linspace(0, sizes[-1], count + 1), sizes, rows).astype(np.int64)
    return [0, *np.unique(ends[(ends > 0) & (ends < n)]).tolist(), n]


def converted(values: Array, dtype: type) -> Array:
    """A fresh copy of a vector."""
    copy: Array = np.empty(len(values), dtype)
    over_slices("convert", lambda part: np.copyto(copy[part], values[part], "unsafe"), len(copy))
    return copy


def taken(values: Array, places: Array) -> Array:
    """``values[places]``, for vectors."""
    found = np.empty(len(places), values.dtype)

    def take(part: slice) -> None:
        np.take(values, places[part], out=found[part], mode="wrap")

    over_slices("project", take, len(places))
    return found


def total(values: Array) -> float:
    return float(sum(over_slices("score", lambda part: values[part].sum(), len(values))))


def all_are(values: Array, value: Any) -> bool:
    """The first few usually settle it, without a pass over all."""
    if not (values[: grain.FIRST_LOOK] == value).all():
        return False
    if values.strides == (0,):
        return True
    return all(over_slices("check", lambda part: (values[part] == value).all(), len(values)))
