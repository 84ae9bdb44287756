"""Files that make a launcher place ranks as a mapping says."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import block_array
from partmap.clusters.hosts import check_host
from partmap.errors import InputError
from partmap.graph import Graph
from partmap.io.text.output import write_lines
from partmap.io.text.source import PathLike
from partmap.machine import Machine, Tree


def write_rankfile(path: PathLike, assignment: ArrayLike, machine: Machine) -> None:
    """Write a rankfile for ``mpirun --map-by rankfile:file=PATH``.

    Parameters
    ----------
    path : path
    assignment : array_like
        The PE of each rank.
    machine : Machine
        One that knows its hosts, from `partmap.cluster`.
    """
    places = enumerate(_places(assignment, machine))
    write_lines(path, (f"rank {rank}={host} slot={slot}" for rank, (host, slot) in places))


def write_hostfile(path: PathLike, assignment: ArrayLike, machine: Machine) -> None:
    """Write each rank's host, for ``SLURM_HOSTFILE=PATH srun --distribution=arbitrary``.

    Parameters
    ----------
    path, assignment, machine
        As for `write_rankfile`.
    """
    write_lines(path, (host for host, _ in _places(assignment, machine)))


def check_launchable(machine: Machine, graph: Graph | None = None) -> None:
    if not isinstance(machine, Tree) or machine.hosts is None:
        raise InputError(
            "a launcher's file needs a tree machine with host names: give --hosts, --hwloc or "
            "--slurm-topology, or use partmap.cluster"
        )
    for host in set(machine.hosts):
        check_host(host)
    labels = None if graph is None else graph.labels
    if labels is not None and not np.array_equal(labels, np.arange(len(labels))):
        raise InputError("for a launcher's file, the graph's ids must be the ranks 0, 1, 2, ...")


def _places(assignment: ArrayLike, machine: Machine) -> list[tuple[str, int]]:
    check_launchable(machine)
    assert isinstance(machine, Tree) and machine.hosts and machine.slots is not None
    pes = block_array(assignment, "assignment", np.size(assignment), machine.num_pes)
    return [(machine.hosts[pe], int(machine.slots[pe])) for pe in pes]
