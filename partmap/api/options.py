"""The arguments that `partition`, `map_graph` and `refine` share. Add a new one here."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from partmap.balance import balances_of
from partmap.checks import Array, block_array, one_of
from partmap.errors import InputError
from partmap.graph import as_graph
from partmap.machine import Machine
from partmap.problem import OBJECTIVES, Problem, check_fixed, check_groups
from partmap.scheduler.engine import Progress

F = TypeVar("F", bound=Callable[..., Any])
Backends = str | Sequence[str] | None
Imbalance = float | Sequence[float]


@dataclass(frozen=True, kw_only=True)
class Options:
    """As the user gave them.

    Parameters
    ----------
    preset : {"fast", "eco", "strong"}, optional
        The effort.
    backend : str, optional
        ``name`` or ``name:config``: the partitioner that makes the splits. Without a preset, each
        is one plain run of it. On a tree, a sequence names one for each level, innermost first.
    imbalance : float or sequence of float
        ε: no block may hold more than ``(1 + ε) * ceil(its share of the weight)``. With several
        weights a vertex, one for all or one for each.
    balance : {"weight", "degree"}
        Balance the vertex weights, or the numbers of edges.
    fixed : array_like, optional
        For each vertex, the block it must be in, or -1.
    groups : array_like, optional
        For each vertex a label, or -1. Vertices with one label share a block.
    connected : bool
        Give no block two pieces in one component of the graph.
    allow_empty : bool
        Let blocks stay empty where that is cheaper.
    objective : {"cut", "volume"}
        Minimize the weight of the cut edges, or the data sent. On a machine, either is priced by
        distance.
    threads : int, optional
        The thread budget. By default, what CPU affinity, Slurm and a container's quota allow.
    seed : int
    time_limit : float, optional
        Keep improving for this many seconds. A first result is always finished.
    timeout : float, optional
        Seconds after which any one run of a backend is stopped with an error.
    reproducible : bool
        Give the same answer for a seed, on any number of threads and any executor.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs the tasks, one on each of its workers, in place of local threads.
    progress : callable, optional
        Called with the number of tasks that are done and the number known so far.
    """

    preset: str | None = None
    backend: Backends = None
    imbalance: Imbalance = 0.03
    balance: str = "weight"
    fixed: ArrayLike | None = None
    groups: ArrayLike | None = None
    connected: bool = False
    allow_empty: bool = False
    objective: str = "cut"
    threads: int | None = None
    seed: int = 0
    time_limit: float | None = None
    timeout: float | None = None
    reproducible: bool = False
    executor: Any = None
    progress: Progress | None = None

    def problem(
        self, graph: Any, machine: Machine, shares: Array | None = None, **start: ArrayLike | None
    ) -> Problem:
        """Check what is wanted. `shares` make it a plain partition; `start` names its argument."""
        graph, k = as_graph(graph), machine.num_pes
        n, priced = graph.num_vertices, shares is None
        balances = balances_of(
            graph, self.balance, machine.speeds if shares is None else shares, self.imbalance
        )
        starts = [block_array(pes, name, n, k) for name, pes in start.items() if pes is not None]
        for name in "connected", "allow_empty":
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}")
        groups = check_groups(self.groups, n)
        return Problem(
            graph,
            machine,
            balances,
            priced,
            start=starts[0] if starts else None,
            fixed=check_fixed(self.fixed, n, k, groups),
            groups=groups,
            connected=bool(self.connected),
            allow_empty=bool(self.allow_empty),
            objective=one_of(self.objective, "objective", OBJECTIVES),
        )


def door(function: F) -> F:
    """Show the shared options in the signature and docstring of a function with ``**shared``."""
    signature = inspect.signature(function)
    own = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    shared = [
        p
        for p in inspect.signature(Options).parameters.values()
        if p.name not in signature.parameters
    ]
    function.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    described = inspect.cleandoc(Options.__doc__ or "").partition("----------\n")[2]
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("**shared", described)
    return function
