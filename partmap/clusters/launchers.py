"""Files that make a launcher place ranks as a mapping says."""

from __future__ import annotations

import contextlib
import re
import shlex
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import Array, block_array, one_of
from partmap.clusters import hydra, schedulers, slurm_job
from partmap.clusters.allocation import Allocation
from partmap.clusters.cores import as_ranges
from partmap.clusters.hosts import check_host
from partmap.errors import InputError, warn
from partmap.graph import Graph
from partmap.io.text.output import write_lines
from partmap.io.text.source import PathLike
from partmap.machine import Machine, Tree

LAUNCHERS = "slurm", "hydra", "cray"


def write_rankfile(path: PathLike, assignment: ArrayLike, machine: Machine) -> None:
    """Write a rankfile for ``mpirun --map-by rankfile:file=PATH``, or ``--rankfile`` in version 4.

    Each rank is bound to the cores of its PE. Where a PE is a whole node, its ranks take one
    core after another.

    Parameters
    ----------
    path : path
    assignment : array_like
        The PE of each rank.
    machine : Machine
        One that knows its hosts, from `partmap.cluster`.

    Examples
    --------
    The assignment has an entry for each rank. If you mapped a mesh, rank r computes block r and
    belongs on PE r, so pass ``range(machine.num_pes)``.

    >>> from pathlib import Path
    >>> import partmap as pm
    >>> pm.write_rankfile("ranks", [2, 0], pm.cluster(hosts="n1,n2", cores_per_node=2))
    >>> Path("ranks").read_text().splitlines()
    ['rank 0=n2 slot=0', 'rank 1=n1 slot=0']
    """
    tree, pes, hosts = places(assignment, machine)
    cores, turns = tree.core_sets()[pes], _turns(pes)
    if tree.has_whole_nodes:
        cores = cores + turns[:, None] * cores.shape[1]
    elif turns.any():
        rank = int(turns.argmax())
        warn(
            f"{path}: ranks share cores, such as {turns[rank] + 1} on slot "
            f"{as_ranges(cores[rank])} of {hosts[rank]}. Open MPI 4 overloads those cores, and 5 "
            "refuses the file"
        )
    lines = enumerate(zip(hosts, map(as_ranges, cores.tolist()), strict=True))
    write_lines(path, (f"rank {rank}={host} slot={slot}" for rank, (host, slot) in lines))


def write_hostfile(
    path: PathLike, assignment: ArrayLike, machine: Machine, launcher: str = "slurm"
) -> None:
    """Write a file that places each rank on its host. The launcher chooses their cores.

    Parameters
    ----------
    path, assignment, machine
        As for `write_rankfile`.
    launcher : {"slurm", "hydra", "cray"}
        ``"slurm"`` writes each rank's host, for ``SLURM_HOSTFILE=PATH srun
        --distribution=arbitrary``. ``"hydra"`` writes a machine file for ``mpiexec -machinefile
        PATH`` of Intel MPI and MPICH; its comments hold a list for MPICH's ``-rankmap``.
        ``"cray"`` writes ``MPICH_RANK_ORDER``, for ``MPICH_RANK_REORDER_METHOD=3``.
    """
    one_of(launcher, "launcher", LAUNCHERS)
    tree, pes, hosts = places(assignment, machine)
    if launcher == "cray":
        write_lines(path, _rank_order(tree, pes, hosts))
    else:
        write_lines(path, hydra.machine_file(hosts) if launcher == "hydra" else hosts)


