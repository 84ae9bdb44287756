"""Reusable worker processes for native calls.

Partitioners hold the GIL, keep global state, fix their thread count once and sometimes crash, so
they cannot run on threads. Workers are plain subprocesses and not `multiprocessing` ones: they
never import the caller's script, and a daemonic process may start them.
"""

from __future__ import annotations

import atexit
import contextlib
import io
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle

from partmap import cancel
from partmap.adapters.contract import anonymous_file
from partmap.errors import BackendError, BackendTimeoutError
from partmap.scheduler.budget import usable_cores
from partmap.scheduler.channel import Channel, SocketFile
from partmap.tuning import grain

_START = (
    "import json, sys; sys.path[:] = json.loads(sys.argv[1]); "
    "from partmap.scheduler.serve import serve; serve(*map(int, sys.argv[2:5]), *sys.argv[5:])"
)
_PRELOAD = "partmap.adapters.call", "partmap.adapters.metis", "pymetis"  # what presets call first
_MOST_IDLE_TEAMS = 8  # workers of several threads; one for each count could be hundreds
_SPARE_FILES = 24, 8  # descriptors left to the caller: at least so many, and one in so many

_lock = threading.Condition()
_idle: list[Worker] = []
_alive: set[Worker] = set()


class CallNotBegunError(BackendError):
    """A worker died before it began a call, so another worker may be asked.

    Polling cannot rule this out: a killed process seems to run until its memory has been freed.
    """


