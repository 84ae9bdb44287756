"""Map a graph onto a machine, and refine anyone's mapping."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from partmap.adapters import registry
from partmap.adapters.registry import Backend
from partmap.api.partition import may_use_threads
from partmap.api.stamps import check_seed, stamped, warn_if_unbalanced
from partmap.checks import block_array, one_of, seconds_or_none
from partmap.errors import InputError
from partmap.graph import Graph, as_graph, to_csr
from partmap.machine import Machine, Tree, as_machine
from partmap.metrics.balance import Balance, weights_to_balance
from partmap.metrics.quality import score
from partmap.result import Result
from partmap.scheduler import workers
from partmap.scheduler.engine import Engine, Progress
from partmap.search.presets import CHEAP_POLISH, PRESETS, Polish
from partmap.strategies.methods import METHODS, choose_method

Backends = str | Sequence[str] | None


def map_graph(
    graph: Any,
    machine: Machine,
    preset: str | None = None,
    imbalance: float = 0.03,
    threads: int | None = None,
    seed: int = 0,
    *,
    method: str | None = None,
    backend: Backends = None,
    parallel_backend: Backends = None,
    scheduler: str = "queue",
    adaptive: bool = True,
    refine: bool | None = None,
    balance: str = "weight",
    options: Mapping[str, Any] | None = None,
    time_limit: float | None = None,
    timeout: float | None = None,
    reproducible: bool = False,
    executor: Any = None,
    progress: Progress | None = None,
) -> Result:
    """Give each vertex a PE, so that loads are balanced and the cost J is low.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    machine : Machine
    preset : {"fast", "eco", "strong"}, optional
        The effort. The default is ``"eco"`` (``"fast"`` for som), unless a backend is named: then
        each split is one run of that backend, as in the multisection paper.
    imbalance : float
        ε: no PE may hold more than ``(1 + ε) * ceil(its share of the weight)``.
    threads : int, optional
        The thread budget. By default, what CPU affinity and Slurm allow.
    seed : int
    method : {"multisection", "placement", "core-tree", "som", "block", "hash"}, optional
        By default multisection on a tree, and placement on other machines.
    backend, parallel_backend : str or sequence of str, optional
        What a split runs on one thread and on several. A sequence names one for each level,
        innermost first.
    scheduler : {"queue", "naive", "layer", "nb_layer"}
        How the threads are spread over the splits.
    adaptive : bool
        If false, every split gets all of ε, and the final repair removes the excess.
    refine : bool, optional
        Whether to refine against J at the end. By default the method and the preset decide.
    balance : {"weight", "degree"}
        Balance the vertex weights, or the numbers of edges.
    options : mapping, optional
        The method's own: ``tree_volume`` for core-tree, ``multilevel`` and ``steps`` for som.
    time_limit : float, optional
        Keep improving for this many seconds, in place of a preset. A first mapping is always
        finished, however short the limit.
    timeout : float, optional
        Seconds after which one run of a backend is stopped with an error.
    reproducible : bool
        Give the same answer for a seed, on any number of threads and any executor.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs the tasks, one on each of its workers, in place of local threads.
    progress : callable, optional
        Called with the number of tasks that are done and the number known so far.

    Returns
    -------
    Result
    """
    started = time.perf_counter()
    graph, machine, seed = as_graph(graph), as_machine(machine), check_seed(seed)
    method = choose_method(method, machine)
    bound = Balance(weights_to_balance(graph, balance), machine.speeds, imbalance)
    limit, timeout = seconds_or_none(time_limit, "time_limit"), seconds_or_none(timeout, "timeout")
    if limit and reproducible:
        raise InputError("a result within a time limit cannot be reproducible; drop one of them")
    serial, parallel = _backends(method, machine, backend, parallel_backend, reproducible)
    if preset is not None or serial is None:
        preset = one_of(preset or METHODS[method].preset, "preset", PRESETS)
    options = dict(options or {})
    for name in options:
        one_of(name, f"{method} option", METHODS[method].options or ["(it has none)"])
    engine = Engine(threads, scheduler, executor, progress)
    if METHODS[method].uses_backends and executor is None:
        workers.warm_up(engine.budget)
    # Imported only now, so that Numba and the workers load side by side.
    from partmap.search import anytime
    from partmap.search.instance import Instance

    instance = Instance(
        to_csr(graph, bound.loads),
        machine,
        bound,
        PRESETS[preset] if preset else None,
        serial,
        parallel,
        adaptive,
        timeout,
        1 if reproducible else engine.budget,
        options,
    )
    mapper, polish = METHODS[method].load(), _polish(method, preset, refine, limit)
    if limit:
        deadline = engine.now() + limit - (time.perf_counter() - started)
        best, draft = anytime.until(deadline, engine, mapper, instance, polish, seed)
    else:
        best, draft = engine.run(anytime.attempt(mapper, instance, polish, seed))
    result = score(graph, best.blocks, bound, machine)
    result = _beside_default_order(result, graph, machine, bound, method)
    result = replace(result, raw_assignment=draft.pes, positions=draft.positions)
    warn_if_unbalanced(result, bound)
    settings = {
        "machine": str(machine),
        "method": method,
        "preset": preset,
        "backend": _names(serial),
        "parallel_backend": _names(parallel),
        "scheduler": scheduler,
        "imbalance": bound.imbalance,
        "seed": seed,
        "adaptive": adaptive,
        "refine": refine,
        "balance": balance,
        "options": options,
        "time_limit": limit,
        "reproducible": reproducible,
    }
    return stamped(result, engine, started, settings)


def refine(
    graph: Any,
    assignment: ArrayLike,
    machine: Machine,
    preset: str = "eco",
    imbalance: float = 0.03,
    threads: int | None = None,
    seed: int = 0,
    *,
    balance: str = "weight",
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> Result:
    """Lower the cost J of a given mapping.

    A balanced mapping never comes back costlier. One that is not balanced is repaired first, which
    may cost more than refinement wins back.

    Parameters
    ----------
    graph, machine, preset, imbalance, threads, seed, balance, time_limit, progress
        As for `map_graph`.
    assignment : array_like
        The PE of each vertex. It is not changed.

    Returns
    -------
    Result
    """
    from partmap.search import anytime
    from partmap.search import polish as improvement
    from partmap.search.instance import Instance

    started = time.perf_counter()
    graph, machine, seed = as_graph(graph), as_machine(machine), check_seed(seed)
    pes = block_array(assignment, "assignment", graph.num_vertices, machine.num_pes)
    bound = Balance(weights_to_balance(graph, balance), machine.speeds, imbalance)
    polish = PRESETS[one_of(preset, "preset", PRESETS)].thorough
    limit = seconds_or_none(time_limit, "time_limit")
    instance = Instance(to_csr(graph, bound.loads), machine, bound, None)
    engine = Engine(threads, progress=progress)
    best = improvement.repaired(instance, pes)
    if limit:
        best = anytime.refine_until(limit, engine, instance, best, polish, seed)
    else:
        best = engine.run(improvement.improve(instance, best, polish, seed))
    result = _better(score(graph, best.blocks, bound, machine), score(graph, pes, bound, machine))
    warn_if_unbalanced(result, bound)
    settings = {"machine": str(machine), "preset": preset, "imbalance": bound.imbalance}
    return stamped(result, engine, started, settings | {"seed": seed, "time_limit": limit})


def _backends(
    method: str, machine: Machine, serial: Backends, parallel: Backends, reproducible: bool
) -> tuple[list[Backend] | None, list[Backend | None] | None]:
    if serial is None and parallel is None:
        return None, None
    if not METHODS[method].uses_backends:
        raise InputError(f"the method {method} runs no backend, so none can be chosen")
    levels = machine.num_levels if isinstance(machine, Tree) and method == "multisection" else 1
    alone = _for_each_level(parallel if serial is None else serial, levels, [])
    together = alone if parallel is None else _for_each_level(parallel, levels, ["threads"])
    if reproducible:
        # Which of two backends runs would depend on the budget, so the serial one always does.
        together = alone = [backend.made_reproducible() for backend in alone]
    return alone, [chosen if may_use_threads(chosen, reproducible) else None for chosen in together]


def _names(backends: Sequence[Backend | None] | None) -> list[str | None] | None:
    return [str(chosen) if chosen else None for chosen in backends] if backends else None


def _for_each_level(specs: Backends, levels: int, needs: list[str]) -> list[Backend]:
    names: list[Any] = list(specs) if isinstance(specs, list | tuple) else [specs]
    if len(names) not in (1, levels):
        raise InputError(f"name one backend, or one for each of {levels} levels, not {len(names)}")
    return [registry.resolve(name, needs) for name in names] * (levels // len(names))


def _polish(method: str, preset: str | None, refine: bool | None, limit: float | None) -> Polish:
    if refine is None and not limit and (preset is None or not METHODS[method].refines):
        refine = False
    if refine is False:
        return Polish(0)
    chosen = PRESETS[preset or "eco"]
    if not METHODS[method].refines:
        return CHEAP_POLISH
    return chosen.thorough if refine or limit or method == "som" else chosen.final


def _beside_default_order(
    result: Result, graph: Graph, machine: Machine, bound: Balance, method: str
) -> Result:
    """With a PE for each vertex, record the cost of a launcher's order, and never do worse."""
    if graph.num_vertices > machine.num_pes:
        return result
    plain = score(graph, machine.launch_order()[: graph.num_vertices], bound, machine)
    best = result if method == "hash" else _better(result, plain)
    return replace(best, default_order_cost=plain.cost)


def _better(a: Result, b: Result) -> Result:
    """Judged by the true weights, which the kernels' own sums may round."""
    return min(a, b, key=lambda r: (0 if r.balanced else r.imbalance + 1, r.cost))
