"""What Slurm has allotted to the job that this process runs in."""

from __future__ import annotations

import contextlib
import os
import re

from partmap.clusters.allocation import Allocation, Answer
from partmap.clusters.cores import from_ranges
from partmap.clusters.hosts import expand
from partmap.clusters.network import Network
from partmap.clusters.slurm import read_network
from partmap.errors import InputError


def slurm_job(host_list: str) -> Allocation:
    names, number = expand(host_list), os.environ.get("SLURM_JOB_ID", "")
    if not names or len(set(names)) < len(names):
        raise InputError(f"the host list {host_list!r} must name each of the job's hosts once")
    cpus = _by_host("SLURM_JOB_CPUS_PER_NODE", names)
    width = _by_host("SLURM_CPUS_PER_TASK", ["any"]).get("any", 1)
    if "SLURM_STEP_NODELIST" in os.environ:
        tasks, width = _behind_step(number, names, cpus, width)
    else:
        tasks = _by_host("SLURM_TASKS_PER_NODE", names) or _filled(cpus, width)
    return Allocation("Slurm", number, names, tasks, cpus, width)


def job_gpus(job: Allocation) -> dict[str, tuple[int, ...]]:
    """The numbers of the job's GPUs on each host; nothing if it does not say."""
    shown = str(Answer("scontrol", "-d", "show", "job", job.number)) * job.number.isdecimal()
    found: dict[str, tuple[int, ...]] = {}
    for hosts, resources in re.findall(
        r"^\s*Nodes=(\S+) CPU_IDs=.* GRES(?:_IDX)?=(\S*)", shown, re.M
    ):
        lists = re.findall(r"\bgpu\b[^(,]*\(IDX:([\d,-]+)\)", resources)
        numbers = from_ranges(",".join(lists), "the job's GPUs") if lists else []
        found |= dict.fromkeys(expand(hosts), tuple(numbers))
    if any(found.values()):
        return found
    # The variables tell of this host alone, so the others are taken to be alike.
    for variable in "SLURM_JOB_GPUS", "SLURM_STEP_GPUS":
        if text := os.environ.get(variable, "").strip():
            return dict.fromkeys(job.hosts, tuple(from_ranges(text, variable)))
    count = (
        _by_host("SLURM_GPUS_ON_NODE", ["any"])
        if os.environ.get("SLURM_GPUS_ON_NODE") != "0"
        else {}
    )
    return dict.fromkeys(job.hosts, tuple(range(count["any"]))) if count else {}


def partition_topology() -> str | None:
    """The name of the topology of the job's partition, which it may have since Slurm 25.05."""
    if not (partition := os.environ.get("SLURM_JOB_PARTITION")):
        return None
    shown = Answer("scontrol", "--all", "show", "partition", partition)  # hidden ones too
    name = re.search(r"\sTopology=(\S+)", str(shown))
    return name[1] if name else None


def ask_network(hosts: list[str]) -> Network | None:
    """The switches over `hosts`, if the controller knows of any."""
    name = partition_topology()
    answers = [Answer("scontrol", "show", "topology", *filter(None, [name]))]
    if str(answers[0]).startswith("TorusName="):  # only the configuration has its coordinates
        answers.insert(0, Answer("scontrol", "show", "topoconf"))
    for answer in answers:
        # An answer may be empty or of an unknown kind. The summary then says that none is used.
        with contextlib.suppress(InputError):
            network = read_network(answer.start(whole=True), name).spelled(hosts)
            if set(hosts) <= set(network.hosts()):
                return network
    return None


def filling_order(hosts: list[str]) -> list[str]:
    """In which srun fills the nodes: since Slurm 26.05, by default switch by switch."""
    settings = str(Answer("scontrol", "show", "config")) if len(hosts) > 2 else ""
    version = re.search(r"SLURM_VERSION\s*=\s*(\d+)\.(\d+)", settings)
    if (
        not version
        or (int(version[1]), int(version[2])) < (26, 5)
        or "NO_DIST_TOPO_BLOCK" in settings
    ):
        return hosts
    network, own = ask_network(hosts), set(hosts)
    return [host for host in network.hosts() if host in own] if network else hosts


def _behind_step(
    number: str, hosts: list[str], cpus: dict[str, int], width: int
) -> tuple[dict[str, int], int]:
    """The job's tasks and their CPUs, where srun has put those of its own step in their place."""
    shown = str(Answer("scontrol", "show", "job", number)) if number.isdecimal() else ""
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
