"""How many threads a call may use."""

from __future__ import annotations

import contextlib
import math
import os
from pathlib import Path

from partmap.checks import whole_number


def thread_budget(threads: int | None) -> int:
    """`threads`, or else the least of CPU affinity, Slurm's allotment and a container's quota."""
    if threads is not None:
        return whole_number(threads, "threads", 1, 2**16)
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    allotted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if allotted.isdecimal():
        limits.append(int(allotted))
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        limits.append(math.ceil(int(quota) / int(period)))
    return max(1, min(limits))
