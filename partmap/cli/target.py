"""The flags that describe a machine."""

from dataclasses import dataclass
from typing import Annotated

import partmap as pm
from partmap.cli.options import listed, option
from partmap.errors import InputError


@dataclass
class Target:
    hierarchy: Annotated[
        str | None, option("An even tree, innermost level first.", metavar="4:8:6")
    ] = None
    distance: Annotated[
        str | None, option("Each level's distance. Default: powers of ten.", metavar="1:10:100")
    ] = None
    mesh: Annotated[str | None, option("A mesh of PEs.", metavar="4x8")] = None
    torus: Annotated[str | None, option("A torus of PEs.", metavar="4x4x4")] = None
    speeds: Annotated[
        str | None, option("Each PE's speed; 2*4 is four of speed 2.", metavar="LIST")
    ] = None
    machine: Annotated[
        str | None, option("A file from `partmap machine`, or a distance matrix.", metavar="FILE")
    ] = None
    hwloc: Annotated[str | None, option("A node, from `lstopo --of xml`.", metavar="FILE")] = None
    hardware_threads: Annotated[
        bool, option("With --hwloc: each hardware thread is a PE.", "--hardware-threads")
    ] = False
    slurm_topology: Annotated[str | None, option("Slurm's topology.conf.", metavar="FILE")] = None
    hosts: Annotated[
        str | None,
        option("The job's hosts, such as node[01-04]. Default: Slurm's.", metavar="LIST"),
    ] = None
    cores_per_node: Annotated[int | None, option("In place of --hwloc.", metavar="N")] = None

    @property
    def files(self) -> list[str | None]:
        return [self.machine, self.hwloc, self.slurm_topology]

    def optional(self) -> "pm.Machine | None":
        return self.build() if self != Target() else None

    def build(self) -> "pm.Machine":
        from partmap.clusters.job import with_hosts
        from partmap.machine import Tree, changed

        real = {key: getattr(self, key) for key in ("hwloc", "slurm_topology", "cores_per_node")}
        given = [
            key
            for key in ("hierarchy", "mesh", "torus", "machine")
            if getattr(self, key) is not None
        ]
        is_real = any(value is not None for value in real.values()) or self.hardware_threads
        if len(given) + is_real > 1 or not (given or is_real or self.hosts is not None):
            raise InputError(
                "describe one machine: --hierarchy, --mesh, --torus, --machine, or any of --hwloc, "
                "--slurm-topology and --hosts"
            )
        if not given:
            machine: pm.Machine = pm.cluster(
                **real, hosts=self.hosts, hardware_threads=self.hardware_threads
            )
        else:
            build = pm.read_machine if given == ["machine"] else getattr(pm.Machine, given[0])
            machine = build(getattr(self, given[0]))
            if self.hosts is not None:
                if not isinstance(machine, Tree):
                    raise InputError("--hosts goes with a tree machine only")
                machine = with_hosts(machine, self.hosts)
        return changed(machine, self.distance, listed(self.speeds, "--speeds", float))
