"""What Slurm has allotted to the job that this process runs in."""

from __future__ import annotations

import os
import re
import subprocess
from typing import NamedTuple

from partmap.clusters.hosts import expand, job_hosts
from partmap.clusters.network import Network
from partmap.clusters.slurm import read_network
from partmap.errors import InputError
from partmap.io.text.source import Source

_PATIENCE = 10  # seconds


class Allocation(NamedTuple):
    name: str
    hosts: list[str]
    tasks: dict[str, int]  # by host; this and `cpus` are empty if Slurm does not say
    cpus: dict[str, int]
    cpus_per_task: int


def job_host_list() -> str | None:
    return os.environ.get("SLURM_JOB_NODELIST") or os.environ.get("SLURM_NODELIST") or None


def current(hosts: list[str] | None = None) -> Allocation | None:
    """The job, if there is one and it holds all of `hosts`."""
    if (listed := job_host_list()) is None:
        return None
    names, number = job_hosts(listed), os.environ.get("SLURM_JOB_ID", "")
    if not set(hosts or ()) <= set(names):
        return None
    cpus = _by_host("SLURM_JOB_CPUS_PER_NODE", names)
    width = _by_host("SLURM_CPUS_PER_TASK", ["any"]).get("any", 1)
    if "SLURM_STEP_NODELIST" in os.environ:
        tasks, width = _behind_step(number, names, cpus, width)
    else:
        tasks = _by_host("SLURM_TASKS_PER_NODE", names) or _filled(cpus, width)
    return Allocation(f"Slurm job {number}".strip(), names, tasks, cpus, width)


def ask_network(hosts: list[str]) -> Network | None:
    """The switches over `hosts`, if the controller knows of any."""
    if not (answer := _scontrol("show", "topology")).strip():
        return None
    try:
        network = read_network(_Answer("scontrol show topology", answer))
    except InputError:  # a kind of topology that is no tree; the summary says that none is used
        return None
    return network if set(hosts) <= set(network.hosts()) else None


def _behind_step(
    number: str, hosts: list[str], cpus: dict[str, int], width: int
) -> tuple[dict[str, int], int]:
    """The job's tasks and their CPUs, where srun has put those of its own step in their place."""
    shown = _scontrol("show", "job", number).decode(errors="replace") if number.isdecimal() else ""
    job = {key: int(value) for key, value in re.findall(r"\s([\w/:]+)=(\d+)", shown)}
    width = job.get("CPUs/Task") or width
    covers = expand(os.environ["SLURM_STEP_NODELIST"]) == hosts
    tasks = _by_host("SLURM_TASKS_PER_NODE", hosts) if covers else {}
    if tasks and job.get("NumTasks") in (None, sum(tasks.values())):
        return tasks, width
    most = job.get("NtasksPerN:B:S:C")
    return {host: min(n, most or n) for host, n in _filled(cpus, width).items()}, width


def _filled(cpus: dict[str, int], width: int) -> dict[str, int]:
    return {host: max(1, count // width) for host, count in cpus.items()}


def _by_host(variable: str, hosts: list[str]) -> dict[str, int]:
    """A variable such as ``4,1(x2)``, which is 4 for the first host and 1 for the next two."""
    if not (text := os.environ.get(variable, "").strip()):
        return {}
    runs = []
    for item in text.split(","):
        if not (match := re.fullmatch(r"([1-9][0-9]{0,6})(?:\(x([0-9]{1,9})\))?", item.strip())):
            raise InputError(f"{variable}={text} is not a count, or a list such as 4,1(x2)")
        runs.append((int(match[1]), int(match[2] or 1)))
    if (total := sum(repeats for _, repeats in runs)) != len(hosts):
        raise InputError(f"{variable}={text} has {total} counts, where {len(hosts)} are expected")
    return dict(zip(hosts, (n for n, repeats in runs for _ in range(repeats)), strict=True))


def _scontrol(*arguments: str) -> bytes:
    """What it prints, or nothing if it is missing, fails or hangs."""
    whole_lines = {key: value for key, value in os.environ.items() if key != "SLURM_TOPO_LEN"}
    try:
        return subprocess.run(
            ["scontrol", *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            check=True,
            timeout=_PATIENCE,
            env=whole_lines,
        ).stdout
    except (OSError, subprocess.SubprocessError):
        return b""


class _Answer(Source):
    """A command's output, to be read as a file is."""

    def __init__(self, command: str, output: bytes) -> None:
        super().__init__(os.devnull)
        self.name, self.raw = command, output