def _rank_order(tree: Tree, pes: Array, hosts: list[str]) -> list[str]:
    """A line of ranks for each node, in the order of its cores.

    The file names no host, so it is right only if the launcher fills the nodes with these counts.
    """
    assert tree.hosts
    job = _job(list(tree.host_order))
    filled = list(job.hosts if job else tree.host_order)
    filled = slurm_job.filling_order(filled) if job and job.scheduler == "Slurm" else filled
    nodes: dict[str, list[int]] = {host: [] for host in filled}
    for rank in np.argsort(tree.core_sets()[pes, 0], kind="stable").tolist():
        nodes[hosts[rank]].append(rank)
    counts = {host: len(ranks) for host, ranks in nodes.items()}
    tasks = job.tasks if job and job.tasks else Counter(tree.hosts)
    fewest, most = min(counts, key=counts.__getitem__), max(counts, key=counts.__getitem__)
    if counts[fewest] != counts[most] and counts != tasks:
        raise InputError(
            f"Cray's order of ranks needs as many on each node, or one for each task, but {most} "
            f"would run {counts[most]} and {fewest} {counts[fewest]}"
        )
    return [",".join(map(str, ranks)) for ranks in nodes.values()]


def in_cray_order(machine: Machine, assignment: ArrayLike) -> Array:
    """The PE of each process, as the launcher numbers them before Cray's MPI reorders them."""
    tree, pes, hosts = places(assignment, machine)
    lines = _rank_order(tree, pes, hosts)
    return pes[[int(rank) for line in lines for rank in line.split(",") if rank]]


def launch_lines(
    machine: Machine, assignment: Array, rankfile: str | None, hostfile: str | None, launcher: str
) -> dict[str, str]:
    """By launcher, the command that goes before the program's name."""
    assert isinstance(machine, Tree) and machine.hosts
    lines, ranks = {}, len(assignment)
    if hostfile and hostfile != "-":
        hosts, job = [machine.hosts[pe] for pe in assignment], _job(list(machine.host_order))
        # Some releases of srun do not inherit the job's CPUs per task.
        cpus = max(machine.core_sets().shape[1], job.cpus_per_task if job else 1)
        file = shlex.quote(hostfile)
        if launcher == "hydra":
            lines = hydra.launch_lines(file, hosts)
        else:
            lines = (_cray_lines if launcher == "cray" else _slurm_lines)(file, hosts, cpus)
    if rankfile and rankfile != "-":
        threads = machine.hardware_threads
        policy = shlex.quote(f"rankfile:file={rankfile}{':hwtcpus' * threads}")
        flags = f"--rankfile {shlex.quote(rankfile)}{' --use-hwthread-cpus' * threads}"
        lines["Open MPI 5"] = f"mpirun -n {ranks} --map-by {policy}"
        lines["Open MPI 4"] = f"mpirun -n {ranks} {flags}"
    return lines


Programs = list[tuple[int, list[str]]]  # the number of ranks of each, and its words


def several_programs(line: str, programs: Programs, table: str) -> str:
    """One of `launch_lines`, for programs that run side by side. srun reads them from a `table`."""
    if re.search(r"(^| )srun --ntasks=", line):
        return f"{line} --multi-prog {shlex.quote(table)}"
    bare = re.sub(r"\b(mpirun|mpiexec) -n \d+", r"\1", line, count=1)
    return f"{bare} " + " : ".join(f"-n {ranks} {shlex.join(words)}" for ranks, words in programs)


def multi_prog_table(programs: Programs) -> list[str]:
    """The lines of the file for ``srun --multi-prog``."""
    lines, first = [], 0
    for ranks, words in programs:
        lines.append(f"{first}-{first + ranks - 1} {' '.join(map(_for_srun, words))}")
        first += ranks
    return lines


def _for_srun(word: str) -> str:
    """Srun knows only single quotes and backslashes, and outside them it replaces %t and %o."""
    return word if re.fullmatch(r"[\w./=,:+-]+", word) else "'" + word.replace("'", r"'\''") + "'"


def _srun(hosts: list[str], cpus: int) -> str:
    return f"srun --ntasks={len(hosts)}{f' --cpus-per-task={cpus}' * (cpus > 1)}"


