"""Cut, cost and communication volume."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import MAX_PES, Array, block_array, share_array, whole_number
from partmap.errors import InputError
from partmap.graph import Graph, as_graph
from partmap.machine import Machine, Tree, as_machine
from partmap.metrics import exact
from partmap.metrics.balance import Balance, weights_to_balance
from partmap.result import Result


def evaluate(
    graph: Any,
    assignment: ArrayLike,
    machine: Machine | None = None,
    *,
    k: int | None = None,
    imbalance: float = 0.03,
    target_weights: ArrayLike | None = None,
    balance: str = "weight",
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
    imbalance : float
        The ε that `Result.balanced` is judged by.
    target_weights : array_like, optional
        Each block's share, if not equal or the machine's speeds.
    balance : {"weight", "degree"}
        Whether a block's load is its vertices' weights or their numbers of edges.

    Returns
    -------
    Result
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
    bound = Balance(weights_to_balance(graph, balance), shares, imbalance)
    return score(graph, blocks, bound, machine)


def block_shares(k: int, target_weights: ArrayLike | None) -> Array:
    k = whole_number(k, "the number of blocks", 1, MAX_PES)
    if target_weights is None:
        return np.ones(k)
    return share_array(target_weights, "target_weights", k, zero=True)


def cut_arcs(graph: Graph, blocks: Array) -> tuple[Array, Array]:
    """The positions in `adjncy` of the arcs between blocks, and the vertices they leave."""
    arcs = np.flatnonzero(np.repeat(blocks, graph.degrees) != blocks[graph.adjncy])
    return arcs, np.searchsorted(graph.xadj, arcs, side="right") - 1


def score(graph: Graph, blocks: Array, balance: Balance, machine: Machine | None = None) -> Result:
    from partmap.kernels.graphs.borders import border_of  # only now, because it loads Numba

    arcs, here, there, reach = border_of(graph, blocks, balance.k)
    volumes = exact.totals_by(blocks, exact.product(graph.vertex_sizes, reach), balance.k)
    weights, cost, level_cuts = graph.edge_weights[arcs], None, None
    if isinstance(machine, Tree):
        at_level = exact.totals_by(machine.common_level(here, there), weights, machine.num_levels)
        cost = 2 * exact.weighted_total(at_level, machine.distances)
        level_cuts = tuple(exact.total(at_level[i:]) for i in range(machine.num_levels))
    elif machine is not None:
        cost = 2 * exact.weighted_total(weights, machine.distance(here, there))
    loads, imbalance, balanced = balance.measure(blocks)
    return Result(
        assignment=blocks,
        num_vertices=graph.num_vertices,
        num_edges=graph.num_edges,
        num_blocks=balance.k,
        balanced=balanced,
        imbalance=imbalance,
        cut=exact.total(weights),
        cost=cost,
        level_cuts=level_cuts,
        total_volume=exact.total(volumes),
        max_volume=exact.total(volumes[[volumes.argmax()]]),
        loads=loads,
    )
