"""The helper's process that solves. server.py starts it, with their socket as standard input."""

from __future__ import annotations

import contextlib
import functools
import os
import select
import socket
import threading
import urllib.parse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from partmap.compiled import records
from partmap.compiled.places import Place, read_cards, take_cores
from partmap.compiled.records import Record, Status
from partmap.errors import InputError, PartmapError

if TYPE_CHECKING:
    from partmap.compiled.settings import Settings

ReadOptions = Callable[[dict[str, str]], "Settings"]


def serve(read_options: ReadOptions) -> None:
    line = socket.socket(fileno=os.dup(0))
    threading.Thread(target=_end_with_server, args=[line], daemon=True).start()
    with contextlib.suppress(OSError):  # if memory runs out, the kernel should kill us first
        Path("/proc/self/oom_score_adj").write_text("1000")
    warnings.simplefilter("ignore")

    def receive() -> list[Record]:
        with records.receive(line) as file:
            return records.read(file)

    while True:
        (greeting,), rival = receive(), functools.cache(receive)
        reply = _guarded(functools.partial(_reply, greeting, receive(), rival, read_options))
        if greeting.number("has rival"):
            rival()  # so that it is not taken for the next greeting
        with records.written(reply) as file:
            records.send(line, file)
        del reply, rival


def _end_with_server(line: socket.socket) -> None:
    hanging_up = select.poll()
    hanging_up.register(line, select.POLLRDHUP)
    hanging_up.poll()
    os._exit(1)


def _guarded(reply: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    try:
        return reply()
    except InputError as error:
        return records.refusal(Status.BAD_INPUT, str(error))
    except MemoryError:
        return records.refusal(Status.FAILED, "there was too little memory")
    except PartmapError as error:
        return records.refusal(Status.FAILED, str(error))
    except Exception as error:
        return records.refusal(Status.FAILED, f"partmap failed: {type(error).__name__}: {error}")


def _reply(
    greeting: Record,
    pieces: list[Record],
    rival: Callable[[], list[Record]],
    read_options: ReadOptions,
) -> dict[str, Any]:
    own, launch = Place.of(greeting.text("place")), read_cards(greeting.text("cards"))
    communicator = [Place.of(piece.text("place")) for piece in pieces if "place" in piece]
    take_cores(own, launch + communicator)
    options = dict(urllib.parse.parse_qsl(greeting.text("options"), errors="surrogateescape"))
    _warm_up(int(options.get("threads", 0)))

    # These take a second to load, which they do on all cores and beside the workers.
    from partmap.compiled import contest, interface, placing
    from partmap.compiled.settings import Asker

    with contextlib.suppress(OSError):  # the options may name files
        os.chdir(options.pop("folder", f"/proc/{own.process}/cwd"))
    options.pop("max-edges", None)
    function = pieces[0].text("function")
    is_interface = function.startswith("partmap_")
    settings = read_options(interface.options_in(pieces) if is_interface else options)
    asker = Asker(settings, settings.threads or _idle_cores(), communicator, launch)
    if is_interface:
        return interface.answer(pieces, asker)
    if function == "placing":
        return placing.place(pieces, asker)
    return contest.answer(pieces, asker, rival)


def _warm_up(threads: int) -> None:
    from partmap.scheduler import workers

    workers.warm_up(threads or _idle_cores())


def _idle_cores() -> int:
    """Those of all the job's ranks on this node, and not one task's share as in `thread_budget`."""
    from partmap.scheduler.budget import usable_cores

    allotted = os.environ.get("SLURM_CPUS_ON_NODE", "")
    return max(1, min(usable_cores(), int(allotted))) if allotted.isdecimal() else usable_cores()
