"""Reusable worker processes for native calls.

Partitioners hold the GIL, keep global state, fix their thread count once and sometimes crash, so
they cannot run on threads. Workers are plain subprocesses and not `multiprocessing` ones: they
never import the caller's script, and a daemonic process may start them.
"""

from __future__ import annotations

import atexit
import contextlib
import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle

from partmap import cancel
from partmap.adapters.contract import anonymous_file
from partmap.errors import BackendError, BackendTimeoutError
from partmap.scheduler.channel import Channel

_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from partmap.scheduler.serve import serve; serve(*map(int, sys.argv[2:4]), *sys.argv[4:])"
)
_PRELOAD = "partmap.adapters.call", "partmap.adapters.metis", "pymetis"  # what presets call first
_MOST_IDLE_TEAMS = 8  # workers of several threads; one for each count could be hundreds

_lock = threading.Lock()
_idle: list[Worker] = []
_alive: set[Worker] = set()


class Worker:
    """A process that runs one call at a time, always on the same number of threads."""

    def __init__(self, threads: int, preload: Sequence[str] = ()) -> None:
        self.threads = threads
        self.path = _import_path()
        self._killed = False
        self._log, self._memory = anonymous_file(), anonymous_file()
        watched, lifeline = os.pipe()
        self._lifeline = open(lifeline, "wb", buffering=0)  # noqa: SIM115
        shared = (self._memory.fileno(), watched) if os.name == "posix" else (-1, -1)
        limits = dict.fromkeys(("OMP_NUM_THREADS", "SCOTCH_PTHREAD_NUMBER"), str(threads))
        limits |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        arguments = json.dumps(self.path), *map(str, shared), *preload
        try:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START, *arguments],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=self._log,
                pass_fds=shared if os.name == "posix" else (),
                env=os.environ | limits,
            )
        except OSError as error:
            raise BackendError(f"could not start a worker process: {error}") from error
        finally:
            os.close(watched)
        assert self.process.stdout and self.process.stdin
        self._channel = Channel(self.process.stdout, self.process.stdin, shared[0])
        _alive.add(self)

    @property
    def is_alive(self) -> bool:
        return self in _alive and not self._killed and self.process.poll() is None

    def kill(self) -> None:
        """A worker may have answered just before. It takes a moment to die, and is not reused."""
        self._killed = True
        self.process.kill()

    def call(
        self, name: str, timeout: float | None, function: Callable[..., Any], *arguments: Any
    ) -> Any:
        """Return ``function(*arguments)``. Errors speak of it as `name`."""
        late = threading.Event()

        def expire() -> None:
            late.set()
            self.kill()

        timer = threading.Timer(timeout or 0, expire)
        timer.daemon = True
        self._log.truncate(self._log.seek(0))
        try:
            with cancel.stopped_by(self.kill):
                self._channel.send((function, arguments), cloudpickle.dumps)
                if timeout is not None:
                    timer.start()
                kind, value = self._channel.unpack(*self._channel.receive(), copy=True)
        except (EOFError, BrokenPipeError):
            error = self._obituary(name, timeout if late.is_set() else None)
            self.close()
            cancel.check()
            raise error from None
        except BaseException:
            self.close()
            raise
        finally:
            timer.cancel()
            if timer.is_alive():
                timer.join()
        self._channel.shrink()
        if kind == "failure":
            self.close()  # its native state is no longer to be trusted
            failure = BackendError(f"{name} failed: {value[0]}")
            failure.add_note(value[1])
            raise failure
        if kind == "error":
            raise value
        return value

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        self.let_go()

    def let_go(self) -> None:
        _alive.discard(self)
        # Closing the raw pipes takes no lock, which a thread lost in a fork might hold.
        pipes: list[Any] = [self.process.stdin, self.process.stdout]
        for file in (*(pipe.raw for pipe in pipes), self._lifeline, self._log, self._memory):
            file.close()

    def _obituary(self, name: str, timeout: float | None) -> BackendError:
        if timeout is not None:
            return BackendTimeoutError(f"{name} passed its time limit of {timeout:g} s")
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(1)
        status = self.process.returncode or 0
        if status >= 0:
            how = f"exited with status {status}"
        elif -status == signal.SIGKILL:
            how = "was killed (SIGKILL), perhaps for lack of memory"
        else:
            how = f"crashed ({signal.strsignal(-status)})"
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 400))
        last_lines = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        return BackendError(f"{name} {how}" + "".join(f"; it last said: {s}" for s in last_lines))


def call(
    name: str, threads: int, timeout: float | None, function: Callable[..., Any], *arguments: Any
) -> Any:
    """Return ``function(*arguments)`` from a worker of the pool."""
    worker = _take_idle(threads) or Worker(threads)
    try:
        return worker.call(name, timeout, function, *arguments)
    finally:
        if worker.is_alive:
            _put_idle(worker)
        else:
            worker.close()


def warm_up(budget: int) -> None:
    """Start up to two one-thread workers now, to load while the caller does other things."""
    for _ in range(min(budget, 2) - sum(worker.threads == 1 for worker in list(_alive))):
        _put_idle(Worker(1, _PRELOAD))


def shutdown() -> None:
    """Stop the idle worker processes. They start again when needed, and end with the program."""
    with _lock:
        while _idle:
            _idle.pop().close()


def _import_path() -> list[str]:
    return [os.path.abspath(entry) for entry in sys.path]


def _take_idle(threads: int) -> Worker | None:
    with _lock:
        for worker in [worker for worker in reversed(_idle) if worker.threads == threads]:
            _idle.remove(worker)
            if worker.is_alive and set(worker.path) >= set(_import_path()):
                return worker
            worker.close()
    return None


def _put_idle(worker: Worker) -> None:
    with _lock:
        _idle.append(worker)
        for stale in [idle for idle in _idle if idle.threads > 1][:-_MOST_IDLE_TEAMS]:
            _idle.remove(stale)
            stale.close()


def _after_fork() -> None:
    """A forked child must neither use its parent's workers nor keep them alive."""
    global _lock
    _lock = threading.Lock()
    _idle.clear()
    for worker in list(_alive):
        worker.process.returncode = 0
        worker.let_go()


@atexit.register
def _kill_all() -> None:
    for worker in list(_alive):
        worker.process.kill()
        worker.process.wait()
    shutdown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
