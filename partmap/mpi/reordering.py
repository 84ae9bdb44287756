"""Renumber the ranks of a running MPI program."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import Array, id_array, number_array, one_of, weight_array
from partmap.errors import BackendError, InputError, PartmapError, import_extra
from partmap.graph.derived import from_messages
from partmap.machine import Machine, Tree
from partmap.step import Step, as_step

_HOSTS_APART = 10  # where two domains of one host are 1 apart


class _Report(NamedTuple):
    leader: int  # the first rank of its host
    node: str
    neighbours: Array
    weights: Array


def reorder(
    comm: Any,
    neighbours: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    node: Hashable | None = None,
    preset: str = "eco",
    seed: int = 0,
    objective: str = "cut",
    step: Step | None = None,
) -> Any:
    """Return a communicator in which ranks with heavy traffic share a node. It is collective.

    As with ``MPI_Dist_graph_create``, processes stay where they are and swap roles: the one with
    rank r in the new communicator should do the work of rank r in the old. Under the default
    objective, neither the traffic between hosts nor that between the domains of `node` ever grows.
    An error on any rank is raised on all.

    Parameters
    ----------
    comm : mpi4py.MPI.Intracomm
    neighbours : array_like
        The ranks that this one sends to. ``MPI.PROC_NULL`` is skipped, and so is its weight.
    weights : array_like, optional
        How much it sends to each. By default 1.
    node : hashable, optional
        This process's domain within its host, such as its socket. By default the whole host: the
        ranks that share memory.
    preset, seed
        As for `partmap.map_graph`. Rank 0's count, as do its next two.
    objective : {"cut", "time"}
        Lower the traffic between nodes in all, or the predicted time of a step on typical hardware,
        which the busiest node decides.
    step : Step, optional
        For that prediction. By default a weight is a byte.

    Returns
    -------
    mpi4py.MPI.Intracomm
    """
    mpi = import_extra("mpi4py.MPI", "mpi")
    shared = comm.Split_type(mpi.COMM_TYPE_SHARED)
    leader = shared.bcast(comm.rank)
    shared.Free()
    place = leader, node
    reports = comm.gather(
        _guarded(comm.rank, _report, comm.size, neighbours, weights, place, mpi.PROC_NULL)
    )
    roles = None
    if comm.rank == 0:
        errors = [report for report in reports if isinstance(report, PartmapError)]
        roles = errors[0] if errors else _guarded(0, _roles, reports, preset, seed, objective, step)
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
    size: int, neighbours: ArrayLike, weights: ArrayLike | None, place: tuple[int, Any], null: int
) -> _Report:
    given = number_array(neighbours, "neighbours")
    is_real = given != null
    ranks = id_array(np.where(is_real, given, 0), "neighbours", size)
    sizes = weight_array(np.ones(len(ranks)) if weights is None else weights, "weights", len(ranks))
    if sizes.ndim != 1:
        raise InputError(f"weights must have one dimension, not shape {sizes.shape}")
    host, node = place
    label = repr(node.item() if isinstance(node, np.generic) else node)
    return _Report(host, label, ranks[is_real], sizes[is_real])


def _roles(
    reports: list[_Report], preset: str, seed: int, objective: str, step: Step | None
) -> Array:
    """The new rank of each process."""
    from partmap.api.mapping import map_graph
    from partmap.metrics.quality import evaluate

    by_time, step = one_of(objective, "objective", ("cut", "time")) == "time", as_step(step)
    leaders, labels, neighbours, weights = zip(*reports, strict=True)
    hosts, roles = np.array(leaders), np.arange(len(reports))
    keys = hosts * len(roles) + np.unique(labels, return_inverse=True)[1]
    _, firsts, nodes, sizes = np.unique(keys, True, True, True)
    if len(sizes) in (1, len(roles)) and len(set(leaders)) in (1, len(roles)):
        return roles
    by_host = np.split(sizes, np.flatnonzero(np.diff(hosts[firsts])) + 1)
    if len(by_host) in (1, len(sizes)):
        machine = Machine.tree(sizes, [0, 1])
    else:
        machine = Machine.tree(by_host, [0, 1, _HOSTS_APART])
    # With each rank numbered as its PE, the order they have is the one that is never lost to.
    processes = np.argsort(nodes, kind="stable")
    pes = np.argsort(processes)
    senders = np.repeat(roles, list(map(len, neighbours)))
    receivers, amounts = np.concatenate(neighbours), np.concatenate(weights)
    graph = from_messages(len(pes), pes[senders], pes[receivers], amounts)
    if by_time:
        machine = Tree(
            machine.firsts, machine.distances, None, [f"rank{h}" for h in hosts[processes]]
        )
    step = Step(step.seconds, step.bytes, sends="edges")
    result = map_graph(
        graph, machine, preset, 0, seed=seed, reproducible=True, objective=objective, step=step
    )
    players = processes[result.assignment[pes]]

    def crossing(domains: Array) -> float:
        return amounts[domains[senders] != domains[receivers]].sum(dtype=np.float64)

    grows = any(crossing(level[players]) > crossing(level) for level in (hosts, nodes))
    gains = result.cost != result.default_order_cost and not grows
    if by_time:
        gains = result.step_time != evaluate(graph, roles, machine, step=step).step_time
    if gains:
        wanted = nodes[players]
        movers = np.flatnonzero(wanted != nodes)  # the rest keep their ranks
        roles[movers[np.argsort(nodes[movers])]] = movers[np.argsort(wanted[movers])]
    return roles
