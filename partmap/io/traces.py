"""Our own files of scheduled tasks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict

from partmap.checks import real_number, whole_number
from partmap.io.text.output import write_document
from partmap.io.text.source import PathLike, Source
from partmap.result import TaskRecord

_KIND, _VERSION = "partmap-trace", 2  # version 1 has no pieces


def write_trace(path: PathLike, trace: Sequence[TaskRecord]) -> None:
    write_document(path, _KIND, _VERSION, {"tasks": list(map(asdict, trace))})


def read_trace(path: PathLike) -> list[TaskRecord]:
    with Source(path).reading(_KIND, _VERSION) as content:
        trace = [TaskRecord(**task | {"after": tuple(task["after"])}) for task in content["tasks"]]
        for task in trace:
            whole_number(task.threads, "a task's threads", 1, 2**16)
            whole_number(task.level, "a task's level", -1)
            whole_number(task.pieces, "a task's pieces", 1, 2**31)
            real_number(task.end - task.start, "a task's duration")
        return trace
