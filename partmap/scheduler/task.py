"""The unit of work, and the jobs that are made of them."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")
ANY_NUMBER = 2**30


@dataclass(eq=False)
class Task:
    """A call that can be pickled, with what policies and the trace need to know of it.

    A task with `max_threads` above 1 is called with the keyword ``threads``.
    """

    call: Callable[..., Any] | None
    size: int = 0
    label: str = ""
    level: int = -1
    imbalance: float | None = None
    max_threads: int = 1
    parallel_label: str = ""  # replaces `label` on several threads


Job = Generator[list[Any], list[Any], T]
"""A generator that yields lists of tasks or jobs, and is sent their results once all are done."""


def single(task: Task) -> Job[Any]:
    (result,) = yield [task]
    return result
