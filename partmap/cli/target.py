"""The flags that describe a machine."""

from dataclasses import dataclass, fields
from typing import Annotated

import partmap as pm
from partmap.cli.options import listed, option
from partmap.errors import InputError


@dataclass
class Target:
    hierarchy: Annotated[
        str | None,
        option(
            "A machine that is an even tree, innermost level first: cores a socket, sockets a "
            "node, nodes.",
            metavar="4:8:6",
        ),
    ] = None
    distance: Annotated[
        str | None,
        option(
            "The distance between PEs that first meet at each level. Default: powers of ten.",
            metavar="1:10:100",
        ),
    ] = None
    mesh: Annotated[
        str | None, option("A machine whose PEs form a mesh network.", metavar="4x8")
    ] = None
    torus: Annotated[
        str | None, option("A machine whose PEs form a torus network.", metavar="4x4x4")
    ] = None
    speeds: Annotated[
        str | None,
        option("The speed of each PE; 2*4 stands for four PEs of speed 2.", metavar="LIST"),
    ] = None
    bandwidth: Annotated[
        str | None,
        option(
            "The bandwidth of each level, starting with a core's own.", metavar="10GB/s:100Gbit/s"
        ),
    ] = None
    latency: Annotated[
        str | None, option("The latency of each level, innermost first.", metavar="0.5us:1.3us")
    ] = None
    overhead: Annotated[str | None, option("A core's own time for a message.", metavar="0.2us")] = (
        None
    )
    machine: Annotated[
        str | None,
        option("A machine that `partmap machine` saved, or a matrix of distances.", metavar="FILE"),
    ] = None
    hwloc: Annotated[
        str | None, option("The layout of one node, from `lstopo --of xml`.", metavar="FILE")
    ] = None
    hardware_threads: Annotated[
        bool, option("With --hwloc, make each hardware thread a PE.", "--hardware-threads")
    ] = False
    slurm_topology: Annotated[
        str | None,
        option(
            "The switches, as Slurm's topology.conf or topology.yaml. Default: what scontrol says.",
            metavar="FILE",
        ),
    ] = None
    hosts: Annotated[
        str | None,
        option(
            "The nodes, as a list like node[01-04] or as a node file. Default: those of the job.",
            metavar="LIST|FILE",
        ),
    ] = None
    cores_per_node: Annotated[
        int | None, option("The cores of each node, if you have no --hwloc.", metavar="N")
    ] = None
    cores_per_rank: Annotated[
        int | None, option("The cores of one PE. Default: the job's CPUs per task.", metavar="N")
    ] = None
    core_speeds: Annotated[
        str | None, option("The speed of each core of a node, such as 2*8,1*16.", metavar="LIST")
    ] = None
    ranks_per_gpu: Annotated[
        int | None,
        option("Make each PE a share of a GPU, with cores near it and an adapter.", metavar="N"),
    ] = None
    gpus: Annotated[
        str | None, option("A node's GPUs, from `nvidia-smi topo -m`.", metavar="FILE")
    ] = None
    gpu_links: Annotated[
        str | None,
        option("Links between a node's GPUs, in rows such as `0 1 200GB/s`.", metavar="FILE"),
    ] = None
    reserved_cores: Annotated[
        str | None, option("The cores of each node that no rank gets.", metavar="0,8-9")
    ] = None
    ranks_per_node: Annotated[int | None, option("The most PEs of a node.", metavar="N")] = None
    spread: Annotated[
        bool,
        option("Spread ranks that do not fill a node over its sockets and memories.", "--spread"),
    ] = False

    @property
    def files(self) -> list[str | None]:
        files = [self.machine, self.hwloc, self.slurm_topology, self.gpus, self.gpu_links]
        if self.hosts is None:
            return files
        from partmap.clusters.node_files import host_file

        return [*files, host_file(self.hosts)]

    def optional(self) -> "pm.Machine | None":
        return self.build() if self != Target() else None

    def build(self, ranks: int = 0) -> "pm.Machine":
        """The machine, with room for `ranks` that are to be launched if that can be had."""
        from partmap.clusters.schedulers import in_job
        from partmap.machine import changed

        given = self._given("hierarchy", "mesh", "torus", "machine")
        is_real = bool(self._given("hwloc", "slurm_topology", "cores_per_node", "core_speeds"))
        is_real |= self.hardware_threads
        seating = self._given(
            "ranks_per_gpu", "gpus", "gpu_links", "reserved_cores", "ranks_per_node"
        )
        seating += ["spread"] * self.spread
        if given and seating:
            flag = seating[0].replace("_", "-")
            raise InputError(f"--{flag} goes with --hwloc or --hosts, and not with --{given[0]}")
        is_real |= bool(seating)
        has_hosts = self.hosts is not None or in_job()
        if len(given) + is_real > 1 or not (given or is_real or has_hosts):
            raise InputError(
                "describe one machine: --hierarchy, --mesh, --torus, --machine, or any of --hwloc, "
                "--slurm-topology and --hosts; in a job of Slurm, PBS, LSF or Flux none is needed"
            )
        if self.speeds is not None and self.core_speeds is not None:
            raise InputError("give either --speeds or --core-speeds, not both")
        machine = self._described(given[0]) if given else self._real(ranks)
        speeds, timing = (
            listed(self.speeds, "--speeds", float),
            (self.bandwidth, self.latency, self.overhead),
        )
        return changed(machine, self.distance, speeds, *timing)

    def origin(self, machine: "pm.Machine") -> str | None:
        """Where the machine came from, unless the flags spell it out."""
        return self.machine or getattr(machine, "origin", None)

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def _real(self, ranks: int) -> "pm.Machine":
        from partmap.clusters.job import Site

        own = {field.name for field in fields(Site)} & set(vars(self)) - {"core_speeds"}
        return Site(
            **{name: getattr(self, name) for name in own},
            core_speeds=listed(self.core_speeds, "--core-speeds", float),
            ranks=ranks,
            has_speeds=self.speeds is not None,
        ).machine()

    def _described(self, key: str) -> "pm.Machine":
        from partmap.clusters.job import with_hosts
        from partmap.machine import Tree

        build = pm.read_machine if key == "machine" else getattr(pm.Machine, key)
        machine = build(getattr(self, key))
        if self.hosts is None:
            if self.cores_per_rank is not None:
                raise InputError(f"with --{key}, --cores-per-rank needs --hosts")
            return machine
        if not isinstance(machine, Tree):
            raise InputError("--hosts goes with a tree machine only")
        return with_hosts(machine, self.hosts, self.cores_per_rank)
