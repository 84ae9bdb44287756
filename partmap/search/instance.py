"""What a strategy is given, and what it returns."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from partmap.adapters.split import Split, unless_equal
from partmap.balance import Balance
from partmap.checks import Array
from partmap.graph.csr import Csr, Extra
from partmap.kernels.topology import Topology
from partmap.machine import Machine
from partmap.scheduler.task import Job
from partmap.search import traits
from partmap.search.levels import Level
from partmap.search.plan import Plan
from partmap.search.refiner import Refiner


@dataclass(frozen=True)
class Instance:
    """A problem as kernels see it. Reductions may have made it smaller than the user's."""

    graph: Csr
    machine: Machine
    topology: Topology
    balance: Balance  # for its capacities and shares; the loads are the graph's
    extra: Extra | None = None
    fixed: Array | None = None
    groups: Array | None = None  # strategies never see any
    start: Array | None = None
    sizes: Array | None = None  # of each vertex, if the objective is the volume
    connected: bool = False
    allow_empty: bool = False

    @property
    def level(self) -> Level:
        return Level(self.graph, self.fixed, extra=self.extra)

    @property
    def split(self) -> Split:
        """All of it as one split."""
        shares = unless_equal(self.balance.shares)
        return Split(self.graph, self.balance.capacity, shares, self.fixed, extra=self.extra)

    @functools.cached_property
    def is_network(self) -> bool:
        return traits.is_network(self.graph)

    def refiner(self, **effort: Any) -> Refiner:
        return Refiner(self.balance.capacity, self.topology, **effort)


class Draft(NamedTuple):
    """A mapping that has yet to be repaired and refined."""

    pes: Array
    positions: Array | None = None
    raw: Array | None = None  # the backend's answer, if the strategy has changed it


Strategy = Callable[[Instance, Plan, int], Job[Draft]]
"""Its last argument is a seed."""