def _slurm_lines(file: str, hosts: list[str], cpus: int) -> dict[str, str]:
    return {"Slurm": f"SLURM_HOSTFILE={file} {_srun(hosts, cpus)} --distribution=arbitrary"}


def _cray_lines(file: str, hosts: list[str], cpus: int) -> dict[str, str]:
    variables = f"MPICH_RANK_REORDER_METHOD=3 MPICH_RANK_REORDER_FILE={file}"
    srun, counts = f"{variables} {_srun(hosts, cpus)} --distribution=block:block", Counter(hosts)
    if len(set(counts.values())) > 1:
        return {"Cray with Slurm": srun}
    each = counts[hosts[0]]
    pals = f"mpiexec -n {len(hosts)} --ppn {each} --depth {cpus} --cpu-bind depth"
    return {
        "Cray with Slurm": f"{srun} --nodes={len(counts)} --ntasks-per-node={each}",
        "Cray with PALS": f"{variables} {pals}",
    }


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


def places(assignment: ArrayLike, machine: Machine) -> tuple[Tree, Array, list[str]]:
    """Each rank's PE and host."""
    check_launchable(machine)
    assert isinstance(machine, Tree) and machine.hosts
    pes = block_array(assignment, "assignment", np.size(assignment), machine.num_pes)
    hosts = [machine.hosts[pe] for pe in pes]
    _check_allotment(machine, hosts)
    if machine.gpus is not None and (turns := _turns(pes)).any():
        rank = int(turns.argmax())
        cause = f"there are {len(pes)} ranks for {machine.num_pes} PEs; raise --ranks-per-gpu"
        if len(pes) <= machine.num_pes:
            cause = "weights, groups or the imbalance let ranks share a PE"
        gpu = machine.gpus[pes[rank]]
        raise InputError(f"GPU {gpu} of {hosts[rank]} would get more than its ranks: {cause}")
    return machine, pes, hosts


def as_launched(machine: Tree, pes: Array) -> Array:
    """Where the ranks run if only their hosts are set, so that each host's fill it in order."""
    firsts = machine.node_firsts()
    nodes = np.searchsorted(firsts, pes, "right") - 1
    return (firsts[nodes] + _turns(nodes) % np.diff(firsts)[nodes]).astype(np.int32)


def _job(hosts: list[str]) -> Allocation | None:
    """The job that holds `hosts`, if it can be read. Under PBS, only its first node can."""
    with contextlib.suppress(InputError):
        if (job := schedulers.current()) and set(hosts) <= set((job := job.spelled(hosts)).hosts):
            return job
    return None


def _check_allotment(machine: Tree, hosts: list[str]) -> None:
    """A launcher may run too many tasks on a node without a word."""
    job = _job(hosts)
    if job is None or not job.tasks:
        return
    host, count = max(Counter(hosts).items(), key=lambda h: h[1] - job.tasks[h[0]], default=("", 0))
    if count <= job.tasks.get(host, 0):
        return
    cause = f"{host} would run {count} ranks, but {job.name} allots it {job.tasks[host]}"
    if len(hosts) > (total := sum(job.tasks.values())):
        cause += f": there are {len(hosts)} ranks for its {total} tasks"
        if machine.is_allotted and job.scheduler != "Slurm":
            cause += "; --hosts (hosts=) describes the nodes without the job's limits"
    elif len(hosts) > machine.num_pes:
        cause += f": there are {len(hosts)} ranks for the {machine.num_pes} PEs that were described"
    elif machine.is_allotted:
        cause += ": weights, speeds, groups or the imbalance let ranks share a PE"
    if machine.is_allotted:
        raise InputError(cause)
    warn(cause)


def _turns(pes: Array) -> Array:
    """For each rank, how many lower ranks have the same PE."""
    order = np.argsort(pes, kind="stable")
    turns = np.empty(len(pes), np.int64)
    turns[order] = np.arange(len(pes)) - np.searchsorted(pes[order], pes[order])
    return turns
