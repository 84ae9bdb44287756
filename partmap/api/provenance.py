"""What a result tells of how it was made, and the warning that it is not balanced."""

from __future__ import annotations

import contextlib
import functools
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, TypeVar

import partmap
from partmap.adapters import libraries, registry
from partmap.balance import TOO_UNEVEN, Balance, is_below, warn_of_imbalance
from partmap.checks import Array, whole_number
from partmap.errors import warn
from partmap.result import Report, Result
from partmap.scheduler import native
from partmap.scheduler.engine import Engine

R = TypeVar("R", bound=Report)


def check_seed(seed: int) -> int:
    return whole_number(seed, "seed")


def with_provenance(result: R, engine: Engine, started: float, settings: dict[str, Any]) -> R:
    """Add the time, the trace and what is needed to repeat the call."""
    trace = tuple(sorted(engine.trace, key=lambda task: task.start))
    used = sorted({task.backend.partition(":")[0] for task in trace})
    versions = {"partmap": partmap.__version__}
    versions |= {name: version for name in used if (version := _installed_version(name))}
    settings = settings | {"threads": engine.budget, "versions": versions}
    return replace(result, seconds=time.perf_counter() - started, trace=trace, settings=settings)


def warn_if_unbalanced(
    result: Result,
    balances: Sequence[Balance],
    fixed: Array | None = None,
    groups: Array | None = None,
    cause: str = TOO_UNEVEN,
) -> None:
    """`cause` is given where no vertex, group or fixed set is too heavy by itself."""
    for i, balance in enumerate([] if result.balanced else balances):
        if not balance.measure(result.assignment)[2]:
            what = f"the imbalance of weight {i}" if len(balances) > 1 else "its imbalance"
            cause = balance.obstacle(fixed, groups) or cause
            warn_of_imbalance(what, result.imbalances[i], balance.imbalance, cause)
            return


def warn_of_limits(result: Result, given: Mapping[str, Any]) -> None:
    """Of a floor or a limit on migration that the user gave, and that is missed."""
    least, limit, texts = given["least"], given["migration_limit"], []
    if least and is_below(result.lightest_block or 0, least):
        texts.append(
            f"the lightest block has {result.lightest_block:.1%} of its share, and not the "
            f"{least:.1%} that least asks for"
        )
    moved, forced = float(result.migration_volume or 0), result.least_migration or 0
    if limit and moved > limit * forced * (1 + 1e-9):
        texts.append(
            f"{moved:g} of data moves, which is more than migration_limit allows: {limit:g} times "
            f"the least, {forced:g}"
        )
    for text in texts:
        text += "; the weights or the other rules forced that"
        warn(text)


@functools.cache
def _installed_version(backend: str) -> str | None:
    """A package's version is known without loading it. A plain library is asked, in a worker."""
    from importlib import metadata

    if backend not in registry.names() or not (package := registry.load(backend).package):
        return None
    variable = libraries.VARIABLES.get(backend)
    if not variable or (find_spec(package) and not os.environ.get(variable)):
        with contextlib.suppress(metadata.PackageNotFoundError):
            return metadata.version(package)
    return native.describe(backend).version if variable else None
