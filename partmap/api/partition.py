"""Partition a graph: a mapping onto a flat machine."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from partmap.adapters import registry
from partmap.adapters.registry import Backend
from partmap.api.options import (
    Imbalance,
    Options,
    PartitionOptions,
    options_of,
    problem_of,
    shows_shared_options,
)
from partmap.api.pipeline import solve
from partmap.balance import Balance
from partmap.checks import Array, first_true, weight_array
from partmap.errors import InputError, warn
from partmap.graph.arcs import tails_of
from partmap.machine import Machine
from partmap.metrics.quality import block_shares
from partmap.problem import Problem
from partmap.result import Result


@shows_shared_options
def partition(
    graph: Any,
    k: int,
    backend: str | None = None,
    imbalance: Imbalance = 0.03,
    target_weights: ArrayLike | None = None,
    fixed: ArrayLike | None = None,
    seed: int = 0,
    *,
    initial: ArrayLike | None = None,
    options: Mapping[str, Any] | None = None,
    repair: bool = True,
    **shared: Unpack[PartitionOptions],
) -> Result:
    """Split a graph into `k` balanced blocks with a small cut.

    The default is the preset ``"fast"``. Without a preset, any of `backend`, `initial`, `options`
    and ``repair=False`` means one plain run: of the named backend, or else of the first of METIS,
    Mt-KaHyPar, Scotch and KaFFPa that is installed and can do what is asked.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
        Vertex weights are work, and edge weights are communication.
    k : int
        The number of blocks.
    **shared
    target_weights : array_like, optional
        Each block's share of the weight, in any unit.
    initial : array_like, optional
        A partition for the backend to improve or, with a preset, for partmap to refine. With
        `migration` or `steps`, it is the old partition, which is rebalanced.
    options : mapping, optional
        Native options; `partmap.backends` lists their names.
    repair : bool
        If false, return the backend's answer even if it is not balanced or leaves blocks empty.
        It is in `Result.raw_assignment` either way.

    Returns
    -------
    Result
        Its `assignment` is the block of each vertex.

    Raises
    ------
    CapabilityError
        If the backend cannot do what is asked. The message names those that can.
    BackendError
        If it crashes or passes `timeout`.

    See Also
    --------
    map_graph : Also place the blocks on a machine.
    evaluate : Score a partition that was made elsewhere.
    backends : List the partitioners that are installed, with their options.

    References
    ----------
    The presets are the search of `map_graph` on a machine of one level, which starts from:

    Schulz and Woydt, "Shared-Memory Hierarchical Process Mapping", ACDA 2025, arXiv 2504.01726.

    Examples
    --------
    The best way to halve a grid of 4 by 10 vertices is to cut its four rows.

    >>> import partmap as pm
    >>> grid = pm.generate.grid([4, 10])
    >>> result = pm.partition(grid, 2)
    >>> result.cut, result.loads.tolist(), result.balanced
    (4, [20, 20], True)

    Name a backend for one plain run of it.

    >>> pm.partition(grid, 2, backend="mtkahypar").settings["backend"]
    'mtkahypar:default'
    """
    shares = block_shares(k, target_weights)
    given = options_of(shared, backend=backend, imbalance=imbalance, fixed=fixed, seed=seed)
    given |= {"native": options or {}, "repair": repair}
    return solve(lambda: _posed(given, graph, shares, backend, initial), given)


def _posed(
    given: Options, graph: Any, shares: Array, backend: str | None, initial: ArrayLike | None
) -> Problem:
    """The problem. This also settles, in `given`, whether it is one plain run and of what."""
    options, repair = given["native"], given["repair"]
    problem = problem_of(given, graph, Machine.hierarchy([len(shares)]), shares, initial=initial)
    if problem.fixed is not None and problem.start is not None:
        astray = (problem.fixed >= 0) & (problem.fixed != problem.start)
        if (v := first_true(astray)) is not None:
            raise InputError(f"initial[{v}] is not the block that the vertex is fixed to")
    changes = [name for name in ("preset", "time_limit", "connected", "least") if given.get(name)]
    for name in [] if repair else changes + ["migration"] * problem.rebalances:
        raise InputError(f"{name} cannot apply with repair=False, which keeps one run as it is")
    is_search = given["preset"] is not None or given["time_limit"] is not None or problem.rebalances
    is_plain = not is_search and (
        backend is not None or initial is not None or options or not repair
    )
    if is_plain or options:
        chosen = _backend(problem, backend, bool(is_plain), repair).with_options(options)
        for remark in chosen.adapter.check_options(chosen.config, chosen.options):
            warn(remark)
        if "volume" in chosen.rules():
            problem = replace(problem, objective="volume")
        given["backend"] = str(chosen)
        problem = _with_native_rules(problem, chosen, shares) if repair else problem
    given["single_run"] = bool(is_plain)
    return problem


def _backend(problem: Problem, name: str | None, is_plain: bool, repair: bool) -> Backend:
    """The named backend or the first able one. Repair makes up for some capabilities."""
    needs = {
        "target_weights": is_plain and np.ptp(problem.balances[0].shares) > 0,
        "improve": is_plain and problem.start is not None,
        "fixed_vertices": problem.fixed is not None and (name is None or not repair),
        "several_weights": len(problem.balances) > 1 and not repair,
        "volume": problem.objective == "volume" and not repair,
    }
    return registry.resolve(name, [need for need, is_needed in needs.items() if is_needed])


def _with_native_rules(problem: Problem, backend: Backend, shares: Array) -> Problem:
    """What a native option asks for becomes a rule, so that repair does not undo it."""
    graph, balances = problem.graph, problem.balances
    if "edges" in backend.rules():
        edges = np.bincount(tails_of(graph.xadj), graph.edge_weights, graph.num_vertices)
        edges = weight_array(edges, "the edge weight of each vertex", len(edges))
        balances = [*balances, Balance(edges, shares, balances[0].imbalance)]
    connected = problem.connected or "connected" in backend.rules()
    return replace(problem, balances=balances, connected=connected)
