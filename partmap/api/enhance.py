"""Refine a partition against a cost model."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.adapters import registry
from partmap.api.provenance import check_seed, with_provenance
from partmap.checks import MAX_PES, Array, block_array, id_array, one_of, real_number, whole_number
from partmap.constraints.anchors import settled
from partmap.cost_model import CostModel
from partmap.errors import InputError, warn
from partmap.graph import as_graph
from partmap.metrics.predicted import EnhanceResult, Workload
from partmap.migration import doubts_of_numbering, ends_of
from partmap.scheduler.engine import Engine, Progress
from partmap.strategies.enhance.linearization import Linearization
from partmap.strategies.enhance.passes import Migration
from partmap.strategies.enhance.runs import Runs


def enhance(
    graph: Any,
    model: CostModel,
    initial: ArrayLike | None = None,
    seed: int = 0,
    *,
    features: ArrayLike | None = None,
    edge_features: ArrayLike | None = None,
    own_edges: bool = False,
    method: str = "compact",
    backend: str | None = None,
    seeds: int | None = None,
    max_moves: int | None = None,
    move_cost: float = 0.0,
    lost: Sequence[int] = (),
    threads: int | None = None,
    progress: Progress | None = None,
) -> EnhanceResult:
    """Find a partition with a low predicted run time, with a part for each node of the model.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    model : CostModel
    initial : array_like or Result, optional
        The partition to start from. By default the backend makes one. Nodes of the model that it
        leaves empty are new, and those past the model's last are lost. -1 marks a new vertex.
    seed : int
    features, edge_features, own_edges
        As for `predict`.
    method : {"compact", "paper"}
        ``"compact"`` is never worse than its start, and tells the backend the nodes' speeds.
        ``"paper"`` is the published algorithm, which does neither.
    backend : str, optional
        The partitioner that makes the start.
    seeds : int, optional
        Independent runs, of which the best is kept. By default 4, or 1 for ``"paper"``.
    max_moves : int, optional
        The most vertices that may leave their `initial` node.
    move_cost : float
        The price of each that does, in the model's unit.
    lost : sequence of int
        Nodes of the model that get nothing, while the others keep their numbers.
    threads, progress
        As for `map_graph`.

    Returns
    -------
    EnhanceResult

    See Also
    --------
    CostModel : Write a model down.
    fit : Fit one to measurements.
    predict : Score any partition by the model.
    map_graph : With ``objective="time"``, minimize a step whose exchange matters.

    References
    ----------
    Siguenza-Torres et al., "ENHANCE: Multilevel Heterogeneous Performance-Aware Re-Partitioning
    Algorithm For Microscopic Vehicle Traffic Simulation", doi 10.1145/3670401.

    Examples
    --------
    A node that is twice as fast gets twice as many vertices, so both take equally long.

    >>> import numpy as np
    >>> import partmap as pm
    >>> model = pm.CostModel.linear(speeds=[1, 2], communication=0.01)
    >>> result = pm.enhance(pm.generate.grid([6, 15]), model)
    >>> print(np.bincount(result.assignment), result.pcc)
    [30 60] 30.0
    """
    started, seed = time.perf_counter(), check_seed(seed)
    whole = Workload(as_graph(graph), model, features, edge_features, own_edges)
    paper = one_of(method, "method", ("compact", "paper")) == "paper"
    seeds = whole_number((1 if paper else 4) if seeds is None else seeds, "seeds", 1, 10**6)
    left = np.setdiff1d(np.arange(whole.k), id_array(lost, "lost", whole.k)).astype(np.int32)
    if len(left) < whole.k and (paper or not len(left)):
        raise InputError("lost needs the method compact, and a node that is not lost")
    linear = Linearization.of(whole.on(left))
    homes = _homes(getattr(initial, "assignment", initial), whole, left, paper)
    blocks = None if homes is None else settled(linear.graph, homes, len(left))
    migration = _migration(None if paper else homes, len(left), max_moves, move_cost)
    chosen = registry.resolve(backend) if blocks is None else None
    engine = Engine(threads, progress=progress)
    start, best = engine.run(Runs(linear, paper, chosen, blocks, migration).job(seed, seeds))
    moved = Migration(start.assignment if homes is None else homes).moved(best.assignment)
    node_costs = np.zeros(whole.k)
    node_costs[left] = best.node_costs
    best = replace(
        best, assignment=left[best.assignment], node_costs=node_costs, num_blocks=whole.k
    )
    result = EnhanceResult(
        **vars(best), initial_tpc=start.tpc, gain=start.tpc - best.tpc, moved=moved
    )
    settings: dict[str, Any] = {"method": method, "backend": str(chosen) if chosen else None}
    settings |= {"seed": seed, "seeds": seeds, "lost": sorted(set(map(int, lost)))}
    settings |= {"own_edges": own_edges, "max_moves": max_moves, "move_cost": move_cost}
    return with_provenance(result, engine, started, settings)


def _homes(given: ArrayLike | None, whole: Workload, left: Array, paper: bool) -> Array | None:
    """Each vertex's place among the nodes that are `left`. All lost ones are one past the last."""
    if given is None:
        return None
    n, k = whole.graph.num_vertices, whole.k
    if paper:
        return block_array(given, "initial", n, k)
    old = block_array(given, "initial", n, MAX_PES, start=-1)
    for doubt in doubts_of_numbering("initial", k, *ends_of(old)):
        warn(doubt)
    places = np.full(k + 1, len(left), np.int32)
    places[left] = np.arange(len(left))
    return np.where(old < 0, old, places[old.clip(max=k)])


def _migration(homes: Array | None, k: int, limit: int | None, price: float) -> Migration | None:
    """Where nodes are lost or new, much must move, which is work for the rebalancing search."""
    is_free = real_number(price, "move_cost") == 0 and limit is None
    if homes is None:
        if is_free:
            return None
        raise InputError(
            "a limit or a price on moves needs an initial partition and the method compact"
        )
    if is_free and np.array_equal(np.unique(homes), np.arange(k)):
        return None
    if limit is None:
        return Migration(homes, float(price))
    if whole_number(limit, "max_moves") < (forced := int((homes >= k).sum())):
        raise InputError(f"max_moves is {limit}, but {forced} vertices are on nodes that are lost")
    return Migration(homes, float(price), min(int(limit), 2**62))
