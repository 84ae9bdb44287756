"""Map a graph onto a machine, and refine anyone's mapping."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

from numpy.typing import ArrayLike

from partmap.api.options import (
    Backends,
    Imbalance,
    MappingOptions,
    options_of,
    problem_of,
    shows_shared_options,
    switch_of,
)
from partmap.api.pipeline import solve
from partmap.errors import InputError
from partmap.machine import Machine, as_machine
from partmap.result import Result


@shows_shared_options
def map_graph(
    graph: Any,
    machine: Machine | str,
    preset: str | None = None,
    imbalance: Imbalance = 0.03,
    threads: int | None = None,
    seed: int = 0,
    *,
    initial: ArrayLike | None = None,
    method: str | None = None,
    parallel_backend: Backends = None,
    scheduler: str = "queue",
    adaptive: bool = True,
    refine: bool | None = None,
    options: Mapping[str, Any] | None = None,
    repair: bool = True,
    **shared: Unpack[MappingOptions],
) -> Result:
    """Give each vertex a PE, so that loads are balanced and the cost J is low.

    The default preset is ``"eco"`` (``"fast"`` for som), unless a backend is named: then each split
    is one run of that backend, as in the multisection paper.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
        Vertex weights are work, and edge weights are communication.
    machine : Machine or str
        The PEs and their distances. Text such as ``"4:8:6"`` stands for that hierarchy.
    **shared
    initial : array_like, optional
        The old mapping, to go on from as `refine` does.
    method : {"multisection", "placement", "core-tree", "som", "block", "hash"}, optional
        By default multisection on a tree, and placement on other machines.
    parallel_backend : str or sequence of str, optional
        What a split runs in place of `backend` when it has several threads.
    scheduler : {"queue", "naive", "layer", "nb_layer"}
        How the threads are spread over the splits.
    adaptive : bool
        If false, every split gets all of ε, and the final repair removes the excess.
    refine : bool, optional
        Whether to refine against J at the end. By default the method and the preset decide.
    options : mapping, optional
        The method's own: ``tree_volume`` for core-tree, ``multilevel`` and ``steps`` for som.
    repair : bool
        If false, each split of a multisection stays as its backend made it, balanced or not. That
        needs a tree, a `backend` and no preset.

    Returns
    -------
    Result
        Its `assignment` is the PE of each vertex, and its `cost` is J.

    See Also
    --------
    Machine : Describe a machine by its shape.
    cluster : Describe the nodes of a real job.
    refine : Improve or rebalance a mapping that you already have.
    partmap.mpi.map_graph : Map a graph that is spread over MPI ranks.

    References
    ----------
    Multisection: Schulz and Woydt, "Shared-Memory Hierarchical Process Mapping", ACDA 2025,
    arXiv 2504.01726.

    Core trees: Gan et al., "YH-Light: Yielding Hierarchy-aware Partitioner for Large-scale Graph
    Processing".

    Self-organizing maps: Gürsoy and Atun, "Neighbourhood Preserving Load Balancing: A
    Self-Organizing Approach", Euro-Par 2000.

    Examples
    --------
    On two nodes of two cores, a grid of 8 by 8 vertices falls into quarters. Eight edges lie
    between nodes and eight more between cores, so J is 2 × (8 × 10 + 8 × 1).

    >>> import partmap as pm
    >>> machine = pm.Machine.hierarchy([2, 2], distances=[1, 10])
    >>> result = pm.map_graph(pm.generate.grid([8, 8]), machine, preset="fast")
    >>> print(f"{result.cost:g}", result.loads)
    176 [16 16 16 16]
    """
    given = options_of(shared, preset=preset, imbalance=imbalance, threads=threads, seed=seed)
    given |= {"method": method, "parallel_backend": parallel_backend, "scheduler": scheduler}
    given |= {"repair": switch_of(repair, "repair")}
    given |= {"adaptive": adaptive, "refine": refine, "options": dict(options or {})}
    return solve(lambda: problem_of(given, graph, as_machine(machine), initial=initial), given)


@shows_shared_options
def refine(
    graph: Any,
    assignment: ArrayLike,
    machine: Machine | str,
    preset: str = "eco",
    imbalance: Imbalance = 0.03,
    threads: int | None = None,
    seed: int = 0,
    **shared: Unpack[MappingOptions],
) -> Result:
    """Lower the cost J of a given mapping.

    A mapping that is balanced and keeps the rules never comes back costlier. Any other is repaired
    first, which may cost more than refinement wins back. With a backend, the mapping is crossed
    with a fresh one from that backend. With `migration` or `steps`, it is rebalanced so that little
    data moves.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
        Vertex weights are work, and edge weights are communication.
    assignment : array_like
        The PE of each vertex. It is not changed.
    machine : Machine or str
        The PEs and their distances. Text such as ``"4:8:6"`` stands for that hierarchy.
    **shared

    Returns
    -------
    Result
        Its `assignment` is the PE of each vertex, and its `cost` is J.

    See Also
    --------
    map_graph : Make a mapping from nothing.
    repartition : Change the number of blocks with the fewest messages.

    References
    ----------
    Rebalancing ties each vertex to its old block, as in Catalyurek et al., IPDPS 2007.

    Examples
    --------
    Dealing out the vertices in turn is balanced, but costly.

    >>> import numpy as np
    >>> import partmap as pm
    >>> grid, machine = pm.generate.grid([8, 8]), pm.Machine.hierarchy("2:2", "1:10")
    >>> dealt = np.arange(64) % 4
    >>> better = pm.refine(grid, dealt, machine, preset="fast")
    >>> better.cost < pm.evaluate(grid, dealt, machine).cost / 2
    True

    With a price on migration, a mapping that is already good stays where it is.

    >>> pm.refine(grid, better.assignment, machine, "fast", migration=1).migration_volume
    0
    """
    if assignment is None:
        raise InputError("refine needs an assignment; map_graph makes one")
    given = options_of(shared, preset=preset, imbalance=imbalance, threads=threads, seed=seed)
    return solve(
        lambda: problem_of(given, graph, as_machine(machine), assignment=assignment), given
    )
