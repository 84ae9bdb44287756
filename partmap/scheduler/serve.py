"""The inside of a worker process."""

from __future__ import annotations

import contextlib
import importlib
import os
import signal
import sys
import threading
import traceback

from partmap.errors import PartmapError
from partmap.scheduler.channel import Channel


def serve(connection: int, memory: int, lifeline: int, *preload: str) -> None:
    """Answer calls until the caller goes away. Where descriptors cannot be passed, all are -1."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller decides what Ctrl-C stops
    ends = (connection, connection) if connection >= 0 else (0, 1)
    channel = Channel(open(os.dup(ends[0]), "rb"), open(os.dup(ends[1]), "wb"), memory)  # noqa: SIM115
    if connection >= 0:
        os.close(connection)  # a program that an adapter starts would inherit it
    channel.greet()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # whatever a partitioner prints goes to the log
    if lifeline >= 0:
        _die_with_caller(lifeline)
    for module in preload:
        with contextlib.suppress(Exception):  # the call that needs it will say what is wrong
            importlib.import_module(module)
    with contextlib.suppress(EOFError, ConnectionError):
        while True:
            _answer(channel)
    os._exit(0)


def _answer(channel: Channel) -> None:
    body, spans = channel.receive()
    channel.greet()  # from here on, a crash is this call's
    cores = os.sched_getaffinity(0) if sys.platform == "linux" else None
    try:
        function, arguments = channel.unpack(body, spans, copy=False)
        reply = "result", function(*arguments)
    except PartmapError as error:
        reply = "error", error
    except Exception as error:
        reply = "failure", (f"{type(error).__name__}: {error}", traceback.format_exc())
    if cores:  # some partitioners pin the calling thread and leave it so
        os.sched_setaffinity(0, cores)
    # The reply may hold arrays of the request, so it must not overwrite them.
    channel.send(reply, at=-(-spans[-1][1] // 64) * 64 if spans else 0)


def _die_with_caller(lifeline: int) -> None:
    """End this process when the pipe's other end closes, as it does however the caller dies."""
    if sys.platform == "linux":
        import fcntl
        import resource

        # The kernel sends the signal, so it works while native code holds the GIL.
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, os.getpid())
        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC | os.O_NONBLOCK)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with contextlib.suppress(BlockingIOError):
            os.read(lifeline, 1)
            os._exit(0)  # it had closed already
    else:

        def watch() -> None:
            os.read(lifeline, 1)
            os._exit(0)

        threading.Thread(target=watch, daemon=True).start()
