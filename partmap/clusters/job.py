"""Put a job's machine together: switches over nodes over cores."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import MAX_LEVELS, MAX_PES, Array, read_only, share_array, whole_number
from partmap.clusters import schedulers, slurm_job
from partmap.clusters.allocation import Allocation
from partmap.clusters.cores import Node, Seats
from partmap.clusters.network import Network
from partmap.clusters.node_files import HostList, Hosts, host_list
from partmap.clusters.seating import Seating, gpus_of
from partmap.clusters.slurm import read_network
from partmap.errors import InputError, warn
from partmap.graph.arcs import run_starts
from partmap.hardware import Hardware
from partmap.io.text.source import PathLike, Source
from partmap.machine import Tree, changed
from partmap.units import Figure, Figures


def cluster(
    *,
    hwloc: PathLike | None = None,
    slurm_topology: PathLike | None = None,
    hosts: Hosts | None = None,
    cores_per_node: int | None = None,
    hardware_threads: bool = False,
    distances: str | Sequence[float] | None = None,
    cores_per_rank: int | None = None,
    core_speeds: ArrayLike | None = None,
    bandwidths: Figures | None = None,
    latencies: Figures | None = None,
    overhead: Figure | None = None,
    ranks_per_gpu: int | None = None,
    gpus: PathLike | None = None,
    gpu_links: PathLike | None = None,
    reserved_cores: str | Sequence[int] | None = None,
    ranks_per_node: int | None = None,
    spread: bool = False,
) -> Tree:
    """Describe real nodes and the network between them. Levels with one child collapse.

    Inside a job of Slurm, PBS, LSF or Flux no argument is needed: each task of the job is a PE.
    The arguments add detail, and never give one of its nodes more PEs than it has tasks. Under
    PBS, LSF and Flux, `hosts` takes the job's place.

    Parameters
    ----------
    hwloc : path, optional
        A node's XML, from ``lstopo --of xml``. All nodes are taken to be alike.
    slurm_topology : path, optional
        Slurm's topology.conf or topology.yaml, or the output of ``scontrol show topology``.
        Without it, a Slurm job asks scontrol; failing that, all hosts are on one switch.
    hosts : str, sequence of str, or path, optional
        Such as ``"node[01-04]"``, or a node file. If hosts are repeated or counted, as in
        ``"n1:4,n2:2"``, each of their slots is a PE. By default those of the job, or else all in
        the topology.
    cores_per_node : int, optional
        In place of `hwloc`. With neither and outside a job, each node is one PE.
    hardware_threads : bool
        Count hardware threads, and not cores.
    distances : str or sequence of float, optional
        One for each level that is left, innermost first. By default 1, 10, 100, ...
    cores_per_rank : int, optional
        A PE is a set of this many cores, within one socket where that can be. By default the
        job's CPUs per task, or else 1.
    core_speeds : array_like, optional
        One positive number for each core of a node. A PE has the mean of its cores.
    bandwidths, latencies, overhead
        As for `Machine.hierarchy`, with one figure for each level that is left.
    ranks_per_gpu : int, optional
        Make each PE a share of one GPU, with cores near it. By default it gets as many as it can.
    gpus : path, optional
        The output of ``nvidia-smi topo -m``, in place of any devices that `hwloc` has.
    gpu_links : path, optional
        A table with rows such as ``0 1 200GB/s``, which give or correct the links between GPUs.
    reserved_cores : str or sequence of int, optional
        Cores that no PE gets, such as ``"0,8-9"``. They are numbered as ``lstopo`` does with L#.
    ranks_per_node : int, optional
        The most PEs of a node.
    spread : bool
        Deal a node's PEs out over its sockets and memory domains, where they do not fill it.

    Returns
    -------
    Machine
        A tree that knows each PE's host and cores, and in ``gpus`` the number of its GPU.

    See Also
    --------
    Machine : Describe a machine by its shape alone.
    write_hostfile : Make a launcher start each rank on its mapped node.
    write_rankfile : Make Open MPI bind each rank to its mapped cores.

    References
    ----------
    The inputs are those of hwloc's manual page lstopo(1), and Slurm's topology.conf(5).

    Examples
    --------
    Four nodes of 16 cores have room for 32 ranks of two cores each.

    >>> import partmap as pm
    >>> machine = pm.cluster(hosts="node[1-4]", cores_per_node=16, cores_per_rank=2)
    >>> machine.num_pes, machine.hosts[8]
    (32, 'node2')
    """
    site = Site(
        hwloc=hwloc,
        slurm_topology=slurm_topology,
        hosts=hosts,
        cores_per_node=cores_per_node,
        hardware_threads=hardware_threads,
        cores_per_rank=cores_per_rank,
        core_speeds=core_speeds,
        ranks_per_gpu=ranks_per_gpu,
        gpus=gpus,
        gpu_links=gpu_links,
        reserved_cores=reserved_cores,
        ranks_per_node=ranks_per_node,
        spread=spread,
    )
    return changed(site.machine(distances), None, None, bandwidths, latencies, overhead)


@dataclass
class Site(Seating):
    """The arguments of `cluster`, and what only the command and the readers know."""

    slurm_topology: PathLike | None = None
    hosts: Hosts | None = None
    core_speeds: ArrayLike | None = None
    has_speeds: bool = False  # the caller will give each PE its own
    in_job: bool = True
    # Where no switches are named, it finds each host's group on each level of them.
    find_switches: Callable[[list[str]], list[Array]] | None = None

    def machine(self, distances: str | Sequence[float] | None = None) -> Tree:
        given = None if self.hosts is None else host_list(self.hosts)
        job = self._job(given)
        given = given.spelled(job.hosts) if given and job else given
        has_gpus = job and job.scheduler == "Slurm" and self.ranks_per_gpu is not None
        job_gpus = slurm_job.job_gpus(job) if job and has_gpus else {}
        node = self.node(job, job_gpus)
        listed, network = self._network(
            list(given.slots) if given else job and job.hosts, job, node
        )
        tasks = _tasks(listed, given, job, self.ranks_per_node)
        rooms = self.seats(listed, tasks, job, node, job_gpus)
        # The topology's order, not the job's, numbers the PEs.
        known = set(listed)
        hosts = [host for host in network.hosts() if host in known] or listed
        switches = network.domains(hosts)
        if self.find_switches and not network.units:
            switches = self.find_switches(hosts)
        order = np.lexsort([np.arange(len(hosts)), *switches])
        hosts = [hosts[i] for i in order]
        levels = _levels([rooms[host] for host in hosts], [level[order] for level in switches])
        cores = np.concatenate([rooms[host].cores for host in hosts])
        pe_hosts = [host for host in hosts for _ in range(len(rooms[host].cores))]
        filled = slurm_job.filling_order(listed) if job and job.scheduler == "Slurm" else listed
        tree = Tree(levels, distances, self._speeds(node, cores), pe_hosts, cores[:, 0], filled)
        tree.set_cores(cores, self.hardware_threads, node is not None or bool(tasks))
        tree.hardware = node.hardware if node else Hardware()
        if self.ranks_per_gpu is not None:
            tree.gpus = read_only(np.array([gpu for host in hosts for gpu in rooms[host].gpus]))
            tree.job_gpus = {
                host: tuple(gpu.number for gpu in gpus_of(node, host, job_gpus[host]))
                for host in hosts
                if node and host in job_gpus
            }
        tree.origin, tree.is_allotted = self._origin(listed, given, job, network), job is not None
        return tree

    def _job(self, given: HostList | None) -> Allocation | None:
        # Only Slurm limits named hosts. A PBS job often has one slot a node, for many ranks.
        if not self.in_job or (given and not schedulers.in_slurm_job(given.slots)):
            return None
        return schedulers.current()

    def _network(
        self, hosts: list[str] | None, job: Allocation | None, node: Node | None
    ) -> tuple[list[str], Network]:
        is_slurm = job is not None and job.scheduler == "Slurm"
        if self.slurm_topology is not None:
            name = slurm_job.partition_topology() if is_slurm else None
            network = read_network(Source(self.slurm_topology), name).spelled(hosts or [])
            known = set(network.hosts())
            for host in (host for host in hosts or () if network.units and host not in known):
                raise InputError(f"{network.name}: the job's host {host} is not in this topology")
            if not (hosts or known):
                raise InputError(f"{network.name}: this topology has no nodes; name the hosts")
            return hosts or network.hosts(), network
        if hosts:
            asked = slurm_job.ask_network(hosts) if is_slurm and len(hosts) > 1 else None
            return hosts, asked or Network()
        if node is None or (self.hwloc or self.gpus) is None:
            raise InputError("outside a job, name the hosts, an hwloc file or a topology")
        return [node.host or "localhost"], Network()

    def _speeds(self, node: Node | None, cores: Array) -> Array | None:
        if self.core_speeds is not None:
            if node is None:
                raise InputError("core speeds need an hwloc file or the cores per node")
            return share_array(self.core_speeds, "core speeds", node.num_cores)[cores].mean(axis=1)
        if node and len(node.kinds) > 1 and not self.has_speeds:
            warn(
                f"{self.hwloc}: its cores are of unequal kinds: {'; '.join(node.kinds)}. They "
                f"count as equally fast, unless --core-speeds (core_speeds=) gives all "
                f"{node.num_cores} a speed"
            )
        return None

    def _origin(
        self, hosts: list[str], given: HostList | None, job: Allocation | None, network: Network
    ) -> str:
        parts = [f"{len(hosts):,} host{'s' * (len(hosts) != 1)}"]
        if given and given.file:
            parts[0] += f" from {given.file}"
        if job:
            parts[0] = f"{job.name}, {parts[0]}"
        if self.hwloc is not None:
            parts.append(f"cores from {self.hwloc}")
        elif self.cores_per_node is not None:
            parts.append(f"{self.cores_per_node} cores a node")
        if self.gpus is not None:
            parts.append(f"GPUs from {self.gpus}")
        if len(hosts) > 1:
            parts.append(f"switches from {network.name}" if network.units else "no switches known")
        return "; ".join(parts)


def _tasks(
    hosts: list[str], given: HostList | None, job: Allocation | None, most: int | None
) -> dict[str, int]:
    """The most PEs of each host, or nothing if nobody counts them."""
    limits = [given.slots] if given and given.is_counted else []
    limits += [job.tasks] if job and job.tasks else []
    if most is not None:
        limits.append(dict.fromkeys(hosts, whole_number(most, "ranks per node", 1, MAX_PES)))
    return {host: min(limit[host] for limit in limits) for host in hosts if limits}


def with_hosts(machine: Tree, hosts: Hosts, cores_per_rank: int | None) -> Tree:
    """Name the domains of the level that has as many as there are `hosts`."""
    given = host_list(hosts)
    names = list(given.slots)
    levels = [*machine.firsts, np.arange(machine.num_pes + 1)]
    firsts = next((firsts for firsts in levels if len(firsts) - 1 == len(names)), None)
    if firsts is None:
        counts = ", ".join(map(str, sorted({len(firsts) - 1 for firsts in levels})))
        raise InputError(
            f"{len(names)} hosts fit no level of the machine, which would need {counts}"
        )
    for (host, slots), count in zip(given.slots.items(), np.diff(firsts), strict=True):
        if given.is_counted and count > slots:
            raise InputError(
                f"the machine would have {count} PEs on {host}, whose slots are {slots}"
            )
    owners = np.repeat(np.arange(len(names)), np.diff(firsts))
    is_renamed = machine.hosts is not None and len(machine.host_order) == len(names)
    if is_renamed and cores_per_rank is None:
        cores = machine.core_sets()
    else:
        width = 1 if cores_per_rank is None else cores_per_rank
        whole_number(width, "cores per rank", 1, 16 * MAX_PES // machine.num_pes)
        cores = (np.arange(machine.num_pes) - firsts[owners])[:, None] * width + np.arange(width)
    pe_hosts = [names[owner] for owner in owners]
    tree = Tree(machine.firsts, machine.distances, machine.speeds, pe_hosts, cores[:, 0])
    tree = changed(tree, None, None, machine.bandwidths, machine.latencies, machine.overhead)
    tree.copy_times = machine.copy_times
    if is_renamed and cores_per_rank is None:
        assert machine.hosts
        tree.hardware, tree.gpus = machine.hardware, machine.gpus
        renamed = dict(zip(machine.hosts, pe_hosts, strict=True))
        tree.job_gpus = {
            renamed[host]: own for host, own in machine.job_gpus.items() if host in renamed
        }
    elif machine.gpus is not None:
        raise InputError(
            f"a machine with GPUs keeps its cores, and needs {len(machine.host_order)} hosts"
        )
    tree.set_cores(cores, machine.hardware_threads, is_renamed and machine.knows_cores)
    return tree


def _levels(rooms: list[Seats], switches: list[Array]) -> list[Array]:
    """The levels of the tree, from each host's PEs and its domain among the switches."""
    counts = np.array([len(room.cores) for room in rooms])
    first = run_starts(np.repeat(np.arange(len(rooms)), counts))
    inner = [np.concatenate(level) for level in zip(*(room.starts for room in rooms), strict=True)]
    outer = [np.repeat(run_starts(level), counts) for level in switches]
    return collapsed_levels([*inner, first, *outer])


def collapsed_levels(starts: list[Array]) -> list[Array]:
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
