"""Where the ranks of a job run, as they have told us."""

from __future__ import annotations

import contextlib
import functools
import os
from pathlib import Path
from typing import NamedTuple


class Place(NamedTuple):
    process: int
    host: str
    cpus: frozenset[int]

    @classmethod
    def of(cls, text: str) -> Place:
        """From what `pm_place` in job.c writes."""
        process, host, mask = text.split()
        return cls(int(process), host, _cpus(mask))

    @property
    def socket(self) -> int | None:
        """The one that it is bound to, if any. All nodes are taken to be like this one."""
        sockets = set(map(_socket_of, self.cpus))
        return sockets.pop() if len(sockets) == 1 else None


@functools.cache
def _cpus(mask: str) -> frozenset[int]:
    bits = int(mask, 16)
    return frozenset(cpu for cpu in range(bits.bit_length()) if bits >> cpu & 1)


@functools.cache
def _socket_of(cpu: int) -> int | None:
    with contextlib.suppress(OSError, ValueError):
        topology = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology")
        return int((topology / "physical_package_id").read_text())
    return None


def read_cards(folder: str) -> list[Place]:
    """The place of each rank of a launch, or none unless all are known; see cards.h."""
    with contextlib.suppress(OSError, ValueError):
        size = int(folder.rpartition("-")[2])
        return [Place.of(os.readlink(f"{folder}/{rank}")) for rank in range(size)]
    return []


def take_cores(asker: Place, ranks: list[Place]) -> None:
    """Run on the cores of all ranks on the asker's node, and not only on the asker's own."""
    cpus = asker.cpus.union(*(rank.cpus for rank in ranks if rank.host == asker.host))
    with contextlib.suppress(OSError):
        os.sched_setaffinity(0, cpus)
