"""The helper of one node: it takes the questions of all ranks there, and has each solved once.

line.c starts it, with the listening socket on descriptor 3. It loads no NumPy and holds no graph.
The solving is done by a process of its own, which is stopped when nobody waits for its answer, or
when it has been idle for a while.
"""

from __future__ import annotations

import contextlib
import os
import select
import shutil
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
import urllib.parse
import weakref
from collections import deque
from pathlib import Path

from partmap.compiled import records
from partmap.compiled.places import Place
from partmap.compiled.records import File, Record, Status
from partmap.errors import InputError
from partmap.scheduler.memory import available_memory
from partmap.tuning import compiled, presets

_LISTENER = 3
_CREDENTIALS = struct.Struct("iII")  # process, user and group


class Solver:
    """The process that solves, one question at a time."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._turn, self._last_used = folder, threading.Lock(), 0.0
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self._errors = records.new_file()

    def solve(self, asker: socket.socket, greeting: File, has_rival: bool) -> File:
        """Pass on the question, and then the real library's answer when that is ready."""
        with records.receive(asker) as question, self._turn:
            line = self._line()
            try:
                _pass_on(line, greeting)
                _pass_on(line, question)
                if has_rival:
                    with records.receive(asker) as rival:
                        _pass_on(line, rival)
                if line not in select.select([line, asker], [], [])[0]:
                    raise ConnectionResetError  # the asker has given up
            except OSError:
                self.stop()
                raise
            return self._reply(line)

    def _reply(self, line: socket.socket) -> File:
        try:
            return records.receive(line)
        except OSError:
            self.stop()
            self._errors.seek(0)
            last_words = self._errors.read().decode(errors="replace").strip().splitlines()[-1:]
            reason = ": ".join(["partmap's helper was killed or has failed", *last_words])
            return _refusal(Status.FAILED, reason)
        finally:
            self._last_used = time.monotonic()

    def _line(self) -> socket.socket:
        if self._running is None or self._running[0].poll() is not None:
            line, other_end = socket.socketpair(type=socket.SOCK_SEQPACKET)
            # The folder is named only so that `partmap run` can find the processes of its run.
            command = [sys.executable, "-P", "-m", "partmap.cli.helper", str(self._folder)]
            self._errors = records.new_file()
            with other_end:
                process = subprocess.Popen(command, stdin=other_end.fileno(), stderr=self._errors)
            self._running = process, line
        return self._running[1]

    def stop(self) -> None:
        running, self._running = self._running, None
        if running:
            running[0].kill()
            running[0].wait()
            running[1].close()

    def stop_if_idle(self) -> None:
        if time.monotonic() - self._last_used > compiled.IDLE and self._turn.acquire(False):
            self.stop()
            self._turn.release()


def _pass_on(line: socket.socket, file: File) -> None:
    with contextlib.suppress(OSError):  # that the solver has died shows when its reply is due
        records.send(line, file)


def _refusal(status: Status, text: str) -> File:
    return records.written(records.refusal(status, text))


class Verdicts:
    """The file for each question, whose first maker decides for all nodes; see ask.c."""

    def __init__(self, folder: Path, host: str) -> None:
        self._folder, self._host = folder, host
        self._own: deque[tuple[Path, int]] = deque()

    def find(self, key: str) -> File | None:
        with contextlib.suppress(FileNotFoundError):
            return open(self._folder / f"answer-{key}", "rb")
        return None

    def settle(self, key: str, reply: File) -> File | None:
        """Store the reply, or return the one that was there first."""
        path = self._folder / f"answer-{key}"
        draft = path.with_suffix(f".{self._host}")
        try:
            with open(draft, "wb") as file:
                reply.seek(0)
                shutil.copyfileobj(reply, file)
            os.link(draft, path)  # unlike a rename, it fails if another was quicker
        except FileExistsError:
            return open(path, "rb")
        finally:
            draft.unlink(missing_ok=True)
        self.trim(compiled.STORED_ANSWERS)
        self._own.append((path, reply.tell()))
        return None

    def trim(self, most_bytes: int) -> None:
        while sum(size for _, size in list(self._own)) > most_bytes:
            self._own.popleft()[0].unlink(missing_ok=True)


class _Shared:
    """A question that one or more processes are asking now."""

    def __init__(self) -> None:
        self.turn = threading.Lock()
        self.reply: File | None = None


