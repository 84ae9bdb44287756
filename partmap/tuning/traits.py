"""The few properties of a problem and of a split by which the presets choose their tools."""

from __future__ import annotations

from typing import NamedTuple

from partmap.machine import Machine


class Traits(NamedTuple):
    machine: Machine
    n: int
    size: int  # vertices and arcs
    is_network: bool  # it has hubs or short paths everywhere, unlike a mesh
    is_lattice: bool = False  # of ranks, whose coordinates are known
    has_hubs: bool = False  # of a network

    @property
    def one_vertex_a_pe(self) -> bool:
        return self.n <= self.machine.num_pes


class SplitShape(NamedTuple):
    level: int  # of the machine, 0 being the innermost
    n: int
    size: int
    k: int
    is_plain: bool = True  # it has neither fixed vertices nor several weights
