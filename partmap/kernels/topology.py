"""A machine's distances, in a form that kernels can read."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.kernels.jit import helper
from partmap.machine import Grid, Machine, Tree

UNIFORM, TABLE, TREE, MESH, TORUS = range(5)
_LARGEST_TABLE = 512


class Topology(NamedTuple):
    kind: int
    places: Array  # for each PE: its domain at each level, or its coordinates
    values: Array  # the table; or one row of level distances or side lengths


_NOWHERE = np.zeros((0, 0), np.int32)
CUT = Topology(UNIFORM, _NOWHERE, np.ones((1, 1)))
"""All blocks are 1 apart, so that cost is cut."""


def topology_of(machine: Machine) -> Topology:
    if isinstance(machine, Tree) and machine.num_levels == 1 and machine.distances[0] > 0:
        return CUT
    pes = np.arange(machine.num_pes)
    if len(pes) > _LARGEST_TABLE and isinstance(machine, Tree):
        domains = np.column_stack([machine.domains(i) for i in range(machine.num_levels)])
        return Topology(TREE, domains, machine.distances[None].astype(np.float64))
    if len(pes) > _LARGEST_TABLE and isinstance(machine, Grid):
        places = np.column_stack(np.unravel_index(pes, machine.shape)).astype(np.int32)
        kind = TORUS if machine.kind == "torus" else MESH
        return Topology(kind, places, np.array([machine.shape], np.float64))
    return table_topology(machine.distance(pes[:, None], pes))


def table_topology(distances: Array) -> Topology:
    return Topology(TABLE, _NOWHERE, np.array(distances, np.float64, order="C"))


@helper
def distance(topology: Topology, a: int, b: int) -> float:
    kind, places, values = topology
    if kind == TABLE:
        return values[a, b]
    if kind == UNIFORM or a == b:
        return 1.0 if a != b else 0.0
    total = 0.0
    for i in range(places.shape[1]):
        apart = abs(places[a, i] - places[b, i])
        if kind != TREE:
            total += apart if kind == MESH or 2 * apart < values[0, i] else values[0, i] - apart
        elif apart == 0:
            return values[0, i]
    return total