class Server:
    def __init__(self, folder: Path, host: str) -> None:
        self._folder, self._host = folder, host
        self._solver, self._verdicts = Solver(folder), Verdicts(folder, host)
        self._shared: weakref.WeakValueDictionary[str, _Shared] = weakref.WeakValueDictionary()
        self._lock = threading.Lock()

    def serve(self, listener: socket.socket) -> None:
        """Until all programs that have asked have ended, and `partmap run` if it is here."""
        host, _, watcher = os.environ.get("PARTMAP_RUN_WATCHER", "").rpartition(":")
        users = {int(watcher)} if host == socket.gethostname() else set()
        try:
            while True:
                if select.select([listener], [], [], compiled.LOOK)[0]:
                    users |= self._accept(listener.accept()[0])
                    continue
                users = set(filter(is_running, users))
                if not users and threading.active_count() == 1:
                    return
                self._solver.stop_if_idle()
        finally:
            (self._folder / f"{self._host}.socket").unlink(missing_ok=True)
            self._solver.stop()
            if not watcher:
                self._remove_dead_cards()
            if not any(self._folder.glob("ranks-*")):  # or else the last rank to leave clears up
                self._verdicts.trim(0)
            with contextlib.suppress(OSError):  # others still use it
                self._folder.rmdir()

    def _remove_dead_cards(self) -> None:
        """Of this node's ranks that were killed, and so could not take their own."""
        for cards in self._folder.glob("ranks-*[0-9]"):
            with contextlib.suppress(OSError, ValueError):
                for card in cards.iterdir():
                    place = Place.of(os.readlink(card))
                    if place.host == self._host and not is_running(place.process):
                        card.unlink()
                cards.rmdir()
                cards.with_name(f"{cards.name}.roll").unlink()

    def _accept(self, asker: socket.socket) -> set[int]:
        peer = asker.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
        process, user, _ = _CREDENTIALS.unpack(peer)
        if user != os.geteuid():  # the folder keeps others out already
            asker.close()
            return set()
        threading.Thread(target=self._converse, args=[asker], daemon=True).start()
        return {process}

    def _converse(self, asker: socket.socket) -> None:
        with asker, contextlib.suppress(OSError):  # it has gone, and falls back by itself
            asker.send(b"\0")
            with records.receive(asker) as greeting:
                try:
                    reply, is_first = self._reply(asker, greeting)
                except InputError as error:
                    reply, is_first = _refusal(Status.FAILED, str(error)), True
            records.send(asker, reply, is_first)

    def _reply(self, asker: socket.socket, greeting: File) -> tuple[File, bool]:
        """The first to ask a question sends it. The others wait, and get the same reply."""
        (told,) = records.read(greeting)
        if not (key := told.text("key")):  # a communicator asks once, for all its ranks
            return self._solve(asker, greeting, told), True
        with self._lock:
            shared = self._shared.setdefault(key, _Shared())
        with shared.turn:
            can_fall_back = told.number("has rival")
            if known := shared.reply or (self._verdicts.find(key) if can_fall_back else None):
                return known, False
            reply = self._solve(asker, greeting, told)
            earlier = self._settle(key, reply) if can_fall_back else None
            shared.reply = earlier or reply
            return shared.reply, earlier is None

    def _settle(self, key: str, reply: File) -> File | None:
        try:
            return self._verdicts.settle(key, reply)
        except OSError:
            # No other node could learn of this answer, so all are sent to the real library.
            with contextlib.suppress(OSError):
                (self._folder / f"answer-{key}").touch(exist_ok=False)
            reason = f"partmap could not store its answer in {self._folder}"
            stored = self._verdicts.find(key)
            return (
                stored
                if stored and os.fstat(stored.fileno()).st_size
                else _refusal(Status.FAILED, reason)
            )

    def _solve(self, asker: socket.socket, greeting: File, told: Record) -> File:
        if reason := _why_too_large(told):
            return _refusal(Status.TOO_LARGE, reason)
        with records.written({"status": Status.GO_ON}) as go_on:
            records.send(asker, go_on)
        return self._solver.solve(asker, greeting, bool(told.number("has rival")))


def _why_too_large(told: Record) -> str | None:
    edges = told.number("arcs") // 2
    most = dict(urllib.parse.parse_qsl(told.text("options"))).get("max-edges")
    if most and edges > int(most):
        return f"{edges:,} edges are more than the {int(most):,} of --max-edges"
    needed, free = presets.BYTES_GATHERED * (told.number("vertices") + edges), available_memory()
    if needed > free:
        return f"the graph needs {needed / 2**30:.1f} GiB, and the node has {free / 2**30:.1f} free"
    return None


def is_running(process: int) -> bool:
    with contextlib.suppress(OSError):
        state = Path(f"/proc/{process}/stat").read_bytes().rpartition(b")")[2].split()[0]
        return state != b"Z"
    return False


def main() -> None:
    # Of the program that started it, it keeps no file, no terminal and no handling of signals.
    os.closerange(_LISTENER + 1, os.sysconf("SC_OPEN_MAX"))
    os.setsid()
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    Server(Path(sys.argv[1]), sys.argv[2]).serve(socket.socket(fileno=_LISTENER))


if __name__ == "__main__":
    main()
