"""Read what a node has, and decide which of its cores and GPUs make each PE."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from partmap.checks import MAX_PES, id_array, whole_number
from partmap.clusters import cores, gpu_seats, hwloc, nvidia_smi
from partmap.clusters.allocation import Allocation
from partmap.clusters.cores import Node, Seats
from partmap.clusters.devices import with_devices, with_link_table
from partmap.errors import InputError
from partmap.hardware import Gpu
from partmap.io.text.source import PathLike, Source
from partmap.tuning import typical

JobGpus = dict[str, tuple[int, ...]]  # by host


@dataclass
class Seating:
    """Those arguments of `cluster` that are about one node."""

    hwloc: PathLike | None = None
    cores_per_node: int | None = None
    hardware_threads: bool = False
    cores_per_rank: int | None = None
    ranks_per_gpu: int | None = None
    gpus: PathLike | None = None
    gpu_links: PathLike | None = None
    reserved_cores: str | Sequence[int] | None = None
    ranks_per_node: int | None = None
    spread: bool = False
    ranks: int = 0  # that are to be launched; PEs straddle sockets rather than share cores

    def node(self, job: Allocation | None, job_gpus: JobGpus) -> Node | None:
        count, node = self.cores_per_node, None
        count = count if count is None else whole_number(count, "cores per node", 1, MAX_PES)
        layout, gpus = (None if path is None else Source(path) for path in (self.hwloc, self.gpus))
        if layout and not gpus and nvidia_smi.is_topology(layout):
            layout, gpus = None, layout
        if layout and count:
            raise InputError("give either an hwloc file or the cores per node, not both")
        if self.hardware_threads and not (layout or gpus):
            raise InputError("hardware threads are known only from an hwloc file")
        allotted = max(job.cpus.values(), default=None) if job else None
        if layout:
            node = hwloc.read_node(layout, self.hardware_threads)
        if gpus:
            node = nvidia_smi.read_node(gpus, node, count, self.hardware_threads)
        elif not layout and (size := count or (job_gpus and allotted)):
            node = _with_job_gpus(Node([], size), job_gpus)
        if self.gpu_links is not None:
            hardware = with_link_table((node or Node([], 1)).hardware, Source(self.gpu_links))
            node = node and node._replace(hardware=hardware)
        return node

    def seats(
        self,
        hosts: list[str],
        tasks: dict[str, int],
        job: Allocation | None,
        node: Node | None,
        job_gpus: JobGpus,
    ) -> dict[str, Seats]:
        """`tasks` has the most PEs of each host, or is empty."""
        reserved = self._reserved(node)
        if self.spread and self.ranks and self.ranks_per_node is None:
            tasks = _evenly(self.ranks, hosts, tasks)
        elif self.spread and not tasks and self.ranks_per_gpu is None:
            raise InputError("to spread a node's ranks, say how many with --ranks-per-node")
        if self.ranks_per_gpu is not None:
            return self._on_gpus(hosts, tasks, job, node, job_gpus, reserved)
        free = node.num_cores - len(reserved) if node else None
        width = self._width(job, free, max(tasks.values(), default=1))
        if job and job.cpus and width > job.cpus_per_task:
            tasks = {host: min(count, job.cpus[host] // width) for host, count in tasks.items()}
            for host in (host for host in tasks if not tasks[host]):
                raise InputError(
                    f"a rank needs {width} cores, but {job.name} has {job.cpus[host]} on {host}"
                )
        size = node.num_cores if node else width * max(tasks.values(), default=1)
        total = sum(min(size // width, tasks.get(host, size)) for host in hosts)
        whole_number(total, "the number of PEs", 1, MAX_PES)
        whole_number(total * width, "the number of cores", 1, 16 * MAX_PES)
        node, needed = node or Node([], size), -(-self.ranks // len(hosts))
        rooms = {
            count: cores.seats(node, width, count or needed, count, reserved, self.spread)
            for count in {tasks.get(host) for host in hosts}
        }
        return {host: rooms[tasks.get(host)] for host in hosts}

    def _on_gpus(
        self,
        hosts: list[str],
        tasks: dict[str, int],
        job: Allocation | None,
        node: Node | None,
        job_gpus: JobGpus,
        reserved: list[int],
    ) -> dict[str, Seats]:
        each = whole_number(self.ranks_per_gpu, "ranks per GPU", 1, MAX_PES)
        if node is None or not node.hardware.gpus:
            cause = f"{self.hwloc} has none" if self.hwloc else "none is known"
            raise InputError(
                f"ranks per GPU need a node with GPUs, but {cause}; give --hwloc a file from "
                "`lstopo --of xml` on such a node, or --gpus the output of `nvidia-smi topo -m`"
            )
        whole_number(len(node.hardware.gpus) * each * len(hosts), "the number of PEs", 1, MAX_PES)
        ranks = {}
        for host in hosts:
            gpus = gpus_of(node, host, job_gpus.get(host))
            ranks[host] = tuple(gpu_seats.ranks_of(gpus, each, tasks.get(host)))
        width = min(gpu_seats.widest(node, own, reserved) for own in set(ranks.values()))
        if self.cores_per_rank is not None:
            width = whole_number(self.cores_per_rank, "cores per rank", 1, MAX_PES)
        elif job and job.cpus:  # a job that has part of a node has only so many
            width = max(1, min(width, *(job.cpus[host] // len(ranks[host]) for host in hosts)))
            width = min(width, job.cpus_per_task) if job.cpus_per_task > 1 else width
        rooms = {own: gpu_seats.seats(node, own, width, reserved) for own in set(ranks.values())}
        return {host: rooms[ranks[host]] for host in hosts}

    def _width(self, job: Allocation | None, free: int | None, tasks: int) -> int:
        """The cores of one PE, of the `free` ones of a node."""
        if self.cores_per_rank is not None:
            width = whole_number(self.cores_per_rank, "cores per rank", 1, MAX_PES)
            if free and width > free:
                raise InputError(f"a rank needs {width} cores, but a node has {free}")
            return width
        width = job.cpus_per_task if job and job.tasks else 1
        # Slurm's CPUs are often hardware threads, and then outnumber the cores.
        return max(1, min(width, free // tasks)) if free else width

    def _reserved(self, node: Node | None) -> list[int]:
        if (given := self.reserved_cores) is None:
            return []
        if node is None:
            raise InputError("reserved cores need an hwloc file or the cores per node")
        listed = cores.from_ranges(given, "reserved cores") if isinstance(given, str) else given
        reserved = np.unique(id_array(listed, "reserved cores", MAX_PES)).tolist()
        if reserved and reserved[-1] >= node.num_cores:
            last = node.num_cores - 1
            raise InputError(f"core {reserved[-1]} is reserved, but a node has only 0 to {last}")
        if len(reserved) == node.num_cores:
            raise InputError("all cores of a node are reserved")
        return reserved


def _evenly(ranks: int, hosts: list[str], tasks: dict[str, int]) -> dict[str, int]:
    """The least limit for all hosts that, within their own, leaves room for the ranks."""
    rooms, most = [tasks.get(host, ranks) for host in hosts], -(-ranks // len(hosts))
    while most < max(rooms) and sum(min(most, room) for room in rooms) < ranks:
        most += 1
    return {host: min(most, room) for host, room in zip(hosts, rooms, strict=True)}


def _with_job_gpus(node: Node, job_gpus: JobGpus) -> Node:
    """Slurm tells of their numbers alone, so each is taken to be near all cores."""
    if not (numbers := sorted({number for own in job_gpus.values() for number in own})):
        return node
    gpus = [Gpu(number, f"gpu{number}", tuple(range(node.num_cores))) for number in numbers]
    kind = "rocm" if os.path.exists("/dev/kfd") else "cuda"  # AMD's driver makes that device
    none = np.zeros((len(gpus),) * 2)
    hardware = node.hardware._replace(kind=kind)
    return node._replace(
        hardware=with_devices(hardware, gpus, [], none, none, none + typical.PCIE_SOCKET)
    )


def gpus_of(node: Node, host: str, numbers: tuple[int, ...] | None) -> list[Gpu]:
    """Those that the job has on a host."""
    gpus = {gpu.number: gpu for gpu in node.hardware.gpus}
    if numbers is None:
        return list(gpus.values())
    if not numbers:
        raise InputError(f"the job has no GPU on {host}; leave it out with --hosts")
    if set(numbers) <= set(gpus):
        return [gpus[number] for number in numbers]
    if len(numbers) == len(gpus):  # the file was made in the job, which saw only its own
        return list(gpus.values())
    raise InputError(
        f"the job has GPUs {cores.as_ranges(numbers)} on {host}, but the node's file has "
        f"{cores.as_ranges(gpus)}"
    )
