"""Stop work that runs on other threads, after Ctrl-C, an error or a deadline."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar


class Cancelled(BaseException):
    """Unwinds a task whose result is no longer wanted."""


class Token:
    """Shared by all tasks of one run."""

    def __init__(self) -> None:
        self.cancelled = False
        self.stoppers: set[Callable[[], None]] = set()
        self.lock = threading.Lock()

    def cancel(self) -> None:
        with self.lock:
            self.cancelled = True
            for stop in self.stoppers:
                stop()


current: ContextVar[Token | None] = ContextVar("partmap_token", default=None)


def check() -> None:
    """Call this between the steps of anything long."""
    token = current.get()
    if token is not None and token.cancelled:
        raise Cancelled


@contextlib.contextmanager
def stopped_by(stop: Callable[[], None]) -> Iterator[None]:
    """Have `stop` called if the run is cancelled while this block waits."""
    token = current.get() or Token()
    with token.lock:
        check()
        token.stoppers.add(stop)
    try:
        yield
    finally:
        with token.lock:
            token.stoppers.discard(stop)
