"""Cut, cost and communication volume."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap import exact
from partmap.balance import Balance, balances_of
from partmap.checks import MAX_PES, Array, block_array, share_array, whole_number
from partmap.errors import InputError
from partmap.graph import Graph, as_graph, recordings_of
from partmap.halo import ALONE, Halo
from partmap.machine import Machine, Tree, as_machine, default_order
from partmap.result import Result
from partmap.step import TYPICAL, Step, as_step


def evaluate(
    graph: Any,
    assignment: ArrayLike,
    machine: Machine | None = None,
    *,
    k: int | None = None,
    imbalance: float | Sequence[float] = 0.03,
    target_weights: ArrayLike | None = None,
    balance: str = "weight",
    step: Step | None = None,
) -> Result:
    """Score any partition or mapping.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    assignment : array_like
        The 0-based block or PE of each vertex.
    machine : Machine, optional
        Gives the cost J and the blocks' shares.
    k : int, optional
        Without a machine, the number of blocks. By default the largest block plus one.
    imbalance : float or sequence of float
        The ε that `Result.balanced` is judged by, or one for each vertex weight.
    target_weights : array_like, optional
        Each block's share, if not equal or the machine's speeds.
    balance : {"weight", "degree"}
        Whether a block's load is its vertices' weights or their numbers of edges.
    step : Step, optional
        What a step of the program costs, for `Result.step_time`. By default, typical figures.

    Returns
    -------
    Result

    See Also
    --------
    Result : What each figure means.
    read_assignment : Read another partitioner's file.
    predict : Score a partition by a cost model.

    References
    ----------
    J is the communication cost of process mapping, as in:

    Schulz and Woydt, "Shared-Memory Hierarchical Process Mapping", ACDA 2025, arXiv 2504.01726.

    Examples
    --------
    A path of four vertices lies on two nodes of two cores. Its middle edge joins the nodes.

    >>> import partmap as pm
    >>> path = pm.Graph.from_edges([(0, 1), (1, 2), (2, 3)])
    >>> result = pm.evaluate(path, [0, 1, 2, 3], pm.Machine.hierarchy("2:2", "1:10"))
    >>> print(result.cut, f"{result.cost:g}", result.balanced)
    3 24 True
    """
    graph = as_graph(graph)
    if machine is not None:
        machine = as_machine(machine)
        if k not in (None, machine.num_pes):
            raise InputError(f"k is {k}, but the machine has {machine.num_pes} PEs")
        k = machine.num_pes
        target_weights = machine.speeds if target_weights is None else target_weights
    elif k is None and target_weights is not None:
        k = np.size(target_weights)
    stop = MAX_PES if k is None else whole_number(k, "k", 1, MAX_PES)
    blocks = block_array(assignment, "assignment", graph.num_vertices, stop)
    shares = block_shares(k or int(blocks.max(initial=0)) + 1, target_weights)
    terms = balances_of(graph, balance, shares, imbalance), machine, as_step(step)
    result = score(graph, blocks, *terms)
    if machine is None or not (recordings_of(graph) or graph.num_vertices <= machine.num_pes):
        return result
    return beside(result, score(graph, default_order(machine, graph.num_vertices), *terms))


def beside(result: Result, default: Result) -> Result:
    """With the figures of a launcher's default order."""
    return replace(result, default_order_cost=default.cost, default_order_time=default.step_time)


def block_shares(k: int, target_weights: ArrayLike | None) -> Array:
    k = whole_number(k, "the number of blocks", 1, MAX_PES)
    if target_weights is None:
        return np.ones(k)
    return share_array(target_weights, "target_weights", k, zero=True)


def score(
    graph: Graph,
    blocks: Array,
    balances: Sequence[Balance],
    machine: Machine | None = None,
    step: Step | None = TYPICAL,
    counts_pieces: bool = True,
    halo: Halo = ALONE,
) -> Result:
    """Without a `step`, its time is not predicted."""
    from partmap.metrics.bottleneck import step_fields  # they load Numba
    from partmap.metrics.contacts import contacts_of
    from partmap.metrics.pieces import named_pieces
    from partmap.metrics.run_time import run_fields
    from partmap.metrics.step_model import StepModel

    k = balances[0].k
    here, there, weights, sizes = contacts = contacts_of(graph, blocks, graph.vertex_sizes, k, halo)
    once, volumes = here < there, exact.totals_by(here, sizes, k)
    weights, cost, level_cuts, volume_cost = weights[once], None, None, None
    if machine is not None:
        half, level_cuts = _priced(machine, here[once], there[once], weights)
        cost, volume_cost = 2 * half, _priced(machine, here, there, sizes)[0]
    loads, imbalances, fits = zip(*(bound.measure(blocks) for bound in balances), strict=True)
    counts = halo.sum(np.bincount(halo.own(blocks), minlength=k))
    timing = {}
    if step is not None:
        model = StepModel.of(machine or Machine.hierarchy([k]), step, graph, halo)
        messages, is_order = model.messages(contacts), counts.max() == 1 == counts.min()
        del contacts, here, there, once, sizes  # the prediction needs the memory
        if model.is_run:
            timing = run_fields(graph, model, step, blocks)
        else:
            timing = step_fields(model, loads[0], messages, is_order)
    return Result(
        **timing,
        assignment=blocks,
        num_vertices=int(counts.sum()),
        num_edges=halo.sum(int(halo.own(graph.xadj)[-1])) // 2,
        num_blocks=k,
        balanced=all(fits),
        imbalance=max(imbalances),
        imbalances=imbalances,
        pieces=named_pieces(graph, blocks, halo)[0] if counts_pieces else None,
        empty_blocks=k - int(np.count_nonzero(counts)),
        lightest_block=balances[0].lightest(loads[0]),
        cut=exact.total(weights),
        cost=cost,
        level_cuts=level_cuts,
        total_volume=exact.total(volumes),
        max_volume=exact.total(volumes[[volumes.argmax()]]),
        volume_cost=volume_cost,
        loads=np.column_stack(loads)
        if len(loads) > 1 and graph.vertex_weights.ndim > 1
        else loads[0],
    )


def _priced(
    machine: Machine, here: Array, there: Array, weights: Array
) -> tuple[float, tuple[float, ...] | None]:
    """Weight times distance, and on a tree the weight that crosses each level."""
    if not isinstance(machine, Tree):
        return exact.weighted_total(weights, machine.distance(here, there)), None
    at_level = exact.totals_by(machine.common_level(here, there), weights, machine.num_levels)
    crossing = tuple(exact.total(at_level[i:]) for i in range(machine.num_levels))
    if machine.gpus is not None:  # their links differ within a level
        return exact.weighted_total(weights, machine.distance(here, there)), crossing
    return exact.weighted_total(at_level, machine.distances), crossing
