"""Call a backend in a worker process."""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace

from partmap.adapters import registry
from partmap.adapters.call import call_adapter
from partmap.adapters.contract import Adapter, Capabilities
from partmap.adapters.registry import Backend
from partmap.adapters.split import Split, trivial_answer
from partmap.checks import Array
from partmap.errors import PartmapError
from partmap.scheduler import workers


class _Clock(threading.local):
    seconds = 0.0


clock = _Clock()
"""The time that this thread's calls have spent inside backends."""


def run_backend(
    backend: Backend, problem: Split, seed: int, threads: int = 1, timeout: float | None = None
) -> Array:
    """The backend's answer, checked but not repaired."""
    blocks = trivial_answer(problem)
    if blocks is None:
        threads = threads if backend.can("threads") else 1
        if (graph := problem.graph).has_equal_edges:  # one stands for all
            problem = replace(problem, graph=graph._replace(edge_weights=graph.edge_weights[:1]))
        arguments = backend, problem, seed % (2**31 - 1), threads
        blocks, seconds = workers.call(str(backend), threads, timeout, call_adapter, *arguments)
        clock.seconds += seconds
    return blocks


@dataclass(frozen=True)
class BackendInfo:
    """A backend's name, its version or why it is `missing`, and what it can do."""

    name: str
    version: str | None
    missing: str | None
    configs: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    capabilities: Capabilities | None = None
    path: str | None = None
    bits: int | None = None


def backends() -> list[BackendInfo]:
    """List every known backend, after trying to load each.

    Returns
    -------
    list of BackendInfo
        With ``name``, ``version``, ``missing`` (the reason, or None), ``configs``, ``options``,
        ``capabilities``, the ``path`` of its library and the ``bits`` of that library's integers.
    """
    return [describe(name) for name in registry.names()]


def describe(name: str) -> BackendInfo:
    try:
        adapter = registry.load(name)
        missing = adapter.missing()
        build = (None,) * 3 if missing else workers.call(name, 1, 60, _build, adapter)
    except PartmapError as error:
        return BackendInfo(name, None, str(error))
    offers = adapter.configs, adapter.options, adapter.capabilities
    return BackendInfo(name, build[0], missing, *offers, build[1], build[2])


def _build(adapter: Adapter) -> tuple[str, str | None, int]:
    return adapter.version(), adapter.library_path(), adapter.library_bits()
