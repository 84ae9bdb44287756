"""What a mapping method is given, and what it returns."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from partmap.adapters.registry import Backend
from partmap.checks import Array
from partmap.graph import Csr
from partmap.kernels.topology import Topology, topology_of
from partmap.machine import Machine
from partmap.metrics.balance import Balance
from partmap.search.presets import Preset


@dataclass(frozen=True)
class Instance:
    graph: Csr
    machine: Machine
    balance: Balance
    preset: Preset | None  # None: one run of the user's backend for each split
    serial: Sequence[Backend] | None = None  # the user's backend for each level
    parallel: Sequence[Backend | None] | None = None
    adaptive: bool = True
    timeout: float | None = None
    spare_threads: int = 1  # how many starts the top split can have for the time of one
    options: Mapping[str, Any] = field(default_factory=dict)

    @functools.cached_property
    def topology(self) -> Topology:
        return topology_of(self.machine)


class Draft(NamedTuple):
    """A mapping that has yet to be repaired and refined."""

    pes: Array
    positions: Array | None = None
