"""What a strategy is given, and what it returns."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from partmap import loops
from partmap.adapters.split import Split, unless_equal
from partmap.balance import Balance
from partmap.checks import Array
from partmap.graph.csr import Anchors, Csr, ExtraWeights, to_csr
from partmap.halo import ALONE, Halo
from partmap.kernels.graphs.subgraphs import coarse_values
from partmap.kernels.refinement.diffusion import pressures_of
from partmap.kernels.topology import Topology, topology_of
from partmap.machine import Machine
from partmap.multilevel.context import Context
from partmap.multilevel.heavy_edges import moderated
from partmap.multilevel.lattice import Lattice
from partmap.multilevel.levels import Level
from partmap.multilevel.losses import PressureLoss
from partmap.multilevel.refinement import Refiner
from partmap.problem import Problem
from partmap.scheduler.task import Job
from partmap.tuning.traits import Traits


@dataclass(frozen=True)
class Instance:
    """A problem as kernels see it. Reductions may have made it smaller than the user's."""

    graph: Csr
    machine: Machine
    topology: Topology
    balance: Balance  # for its capacities and shares; the loads are the graph's
    extra: ExtraWeights | None = None
    fixed: Array | None = None
    groups: Array | None = None  # strategies never see any
    start: Array | None = None
    connected: bool = False
    allow_empty: bool = False
    floor: Array | None = None  # the least load of each PE
    halo: Halo = ALONE  # if this is only one process's part
    tolerance: int = 0  # as for a `Split`
    sizes: Array | None = None  # of each vertex, for backends that minimize the volume themselves
    is_network: bool = False  # found once, by a reduction
    has_hubs: bool = False  # the same
    lattice: Lattice | None = None  # the same, where each rank has a core
    anchors: Anchors | None = None  # if moving data has a price
    dearer: float = 1  # the user's price over that of the anchors, which has a cap

    @classmethod
    def of(cls, p: Problem) -> Instance:
        first, *others = p.balances
        weights = p.graph.edge_weights
        halo = p.halo
        if any(halo.allgather(not loops.all_are(weights, weights[:1]))):
            weights = moderated(weights, halo.sum)
        parts = (
            to_csr(p.graph, first.loads, weights, halo),
            p.machine,
            topology_of(p.machine),
            first,
        )
        extra = ExtraWeights.of(others) if others else None
        n = halo.sum(p.graph.num_vertices - halo.ghosts)
        floor = first.floor(p.least) if n > first.k else None
        return cls(
            *parts, extra, p.fixed, p.groups, p.start, p.connected, p.allow_empty, floor, halo
        )

    @property
    def traits(self) -> Traits:
        own, is_lattice = self.level.own, self.lattice is not None
        n, size = self.halo.sum(own), self.halo.sum(own + int(self.graph.xadj[own]))
        return Traits(self.machine, n, size, self.is_network, is_lattice, self.has_hubs)

    @functools.cached_property
    def is_rank_order(self) -> bool:
        """Whether every PE holds any one vertex and no more, so that only their order is free."""
        loads, capacity = self.graph.vertex_weights, self.balance.capacity
        if self.fixed is not None or self.extra or not 0 < self.graph.n <= len(capacity):
            return False
        return bool(loads.max() <= capacity.min() and capacity.max() < 2 * loads.min())

    @property
    def level(self) -> Level:
        return Level(self.graph, self.fixed, extra=self.extra, anchors=self.anchors, halo=self.halo)

    @property
    def split(self) -> Split:
        """All of it as one split."""
        shares = unless_equal(self.balance.shares)
        split = Split(self.graph, self.balance.capacity, shares, self.fixed)
        return replace(split, extra=self.extra, floor=self.floor)

    def refiner(self, **effort: Any) -> Refiner:
        if self.anchors:
            weights = 1 + (self.extra.loads.shape[1] if self.extra else 0)
            effort.setdefault("loss", PressureLoss(pressures_of(self.machine, weights)))
        return Refiner(self.balance.capacity, self.topology, floor=self.floor, **effort)

    def at(self, level: Level) -> Instance:
        """The instance on a coarser copy of its graph."""
        if level.clusters is None:
            return self
        coarse = replace(self, graph=level.graph, fixed=level.fixed, extra=level.extra)
        return replace(coarse, anchors=level.anchors, tolerance=level.tolerance, lattice=None)

    def carried_to(self, graph: Csr, images: Array) -> Instance:
        """The instance on another graph, in which vertex v has become ``images[v]``."""
        fixed, start, sizes = (
            None if values is None else coarse_values(values, images, graph.n)
            for values in (self.fixed, self.start, self.sizes)
        )
        moved = replace(self, graph=graph, fixed=fixed, start=start, sizes=sizes, groups=None)
        extra, anchors = self.extra, self.anchors
        return replace(
            moved,
            extra=extra and extra.merged(images, graph.n),
            anchors=anchors and anchors.merged(images, graph.n),
        )

    def repair(self, pes: Array) -> Array:
        """With fixed vertices in their places, and balanced."""
        pes = pes if self.fixed is None else np.where(self.fixed >= 0, self.fixed, pes)
        return self.refiner().repair(self.level, pes)

    def ranked(self, *mappings: Array) -> list[Array]:
        """The best first, by overload and then by J."""
        return sorted(mappings, key=lambda pes: self.refiner().evaluate(self.level, pes).rank())


class Draft(NamedTuple):
    """A mapping that has yet to be repaired and refined."""

    pes: Array
    positions: Array | None = None
    raw: Array | None = None  # the backend's answer, if the strategy has changed it


Strategy = Callable[[Instance, Context, int], Job[Draft]]
"""Its last argument is a seed."""
