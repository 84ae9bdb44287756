"""Entrants that are programs. No shell reads their commands, so names stay text."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from partmap.bench.monitor import Monitor
from partmap.bench.peers import hierarchy_of, request_for, scotch_target
from partmap.checks import Array, one_of, whole_number
from partmap.errors import BackendError, BackendTimeoutError, CapabilityError, InputError
from partmap.graph import Graph
from partmap.io.assignments import read_assignment
from partmap.io.graphs.formats import write_graph
from partmap.machine import Machine

SETTINGS = "command", "output", "base", "seconds"
_GRAPHS = {"graph": "metis", "scotch_graph": "scotch"}
_FIELDS = (
    *(*_GRAPHS, "scotch_target", "output", "folder", "k", "hierarchy", "distance"),
    *("imbalance", "percent", "permille", "seed", "threads"),
)
_FIELD = re.compile(r"\{\{|\}\}|\{(\w+)\}")
_LAST_WORDS = 400  # characters of its output that tell why a program failed


@dataclass(frozen=True)
class Program:
    words: list[str]
    output: str
    base: int
    seconds: re.Pattern[str] | None  # finds the time that the program reports
    folder: str

    @classmethod
    def of(cls, name: str, settings: Mapping[str, Any], folder: str | None) -> Program:
        """Checked. Files that the command names are sought in `folder`."""
        for key in settings:
            one_of(key, f"setting of the program {name}", SETTINGS)
        first, *words = words_of(settings["command"])
        output, folder = str(settings.get("output", "{output}")), os.path.abspath(folder or ".")
        named = [field for word in (*words, output) for field in _FIELD.findall(word) if field]
        for field in named:
            one_of(field, f"field in the command of {name}", _FIELDS)
        if output == "{output}" and named.count("output") == 1:
            raise InputError(f"{name} needs {{output}} in its command, or an output of its own")
        if os.path.isabs(output) or ".." in output or "{folder}" in output:
            # An old file might be taken for the answer.
            raise InputError(f"the output {output} of {name} must lie in the program's own folder")
        path = shutil.which(os.path.join(folder, first) if os.sep in first else first)
        if path is None:
            raise InputError(f"the program {first!r} of {name} was not found, or may not be run")
        words = [os.path.abspath(path), *(w if w == output else _located(w, folder) for w in words)]
        base = whole_number(settings.get("base", 0), f"the base of {name}", 0, 1)
        return cls(words, output, base, _pattern(name, settings.get("seconds")), folder)

    def checksums(self) -> dict[str, str]:
        """Of the executable and any script, since programs have no common way to tell a version."""
        found = {}
        for path in filter(os.path.isfile, filter(os.path.isabs, self.words)):
            with contextlib.suppress(OSError), open(path, "rb") as file:
                found[path] = f"sha256:{hashlib.file_digest(file, 'sha256').hexdigest()[:16]}"
        return found

    def run(
        self,
        graph: Graph,
        machine: Machine,
        imbalance: float,
        threads: int,
        seed: int,
        timeout: float | None,
    ) -> tuple[Array, float, Monitor]:
        """The assignment, the seconds, and what the program used."""
        with tempfile.TemporaryDirectory(prefix="partmap-") as name:
            scratch = Path(name).resolve()
            figures = {"k": machine.num_pes, "seed": seed, "threads": threads}
            known = {key: str(value) for key, value in figures.items()} | {"folder": self.folder}
            known |= {"imbalance": f"{imbalance:.12g}", "percent": f"{100 * imbalance:.12g}"}
            known |= {"output": str(scratch / "output")}
            if abs(1000 * imbalance - round(1000 * imbalance)) < 1e-9:
                known["permille"] = str(round(1000 * imbalance))
            value = functools.cache(functools.partial(_value, known, scratch, graph, machine))
            words = [self.words[0], *(_filled(word, value) for word in self.words[1:])]
            log = scratch / "printed"
            answer = log if self.output == "-" else scratch / _filled(self.output, value)
            seconds, monitor = _execute(words, log, threads, timeout)
            return self._answer(answer, graph, machine, log), self._time(log, seconds), monitor

    def _answer(self, path: Path, graph: Graph, machine: Machine, log: Path) -> Array:
        if not path.is_file():
            raise _failure(self.words[0], f"wrote no {self.output}", log)
        try:
            return read_assignment(path, _bare(graph), k=machine.num_pes, base=self.base)
        except InputError as error:
            cause = str(error).replace(f"{log.parent}{os.sep}", "")
            raise _failure(self.words[0], f"gave no partition ({cause})", log) from None

    def _time(self, log: Path, wall: float) -> float:
        if self.seconds is None:
            return wall
        with contextlib.suppress(IndexError, ValueError):
            return float(self.seconds.findall(_printed(log))[-1])
        raise _failure(self.words[0], f"printed no time like {self.seconds.pattern!r}", log)


def words_of(command: Any) -> list[str]:
    """Text is split before any field is filled in, so a field never becomes several words."""
    try:
        words = shlex.split(command) if isinstance(command, str) else list(map(str, command))
    except (TypeError, ValueError) as error:
        raise InputError(f"the command {command!r} cannot be split into words: {error}") from None
    if not words or any("\0" in word for word in words):
        raise InputError(f"the command {command!r} must name a program, in plain text")
    return words


def _pattern(name: str, text: Any) -> re.Pattern[str] | None:
    if text is None:
        return None
    with contextlib.suppress(re.error):
        if (pattern := re.compile(str(text))).groups == 1:
            return pattern
    raise InputError(f"the seconds of {name} must be a regular expression with one group")


def _located(word: str, folder: str) -> str:
    """A program runs in a folder of its own, so a script or a file of settings needs its path."""
    path = os.path.join(folder, word)
    is_file = ("." in word or os.sep in word) and os.path.isfile(path)
    return path.replace("{", "{{").replace("}", "}}") if is_file else word


def _filled(word: str, value: Callable[[str], str]) -> str:
    return _FIELD.sub(lambda found: value(found[1]) if found[1] else found[0][0], word)


def _value(known: dict[str, str], scratch: Path, graph: Graph, machine: Machine, field: str) -> str:
    """Files are written only if the command asks for them."""
    if field in known:
        return known[field]
    if field == "permille":
        raise CapabilityError(
            f"the imbalance {known['imbalance']} is no whole number of thousandths"
        )
    if field in ("hierarchy", "distance"):
        return ":".join(map(str, hierarchy_of(machine)[field == "distance"]))
    if field == "scotch_target":
        (path := scratch / "machine.tgt").write_text(scotch_target(machine))
    else:
        path = scratch / ("input.graph" if field == "graph" else "input.grf")
        write_graph(path, _in_whole_numbers(graph), _GRAPHS[field])
    return str(path)


def _bare(graph: Graph) -> Graph:
    """Without its own ids, which the program never sees."""
    return Graph.from_csr(graph.xadj, graph.adjncy, graph.vertex_weights, graph.edge_weights)


def _in_whole_numbers(graph: Graph) -> Graph:
    """Weights are scaled as they are for a backend."""
    if graph.vertex_weights.ndim > 1:
        if "f" in (graph.vertex_weights.dtype.kind, graph.edge_weights.dtype.kind):
            raise CapabilityError("a program takes several weights only as whole numbers")
        return _bare(graph)
    request = request_for(graph, Machine.hierarchy([2]), 0, "a program")
    weights = request.vertex_weights, request.edge_weights
    return Graph.from_csr(request.xadj, request.adjncy, *weights)


def _execute(
    words: list[str], log: Path, threads: int, timeout: float | None
) -> tuple[float, Monitor]:
    variables = dict.fromkeys(("OMP_NUM_THREADS", "SCOTCH_PTHREAD_NUMBER"), str(threads))
    with log.open("wb") as out, log.with_name("errors").open("wb") as errors:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": errors}
        started = time.perf_counter()
        try:
            process = subprocess.Popen(
                words, cwd=log.parent, env=os.environ | variables, process_group=0, **streams
            )
        except OSError as error:
            raise BackendError(f"{words[0]} could not be started: {error.strerror}") from None
    with _stopped_after(process, timeout), Monitor(process.pid) as monitor:
        # Polling would blur its time, and only this call learns what it has used.
        _, code, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, os.waitstatus_to_exitcode(code)
    monitor.cpu_seconds = usage.ru_utime + usage.ru_stime
    if timeout is not None and seconds >= timeout:
        raise BackendTimeoutError(f"{Path(words[0]).name} passed its time limit of {timeout:g} s")
    if (status := process.returncode) < 0:
        raise _failure(words[0], f"crashed ({signal.strsignal(-status)})", log)
    if status:
        raise _failure(words[0], f"exited with status {status}", log)
    return seconds, monitor


@contextlib.contextmanager
def _stopped_after(process: subprocess.Popen[bytes], timeout: float | None) -> Iterator[None]:
    """However the block ends, nothing that the program has started is left."""

    def kill() -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)

    timer = threading.Timer(timeout or 0, kill)
    try:
        if timeout is not None:
            timer.start()
        yield
    finally:
        timer.cancel()
        kill()
        process.wait()


def _printed(log: Path) -> str:
    files = log, log.with_name("errors")
    return "\n".join(file.read_text(errors="replace") for file in files)


def _failure(program: str, what: str, log: Path) -> BackendError:
    said = " ".join(_printed(log).split())[-_LAST_WORDS:]
    return BackendError(f"{Path(program).name} {what}" + f"; it last said: {said}" * bool(said))
