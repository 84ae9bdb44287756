"""How much memory a call may use."""

from __future__ import annotations

import os
import re
from pathlib import Path


def available_memory() -> int:
    """The bytes that the node has free, within any limit on this process's control groups."""
    if not (found := re.search(r"MemAvailable:\s*(\d+)", _text(Path("/proc/meminfo")))):
        is_known = hasattr(os, "sysconf")
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if is_known else 2**63
    groups = re.findall(r"^0::/(.*)", _text(Path("/proc/self/cgroup")), re.M)
    folders = [folder for group in map(Path, groups) for folder in (group, *group.parents)]
    rooms = [_room_in("/sys/fs/cgroup" / folder) for folder in folders]
    # Under the first version of control groups, one figure has the least limit of all above.
    for group in re.findall(r"^\d+:memory:/(.*)", _text(Path("/proc/self/cgroup")), re.M):
        figures = _text(Path("/sys/fs/cgroup/memory", group, "memory.stat"))
        if limit := re.search(r"^hierarchical_memory_limit (\d+)", figures, re.M):
            held = re.findall(r"^total_(?:rss|shmem) (\d+)", figures, re.M)
            rooms.append(int(limit[1]) - sum(map(int, held)))
    return min([1024 * int(found[1]), *(room for room in rooms if room is not None)])


def _room_in(group: Path) -> int | None:
    """Its limit, less what its processes hold. Cached files give way, and so are not counted."""
    limit = _text(group / "memory.max").strip()
    held = re.findall(r"^(?:anon|shmem) (\d+)", _text(group / "memory.stat"), re.M)
    return int(limit) - sum(map(int, held)) if limit.isdigit() else None


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
