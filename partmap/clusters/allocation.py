"""What a scheduler has allotted to a job, and how to ask its commands."""

from __future__ import annotations

import os
import subprocess
from typing import NamedTuple

from partmap.clusters.hosts import spelled_as
from partmap.io.text.source import Source

_PATIENCE = 10  # seconds


class Allocation(NamedTuple):
    scheduler: str
    number: str
    hosts: list[str]
    tasks: dict[str, int]  # by host; this and `cpus` are empty if the scheduler does not say
    cpus: dict[str, int]
    cpus_per_task: int

    @classmethod
    def of_slots(
        cls, scheduler: str, number: str, slots: dict[str, int], width: int = 1
    ) -> Allocation:
        """A job with a task of `width` CPUs in each slot."""
        cpus = {host: count * width for host, count in slots.items()}
        return cls(scheduler, number, list(slots), slots, cpus, width)

    def spelled(self, known: list[str]) -> Allocation:
        """With its hosts named as `known` has them."""
        names = spelled_as(self.hosts, known)
        tasks, cpus = (
            {names[host]: n for host, n in own.items()} for own in (self.tasks, self.cpus)
        )
        return self._replace(hosts=list(names.values()), tasks=tasks, cpus=cpus)

    @property
    def name(self) -> str:
        return f"{self.scheduler} job {self.number}".strip()


class Answer(Source):
    """A command's output, to be read as a file is. It is empty if the command fails or hangs."""

    def __init__(self, *command: str) -> None:
        super().__init__(os.devnull)
        self.name = " ".join(command)
        whole_lines = {key: value for key, value in os.environ.items() if key != "SLURM_TOPO_LEN"}
        try:
            self.raw = subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                check=True,
                timeout=_PATIENCE,
                env=whole_lines,
            ).stdout
        except (OSError, subprocess.SubprocessError):
            self.raw = b""

    def __str__(self) -> str:
        return self.raw.decode(errors="replace").strip()
