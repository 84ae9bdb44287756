"""Find the job that this process runs in, under Slurm, Flux, PBS or LSF."""

from __future__ import annotations

import json
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from partmap.checks import MAX_PES, whole_number
from partmap.clusters.allocation import Allocation, Answer
from partmap.clusters.hosts import expand, number_ranges, spelled_as
from partmap.clusters.node_files import count_slots, read_node_file
from partmap.clusters.slurm_job import slurm_job
from partmap.errors import InputError
from partmap.io.text.source import Source


def in_job() -> bool:
    return _variable() is not None


def in_slurm_job(hosts: Iterable[str]) -> bool:
    """Whether there is a job of Slurm's, and it holds all of `hosts`."""
    variable = _variable() or ""
    own = expand(os.environ[variable]) if variable.startswith("SLURM") else []
    return bool(own) and set(spelled_as(hosts, own).values()) <= set(own)


def current() -> Allocation | None:
    if (variable := _variable()) is None:
        return None
    try:
        return _READERS[variable](os.environ[variable])
    except InputError as error:
        raise InputError(f"in the job that set {variable}: {error}") from None


def _variable() -> str | None:
    return next((name for name in _READERS if os.environ.get(name, "").strip()), None)


def _pbs_job(node_file: str) -> Allocation:
    """The file has a line for each rank, or under Torque for each core."""
    slots, number = read_node_file(Source(node_file)).slots, os.environ.get("PBS_JOBID", "")
    if width := _pbs_cpus_per_rank(number, sum(slots.values())):
        return Allocation.of_slots("PBS", number, slots, width)
    job = Allocation.of_slots("PBS", number, slots)
    return job._replace(cpus={}) if "NCPUS" in os.environ else job  # which Torque does not set


def _pbs_cpus_per_rank(number: str, lines: int) -> int | None:
    """The least of any chunk. NCPUS cannot tell, since by default it is all CPUs of a chunk."""
    shown = str(Answer("qstat", "-f", number)).replace("\n\t", "") if number else ""
    # Only the first has a site's defaults filled in, and not every site shows it.
    select = re.search(r"schedselect = (\S+)", shown) or re.search(r"List\.select = (\S+)", shown)
    total = re.search(r"Resource_List\.ncpus = ([0-9]{1,9})", shown)
    widths = []
    for chunk in select[1].split("+") if select else ():
        counts = dict(re.findall(r"\b(ncpus|mpiprocs)=([0-9]{1,9})", chunk))
        cpus, ranks = int(counts.get("ncpus", 1)), int(counts.get("mpiprocs", 1))
        if "ncpus" not in counts and total:
            cpus = ranks * int(total[1]) // lines or 1
        widths += [max(1, cpus // ranks)] if cpus and ranks else []
    # The request omits a site's default for mpiprocs, which the node file and the total reflect.
    if widths and total:
        widths.append(max(1, int(total[1]) // lines))
    return min(widths, default=None)


def _lsf_job(hosts: str) -> Allocation:
    """From ``n1 2 n2 1`` or ``n1 n1 n2``."""
    return Allocation.of_slots("LSF", os.environ.get("LSB_JOBID", ""), count_slots(hosts).slots)


def _flux_job(_uri: str) -> Allocation:
    """A task has its job's resources, and a batch script those of the instance made for it."""
    if number := os.environ.get("FLUX_JOB_ID", ""):
        answer = Answer("flux", "job", "info", number, "R")
    else:
        answer, number = Answer("flux", "resource", "R"), str(Answer("flux", "getattr", "jobid"))
    if not str(answer):
        raise answer.error("it gave no answer; name the hosts")
    try:
        with answer.blamed():
            cores = _cores_by_host(json.loads(str(answer))["execution"])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError):
        raise answer.error("expected a resource set with R_lite and nodelist") from None
    return Allocation.of_slots("Flux", number, cores)


def _cores_by_host(resources: Any) -> dict[str, int]:
    """Flux's RFC 20 gives cores by the broker's rank, and hosts in the order of those ranks."""
    by_rank: dict[int, int] = {}
    for entry in resources["R_lite"]:
        count = len(_ids(entry["children"].get("core", "")))
        by_rank |= dict.fromkeys(_ids(entry["rank"]), count)
    cores: Counter[str] = Counter()
    for rank, host in zip(sorted(by_rank), expand(",".join(resources["nodelist"])), strict=True):
        cores[host] += by_rank[rank]
    whole_number(cores.total(), "the number of cores", 1, MAX_PES)
    return dict(+cores)


def _ids(text: str) -> list[int]:
    """The members of one of Flux's sets, such as ``0-3,8``."""
    spans = [span for span, _ in number_ranges(text.strip("[]"))] if text else []
    whole_number(sum(map(len, spans)), "the size of a set", 0, MAX_PES)
    return [number for span in spans for number in span]


# The first variable that is set tells the scheduler. Flux runs inside the others' jobs, where it
# clears Slurm's variables, and Slurm may imitate those of PBS.
_READERS: dict[str, Callable[[str], Allocation]] = {
    "SLURM_JOB_NODELIST": slurm_job,
    "SLURM_NODELIST": slurm_job,
    "FLUX_URI": _flux_job,
    "PBS_NODEFILE": _pbs_job,
    "LSB_MCPU_HOSTS": _lsf_job,
    "LSB_HOSTS": _lsf_job,
}
