"""One run of one backend, made to keep the balance promise."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.adapters import registry
from partmap.adapters.call import Split, unless_equal
from partmap.adapters.registry import Backend
from partmap.api.stamps import check_seed, stamped, warn_if_unbalanced
from partmap.checks import Array, block_array, seconds_or_none
from partmap.errors import BackendError, InputError
from partmap.graph import as_graph, to_csr
from partmap.metrics.balance import Balance
from partmap.metrics.quality import block_shares, score
from partmap.result import Result
from partmap.scheduler.engine import Engine
from partmap.scheduler.native import run_backend
from partmap.scheduler.task import ANY_NUMBER, Task, single
from partmap.search.empty_blocks import fill_empty_blocks


def partition(
    graph: Any,
    k: int,
    backend: str | None = None,
    imbalance: float = 0.03,
    target_weights: ArrayLike | None = None,
    fixed: ArrayLike | None = None,
    seed: int = 0,
    *,
    initial: ArrayLike | None = None,
    options: Mapping[str, Any] | None = None,
    threads: int | None = None,
    reproducible: bool = False,
    repair: bool = True,
    timeout: float | None = None,
) -> Result:
    """Split a graph into `k` balanced blocks with a small cut.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    k : int
        The number of blocks.
    backend : str, optional
        ``name`` or ``name:config``. By default the first of METIS, Mt-KaHyPar, Scotch and KaFFPa
        that is installed and can do what is asked.
    imbalance : float
        ε: no block may be heavier than ``(1 + ε) * ceil(W / k)``.
    target_weights : array_like, optional
        Each block's share of the weight, in any unit.
    fixed : array_like, optional
        For each vertex, the block it must be in, or -1.
    seed : int
    initial : array_like, optional
        A partition for the backend to improve.
    options : mapping, optional
        Native options; `partmap.backends` lists their names.
    threads : int, optional
        The most that the backend may use. By default, all that this process may.
    reproducible : bool
        Give the same answer for a seed, on any number of threads.
    repair : bool
        If false, return the backend's answer even if it is not balanced. It is in
        `Result.raw_assignment` either way.
    timeout : float, optional
        Seconds after which the backend is stopped with an error.

    Returns
    -------
    Result

    Raises
    ------
    CapabilityError
        If the backend cannot do what is asked. The message names those that can.
    BackendError
        If it crashes or passes `timeout`.
    """
    started = time.perf_counter()
    graph, seed = as_graph(graph), check_seed(seed)
    balance = Balance(graph.vertex_weights, block_shares(k, target_weights), imbalance)
    n = graph.num_vertices
    problem = Split(
        to_csr(graph, balance.loads),
        balance.capacity,
        shares=unless_equal(balance.shares),
        fixed=check_fixed(fixed, n, k),
        initial=None if initial is None else block_array(initial, "initial", n, k),
        imbalance=balance.imbalance,
    )
    if problem.fixed is not None and problem.initial is not None:
        for v in np.flatnonzero(problem.pinned & (problem.fixed != problem.initial))[:1]:
            raise InputError(f"initial[{v}] is not the block that the vertex is fixed to")
    chosen = registry.resolve(backend, problem.needs()).with_options(options)
    chosen = chosen.made_reproducible() if reproducible else chosen
    timeout = seconds_or_none(timeout, "timeout")
    engine = Engine(threads)
    call = partial(_run, chosen, problem, seed, repair, timeout)
    most = ANY_NUMBER if may_use_threads(chosen, reproducible) else 1
    raw, blocks = engine.run(single(Task(call, n, str(chosen), 0, balance.imbalance, most)))
    result = replace(score(graph, blocks, balance), raw_assignment=raw)
    warn_if_unbalanced(result, balance, problem.fixed, None if repair else "repair is off")
    settings = {"backend": str(chosen), "options": dict(chosen.options), "k": balance.k}
    settings |= {"imbalance": balance.imbalance, "seed": seed, "reproducible": reproducible}
    return stamped(result, engine, started, settings | {"repair": repair})


def check_fixed(fixed: ArrayLike | None, n: int, k: int) -> Array | None:
    blocks = None if fixed is None else block_array(fixed, "fixed", n, k, start=-1)
    return blocks if blocks is not None and (blocks >= 0).any() else None


def may_use_threads(backend: Backend, reproducible: bool) -> bool:
    """A backend that repeats itself as it is promises that on one thread only."""
    return backend.can("threads") and not (reproducible and backend.can("reproducible"))


def _run(
    backend: Backend,
    problem: Split,
    seed: int,
    repair: bool,
    timeout: float | None,
    threads: int = 1,
) -> tuple[Array, Array]:
    raw = blocks = run_backend(backend, problem, seed, threads, timeout)
    if problem.fixed is not None and (problem.pinned & (raw != problem.fixed)).any():
        raise BackendError(f"{backend} moved a fixed vertex")
    loads = np.zeros(problem.k, np.int64)
    np.add.at(loads, raw, problem.graph.vertex_weights)
    if repair and (loads > problem.capacity).any():
        # Imported only now: most answers need no kernel, and Numba is slow to load.
        from partmap.search.refiner import Level, Refiner

        level = Level(problem.graph, problem.fixed)
        blocks = Refiner(problem.capacity).polish(level, raw, np.random.default_rng(seed))
    return raw, fill_empty_blocks(problem, blocks) if repair else blocks