class Worker:
    """A process that runs one call at a time, always on the same number of threads.

    It costs its caller four descriptors: a socket, shared memory, a log and a lifeline.
    """

    def __init__(self, threads: int, preload: Sequence[str] = ()) -> None:
        self.threads = threads
        self.path = _import_path()
        self._killed = self._has_greeted = False
        with contextlib.ExitStack() as files:
            try:
                self._log, self._memory = (files.enter_context(anonymous_file()) for _ in range(2))
                self._channel = self._start(preload, files)
            except OSError as error:
                raise BackendError(f"could not start a worker process: {error}") from error
            self._files = files.pop_all()
        _alive.add(self)

    def _start(self, preload: Sequence[str], files: contextlib.ExitStack) -> Channel:
        # Raw files close without a lock, which a thread lost in a fork might hold.
        if os.name != "posix":
            self._spawn((-1, -1, -1), preload, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            pipes: list[Any] = [self.process.stdout, self.process.stdin]
            reader, writer = (files.enter_context(pipe) for pipe in pipes)
            return Channel(io.BufferedReader(reader), io.BufferedWriter(writer), -1)
        ours, theirs = socket.socketpair()
        raw = files.enter_context(SocketFile(files.enter_context(ours)))
        with theirs, contextlib.ExitStack() as passed:
            watched, lifeline = os.pipe()
            passed.callback(os.close, watched)
            files.enter_context(io.FileIO(lifeline, "w"))
            for end in ours, theirs:
                end.setblocking(True)  # whatever the program's default time-out
            shared = theirs.fileno(), self._memory.fileno(), watched
            self._spawn(
                shared, preload, stdin=subprocess.DEVNULL, stdout=self._log, pass_fds=shared
            )
        return Channel(io.BufferedReader(raw), io.BufferedWriter(raw), shared[1])

    def _spawn(self, shared: tuple[int, ...], preload: Sequence[str], **streams: Any) -> None:
        limits = dict.fromkeys(("OMP_NUM_THREADS", "SCOTCH_PTHREAD_NUMBER"), str(self.threads))
        limits |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        arguments = json.dumps(self.path), *map(str, shared), *preload
        command = [sys.executable, "-P", "-c", _START, *arguments]
        self.process = subprocess.Popen(
            command, bufsize=0, stderr=self._log, env=os.environ | limits, **streams
        )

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
        late, has_begun = threading.Event(), False

        def expire() -> None:
            late.set()
            self.kill()

        timer = threading.Timer(timeout or 0, expire)
        timer.daemon = True
        if self._has_greeted:  # or else the log may tell why it never will
            self._log.truncate(self._log.seek(0))
        try:
            with cancel.stopped_by(self.kill):
                if timeout is not None:
                    timer.start()
                if not self._has_greeted:
                    self._channel.await_greeting()
                    self._has_greeted = True
                self._channel.send((function, arguments), cloudpickle.dumps)
                self._channel.await_greeting()
                has_begun = True
                kind, value = self._channel.unpack(*self._channel.receive(), copy=True)
        except (EOFError, ConnectionError):
            error = self._obituary(name, timeout if late.is_set() else None, has_begun)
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
        self._files.close()

    def _obituary(self, name: str, timeout: float | None, has_begun: bool) -> BackendError:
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
        kind = BackendError if has_begun else CallNotBegunError
        return kind(f"{name} {how}" + "".join(f"; it last said: {s}" for s in last_lines))


def call(
    name: str, threads: int, timeout: float | None, function: Callable[..., Any], *arguments: Any
) -> Any:
    """Return ``function(*arguments)`` from a worker of the pool."""
    while True:
        worker, is_new = _take(threads)
        try:
            return worker.call(name, timeout, function, *arguments)
        except CallNotBegunError as error:
            if is_new:  # the next one would fail to start as well
                raise BackendError(str(error)) from None
        finally:
            if worker.is_alive:
                _put_idle(worker)
            else:
                worker.close()


def warm_up(budget: int) -> None:
    """Start the first one-thread workers now, to load while the caller does other things."""
    with _lock:
        for _ in range(
            min(budget, grain.EAGER_WORKERS) - sum(worker.threads == 1 for worker in list(_alive))
        ):
            if _has_room():
                _put_idle(Worker(1, _PRELOAD))


def shutdown() -> None:
    """Stop the idle worker processes. They start again when needed, and end with the program."""
    with _lock:
        while _idle:
            _idle.pop().close()


def _import_path() -> list[str]:
    return [os.path.abspath(entry) for entry in sys.path]


def _take(threads: int) -> tuple[Worker, bool]:
    """A worker, and whether it is new. Short of descriptors, wait until a busy one is done."""
    asked = time.monotonic()
    with _lock:
        while not (worker := _take_idle(threads)):
            is_wanted = _is_worth_starting(threads, time.monotonic() - asked)
            if not _alive or (is_wanted and _has_room()):
                return Worker(threads), True
            if is_wanted and _idle:
                _idle.pop(0).close()
            else:
                _lock.wait(grain.WORKER_PATIENCE)
                cancel.check()
        return worker, False


def _is_worth_starting(threads: int, waited: float) -> bool:
    """Most calls end sooner than a process starts, and more processes than cores gain nothing."""
    busy = sum(worker.threads == threads for worker in list(_alive))
    if busy < grain.EAGER_WORKERS:
        return True
    return waited >= grain.WORKER_PATIENCE and busy < usable_cores()


def _has_room() -> bool:
    if os.name != "posix":
        return True
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    try:
        used = len(os.listdir("/dev/fd"))
    except OSError:
        used = limit if os.path.isdir("/dev/fd") else 4 * len(_alive)
    spare = max(_SPARE_FILES[0], limit // _SPARE_FILES[1])
    return limit == resource.RLIM_INFINITY or used + spare <= limit


def _take_idle(threads: int) -> Worker | None:
    for worker in [worker for worker in reversed(_idle) if worker.threads == threads]:
        _idle.remove(worker)
        if worker.is_alive and set(worker.path) >= set(_import_path()):
            return worker
        worker.close()
    return None


def _put_idle(worker: Worker) -> None:
    with _lock:
        _idle.append(worker)
        _lock.notify_all()
        for stale in [idle for idle in _idle if idle.threads > 1][:-_MOST_IDLE_TEAMS]:
            _idle.remove(stale)
            stale.close()


def _after_fork() -> None:
    """A forked child must neither use its parent's workers nor keep them alive."""
    global _lock
    _lock = threading.Condition()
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
