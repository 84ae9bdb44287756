"""What a result tells of how it was made, and the warning that it is not balanced."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import Any, TypeVar

import partmap
from partmap.adapters import Adapter, libraries, registry
from partmap.balance import TOO_UNEVEN, Balance, is_below, warn_of_imbalance
from partmap.checks import Array, whole_number
from partmap.errors import warn
from partmap.result import Report, Result
from partmap.scheduler import native
from partmap.scheduler.engine import Engine

R = TypeVar("R", bound=Report)
_versions: dict[str, tuple[Adapter, str | None]] = {}


def check_seed(seed: int) -> int:
    return whole_number(seed, "seed")


def with_provenance(result: R, engine: Engine, started: float, settings: dict[str, Any]) -> R:
    """Add the time, the trace and what is needed to repeat the call."""
    trace = tuple(sorted(engine.trace, key=lambda task: task.start))
    used = sorted({task.backend.partition(":")[0] for task in trace})
    versions = {"partmap": partmap.__version__}
    adapters = [registry.load(name) for name in used if name in registry.names()]
    versions |= {own.name: version for own in adapters if (version := _version_of(own))}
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


def _version_of(adapter: Adapter) -> str | None:
    """Asked once. An adapter need not be hashable, and a new one may take an old one's name."""
    if _versions.get(adapter.name, (None,))[0] is not adapter:
        _versions[adapter.name] = adapter, _found_version(adapter)
    return _versions[adapter.name][1]


def _found_version(adapter: Adapter) -> str | None:
    """A wheel's version is known without loading it. Any other library is asked, in a worker."""
    from importlib import metadata

    variable, package = libraries.VARIABLES.get(adapter.name), adapter.package
    if variable:
        is_wheel = find_spec(package) is not None and not os.environ.get(variable)
    else:
        is_wheel = type(adapter).version is Adapter.version
    if is_wheel and package:
        with contextlib.suppress(metadata.PackageNotFoundError):
            return metadata.version(package)
    return native.describe(adapter.name).version if variable or not is_wheel else None
