"""Place computations on parallel machines.

Names are imported on first use, so that the command and its workers start quickly.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from partmap.errors import (
    BackendError,
    BackendTimeoutError,
    BalanceWarning,
    CapabilityError,
    InputError,
    PartmapError,
)

if TYPE_CHECKING:
    from partmap import generate
    from partmap.adapters.registry import register_backend
    from partmap.graph import Graph
    from partmap.io.assignments import read_assignment, write_assignment
    from partmap.io.graphs import read_graph, write_graph
    from partmap.machine import Machine
    from partmap.metrics.quality import evaluate
    from partmap.result import Result
    from partmap.scheduler.native import backends
    from partmap.scheduler.workers import shutdown
    from partmap.strategies.mapping import map_graph, refine
    from partmap.strategies.partition import partition

__version__ = "0.1.0"

_HOMES = {
    "adapters.registry": ["register_backend"],
    "graph": ["Graph"],
    "io.assignments": ["read_assignment", "write_assignment"],
    "io.graphs": ["read_graph", "write_graph"],
    "machine": ["Machine"],
    "metrics.quality": ["evaluate"],
    "result": ["Result"],
    "scheduler.native": ["backends"],
    "scheduler.workers": ["shutdown"],
    "strategies.mapping": ["map_graph", "refine"],
    "strategies.partition": ["partition"],
}
_MODULES = ("adapters", "bench", "generate", "mpi", "plot", "testing")

__all__ = [
    "BackendError",
    "BackendTimeoutError",
    "BalanceWarning",
    "CapabilityError",
    "Graph",
    "InputError",
    "Machine",
    "PartmapError",
    "Result",
    "backends",
    "evaluate",
    "generate",
    "map_graph",
    "partition",
    "read_assignment",
    "read_graph",
    "refine",
    "register_backend",
    "shutdown",
    "write_assignment",
    "write_graph",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"partmap.{name}")
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"partmap.{home}"), name)
            return globals()[name]
    raise AttributeError(f"module 'partmap' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
