"""How many threads a call may use."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from partmap.checks import whole_number

_PROCESS = Path("/proc/self")
_QUOTA_FILES = {"cgroup2": ("cpu.max",), "cgroup": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}


def thread_budget(threads: int | None) -> int:
    """`threads`, or else the least of CPU affinity, Slurm's allotment and a container's quota."""
    if threads is not None:
        return whole_number(threads, "threads", 1, 2**16)
    allotted = os.environ.get("SLURM_CPUS_PER_TASK") or os.environ.get("SLURM_CPUS_ON_NODE", "")
    if allotted.isdecimal() and len(allotted) < 20:
        return max(1, min(usable_cores(), int(allotted)))
    return usable_cores()


def usable_cores() -> int:
    """The most that can really run at once, by CPU affinity and a container's quota."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    with contextlib.suppress(OSError, ValueError):
        limits.extend(_quotas())
    return max(1, min(limits))


def _quotas() -> Iterator[int]:
    """The CPU quota, in cores, of each control group that holds this process and has one."""
    for kind, top, inner in _control_groups():
        for folder in inner, *inner.parents:
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                text = " ".join((top / folder / name).read_text() for name in _QUOTA_FILES[kind])
                quota, period = map(int, text.split())
                if quota > 0 and period > 0:
                    yield math.ceil(quota / period)


def _control_groups() -> Iterator[tuple[str, Path, Path]]:
    """The kind and place of each mount that can limit CPU time, and our group's path in it."""
    groups = {}
    for _, controllers, path in (line.split(":", 2) for line in _lines("cgroup")):
        if not controllers or "cpu" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in _lines("mountinfo"):
        mount, _, system = line.partition(" - ")
        kind, *_, flags = system.split(" ")
        if kind in groups and (kind == "cgroup2" or "cpu" in flags.split(",")):
            root, top = map(_unescaped, mount.split(" ")[3:5])
            # A container may have only its own group mounted, under a name that differs.
            is_inside = groups[kind].is_relative_to(root) and ".." not in groups[kind].parts
            yield kind, top, groups[kind].relative_to(root) if is_inside else Path()


def _lines(name: str) -> list[str]:
    return [os.fsdecode(line) for line in (_PROCESS / name).read_bytes().splitlines()]


def _unescaped(path: str) -> Path:
    return Path(re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path))
