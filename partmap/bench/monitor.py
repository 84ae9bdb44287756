"""What a process and its children use, and what they run on."""

from __future__ import annotations

import contextlib
import functools
import platform
import re
import threading
from importlib import metadata
from pathlib import Path
from typing import Any

from partmap.errors import import_extra
from partmap.scheduler.budget import thread_budget

_INTERVAL = 0.02
_PACKAGES = "partmap numpy numba pymetis kahip mtkahypar pyscotch kaminpar chszlablib"


class Monitor:
    """While entered, it samples the summed resident memory of a process's whole tree."""

    def __init__(self, pid: int) -> None:
        self._psutil = import_extra("psutil", "bench")
        self._root = self._psutil.Process(pid)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._sample, daemon=True)
        self.peak_memory, self.cpu_seconds = 0, 0.0

    def __enter__(self) -> Monitor:
        self._cpu_before = self._cpu()
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self._thread.join()
        self.cpu_seconds = max(0.0, self._cpu() - self._cpu_before)

    def _sample(self) -> None:
        turn, last = 0, False
        while not last:
            last = self._stop.wait(_INTERVAL)
            if turn % 25 == 0 or last:  # finding the children is the slow part
                tree = self._tree()
            held, turn = sum(info.rss for info in self._ask(tree, "memory_info")), turn + 1
            self.peak_memory = max(self.peak_memory, held)

    def _cpu(self) -> float:
        return sum(sum(times[:4]) for times in self._ask(self._tree(), "cpu_times"))

    def _tree(self) -> list[Any]:
        with contextlib.suppress(self._psutil.Error):
            return [self._root, *self._root.children(recursive=True)]
        return []

    def _ask(self, processes: list[Any], question: str) -> list[Any]:
        answers = []
        for process in processes:
            with contextlib.suppress(self._psutil.Error):
                answers.append(getattr(process, question)())
        return answers


@functools.cache
def environment() -> dict[str, Any]:
    versions, cpu = {"python": platform.python_version()}, platform.processor()
    for package in _PACKAGES.split():
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    with contextlib.suppress(OSError, IndexError):
        cpu = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[0]
    memory = import_extra("psutil", "bench").virtual_memory().total
    system = f"{platform.system()} {platform.machine()}"
    hardware = {"cpu": cpu, "cores": thread_budget(None), "memory": memory, "system": system}
    return {"versions": versions, "hardware": hardware}
