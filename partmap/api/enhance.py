"""Refine a partition against a cost model."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from partmap.adapters import registry
from partmap.api.provenance import check_seed, with_provenance
from partmap.checks import Array, block_array, one_of, real_number, whole_number
from partmap.cost_model import CostModel
from partmap.errors import InputError
from partmap.graph import as_graph
from partmap.metrics.predicted import EnhanceResult, Workload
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
    threads: int | None = None,
    progress: Progress | None = None,
) -> EnhanceResult:
    """Find a partition with a low predicted run time, with a part for each node of the model.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    model : CostModel
    initial : array_like or Result, optional
        The partition to start from. By default the backend makes one.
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
    workload = Workload(as_graph(graph), model, features, edge_features, own_edges)
    paper = one_of(method, "method", ("compact", "paper")) == "paper"
    seeds = whole_number((1 if paper else 4) if seeds is None else seeds, "seeds", 1, 10**6)
    given, n = getattr(initial, "assignment", initial), workload.graph.num_vertices
    blocks = None if given is None else block_array(given, "initial", n, workload.k)
    migration = _migration(None if paper else blocks, max_moves, move_cost)
    chosen = registry.resolve(backend) if blocks is None else None
    run = Runs(Linearization.of(workload), paper, chosen, blocks, migration)
    engine = Engine(threads, progress=progress)
    start, best = engine.run(run.job(seed, seeds))
    moved = Migration(start.assignment).moved(best.assignment)
    result = EnhanceResult(
        **vars(best), initial_tpc=start.tpc, gain=start.tpc - best.tpc, moved=moved
    )
    settings: dict[str, Any] = {"method": method, "backend": str(chosen) if chosen else None}
    settings |= {"seed": seed, "seeds": seeds}
    settings |= {"own_edges": own_edges, "max_moves": max_moves, "move_cost": move_cost}
    return with_provenance(result, engine, started, settings)


def _migration(homes: Array | None, limit: int | None, price: float) -> Migration | None:
    if real_number(price, "move_cost") == 0 and limit is None:
        return None
    if homes is None:
        raise InputError(
            "a limit or a price on moves needs an initial partition and the method compact"
        )
    priced = Migration(homes, float(price))
    return (
        priced
        if limit is None
        else replace(priced, limit=min(whole_number(limit, "max_moves"), len(homes)))
    )
