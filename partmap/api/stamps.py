"""What every public strategy does at its start and its end."""

from __future__ import annotations

import functools
import time
import warnings
from dataclasses import replace
from typing import Any, TypeVar

import partmap
from partmap.checks import Array, whole_number
from partmap.errors import BalanceWarning
from partmap.metrics.balance import Balance
from partmap.result import Report, Result
from partmap.scheduler.engine import Engine

R = TypeVar("R", bound=Report)


def check_seed(seed: int) -> int:
    return whole_number(seed, "seed")


def stamped(result: R, engine: Engine, started: float, settings: dict[str, Any]) -> R:
    """Add the time, the trace and what is needed to repeat the call."""
    trace = tuple(sorted(engine.trace, key=lambda task: task.start))
    used = sorted({task.backend.partition(":")[0] for task in trace})
    versions = {"partmap": partmap.__version__}
    versions |= {name: version for name in used if (version := _installed_version(name))}
    settings = settings | {"threads": engine.budget, "versions": versions}
    return replace(result, seconds=time.perf_counter() - started, trace=trace, settings=settings)


def warn_if_unbalanced(
    result: Result, balance: Balance, fixed: Array | None = None, cause: str | None = None
) -> None:
    if not result.balanced:
        warnings.warn(
            f"the result is not balanced: its imbalance is {result.imbalance:.2%} and the bound "
            f"{balance.imbalance:.2%}, because {cause or balance.obstacle(fixed)}",
            BalanceWarning,
            stacklevel=3,
        )


@functools.cache
def _installed_version(backend: str) -> str | None:
    from importlib import metadata

    from partmap.adapters import registry

    if backend not in registry.names():
        return None
    try:
        package = registry.load(backend).package
        return metadata.version(package) if package else None
    except metadata.PackageNotFoundError:
        return None
