"""Put a job's machine together: switches over nodes over cores."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from partmap.checks import MAX_LEVELS, MAX_PES, Array, whole_number
from partmap.clusters import hosts as host_lists
from partmap.clusters.hwloc import Node, read_node
from partmap.clusters.slurm import Layers, read_layers
from partmap.errors import InputError
from partmap.graph.arcs import run_starts
from partmap.io.text.source import PathLike, Source
from partmap.machine import Tree


def cluster(
    *,
    hwloc: PathLike | None = None,
    slurm_topology: PathLike | None = None,
    hosts: str | Sequence[str] | None = None,
    cores_per_node: int | None = None,
    hardware_threads: bool = False,
    distances: str | Sequence[float] | None = None,
) -> Tree:
    """Describe real nodes and the network between them. Levels with one child collapse.

    Parameters
    ----------
    hwloc : path, optional
        A node's XML, from ``lstopo --of xml``. All nodes are taken to be alike.
    slurm_topology : path, optional
        Slurm's topology.conf. Without it, all hosts are on one switch.
    hosts : str or sequence of str, optional
        The job's hosts, such as ``"node[01-04]"``. With a topology or `cores_per_node` they
        default to those of the Slurm job, or else to all in the topology.
    cores_per_node : int, optional
        In place of `hwloc`. With neither, each node is one PE.
    hardware_threads : bool
        Make each hardware thread a PE, and not each core.
    distances : str or sequence of float, optional
        One for each level that is left, innermost first. By default 1, 10, 100, ...

    Returns
    -------
    Machine
        A tree that knows each PE's host and core.
    """
    node = _node(hwloc, cores_per_node, hardware_threads)
    if hosts is None and (slurm_topology is not None or cores_per_node is not None):
        hosts = os.environ.get("SLURM_JOB_NODELIST") or os.environ.get("SLURM_NODELIST") or None
    if hosts is None and slurm_topology is None:
        if hwloc is None:
            raise InputError("name the hosts, an hwloc file or a Slurm topology")
        hosts = [node.host or "localhost"]
    listed = None if hosts is None else host_lists.job_hosts(hosts)
    layers = [[listed or []]] if slurm_topology is None else read_layers(Source(slurm_topology))
    names, switches = _switch_domains(layers)
    listed = listed or list(names)
    for name in (name for name in listed if name not in names):
        raise InputError(f"{slurm_topology}: the job's host {name} is not in this topology")
    whole_number(len(listed) * node.num_pes, "the number of PEs", 1, MAX_PES)
    chosen = np.array([names[name] for name in listed])
    chosen = chosen[np.lexsort([domains[chosen] for domains in [np.arange(len(names)), *switches]])]
    inner = [np.tile(run_starts(domains), len(chosen)) for domains in node.domains]
    first_core = np.arange(node.num_pes) == 0
    outer = [np.outer(run_starts(d[chosen]), first_core).ravel() for d in switches]
    starts = [*inner, np.tile(first_core, len(chosen)), *outer]
    every = list(names)
    pe_hosts = [every[i] for i in chosen for _ in range(node.num_pes)]
    slots = np.tile(np.arange(node.num_pes), len(chosen))
    return Tree(_collapsed(starts), distances, None, pe_hosts, slots, listed)


def with_hosts(machine: Tree, hosts: str | Sequence[str]) -> Tree:
    """Name the domains of the level that has as many as there are `hosts`."""
    names = host_lists.job_hosts(hosts)
    levels = [*machine.firsts, np.arange(machine.num_pes + 1)]
    for firsts in levels:
        if len(firsts) - 1 == len(names):
            owners = np.repeat(np.arange(len(names)), np.diff(firsts))
            slots = np.arange(machine.num_pes) - firsts[owners]
            pe_hosts = [names[owner] for owner in owners]
            return Tree(machine.firsts, machine.distances, machine.speeds, pe_hosts, slots)
    counts = ", ".join(map(str, sorted({len(firsts) - 1 for firsts in levels})))
    raise InputError(f"{len(names)} hosts fit no level of the machine, which would need {counts}")


def _node(hwloc: PathLike | None, cores: int | None, hardware_threads: bool) -> Node:
    if hwloc is not None and cores is not None:
        raise InputError("give either an hwloc file or the cores per node, not both")
    if hwloc is not None:
        return read_node(Source(hwloc), hardware_threads)
    if hardware_threads:
        raise InputError("hardware threads are known only from an hwloc file")
    return Node([], 1 if cores is None else whole_number(cores, "cores per node", 1, MAX_PES))


def _switch_domains(layers: Layers) -> tuple[dict[str, int], list[Array]]:
    """Number the hosts, and give each a domain on each level. Switches that share hosts merge."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    names = {name: i for i, name in enumerate(dict.fromkeys(h for g in layers[0] for h in g))}
    links, domains = [], []
    for layer in layers:
        links += [(names[group[0]], names[host]) for group in layer for host in group]
        ends = tuple(np.array(links, np.int64).reshape(-1, 2).T)
        joined = coo_array((np.ones(len(links)), ends), shape=(len(names),) * 2)
        domains.append(connected_components(joined, directed=False)[1])
    return names, domains


def _collapsed(starts: list[Array]) -> list[Array]:
    """The levels that join something, from marks at the first PE of each domain."""
    k = len(starts[0])
    levels, below = [], np.ones(k, np.bool_)
    for marks in [*starts, np.arange(k) == 0]:
        marks = marks & below
        marks[0] = True
        if marks.sum() < below.sum():
            levels.append(np.append(np.flatnonzero(marks), k))
        below = marks
    whole_number(len(levels), "the depth of the machine", 0, MAX_LEVELS)
    return levels or [np.array([0, 1])]
