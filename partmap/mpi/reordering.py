"""Renumber the ranks of a running MPI program."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import Array, id_array, weight_array
from partmap.errors import BackendError, InputError, PartmapError, import_extra
from partmap.graph.derived import from_messages
from partmap.machine import Machine


def reorder(
    comm: Any,
    neighbours: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    node: Hashable | None = None,
    preset: str = "eco",
    seed: int = 0,
) -> Any:
    """Return a communicator in which ranks with heavy traffic share a node. It is collective.

    As with ``MPI_Dist_graph_create``, processes stay where they are and swap roles: the one with
    rank r in the new communicator should do the work of rank r in the old. Traffic between nodes
    never grows. An error on any rank is raised on all.

    Parameters
    ----------
    comm : mpi4py.MPI.Intracomm
    neighbours : array_like
        The ranks that this one sends to.
    weights : array_like, optional
        How much it sends to each. By default 1.
    node : hashable, optional
        This process's domain, such as its socket. By default the ranks that share memory.
    preset, seed
        As for `partmap.map_graph`. Rank 0's count.

    Returns
    -------
    mpi4py.MPI.Intracomm
    """
    mpi = import_extra("mpi4py.MPI", "mpi")
    shared = comm.Split_type(mpi.COMM_TYPE_SHARED)
    leader = shared.bcast(comm.rank)
    shared.Free()
    reports = comm.gather(
        _guarded(comm.rank, _report, comm.size, neighbours, weights, node, leader)
    )
    roles = None
    if comm.rank == 0:
        errors = [report for report in reports if isinstance(report, PartmapError)]
        roles = errors[0] if errors else _guarded(0, _roles, reports, preset, seed)
    roles = comm.bcast(roles)
    if isinstance(roles, PartmapError):
        raise roles
    return comm.Split(0, int(roles[comm.rank]))


def _guarded(rank: int, function: Any, *arguments: Any) -> Any:
    """Return an error as a value, since raising it here would leave the other ranks waiting."""
    try:
        return function(*arguments)
    except Exception as error:
        kind = InputError if isinstance(error, InputError) else BackendError
        return kind(f"on rank {rank}: {error}")


def _report(
    size: int, neighbours: ArrayLike, weights: ArrayLike | None, node: Any, leader: int
) -> tuple[str, Array, Array]:
    ranks = id_array(neighbours, "neighbours", size)
    sizes = weight_array(np.ones(len(ranks)) if weights is None else weights, "weights", len(ranks))
    if sizes.ndim != 1:
        raise InputError(f"weights must have one dimension, not shape {sizes.shape}")
    return f"leader {leader}" if node is None else repr(node), ranks, sizes


def _roles(reports: list[tuple[str, Array, Array]], preset: str, seed: int) -> Array:
    """The new rank of each process."""
    from partmap.api.mapping import map_graph

    names, neighbours, weights = zip(*reports, strict=True)
    _, nodes, sizes = np.unique(names, return_inverse=True, return_counts=True)
    roles = np.arange(len(nodes))
    if len(sizes) in (1, len(nodes)):
        return roles
    # With each rank numbered as its PE, the order they have is the one that is never lost to.
    processes = np.argsort(nodes, kind="stable")
    pes = np.argsort(processes)
    senders = np.repeat(pes, list(map(len, neighbours)))
    graph = from_messages(
        len(pes), senders, pes[np.concatenate(neighbours)], np.concatenate(weights)
    )
    result = map_graph(graph, Machine.tree(sizes, [0, 1]), preset, 0, seed=seed, reproducible=True)
    if result.cost != result.default_order_cost:
        wanted = nodes[processes[result.assignment[pes]]]
        movers = np.flatnonzero(wanted != nodes)  # the rest keep their ranks
        roles[movers[np.argsort(nodes[movers])]] = movers[np.argsort(wanted[movers])]
    return roles
