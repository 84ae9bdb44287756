"""Train a self-organizing map whose neurons are a graph's vertices.

Positions lie in a box of three axes, in which each PE has a unit cube. Unused axes stay at 0.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from partmap import cancel
from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels import rng as random
from partmap.kernels.jit import helper, kernel, step, wide

_VERTICES_A_CELL = 3
_BATCHES = 32


class _Map(NamedTuple):
    positions: Array
    shape: Array  # PEs along each axis
    cells: Array  # of the spatial index, along each axis
    lists: Array  # for each vertex: its cell, its PE, and the next and last vertex in its cell
    firsts: Array  # vertex of each cell, or -1
    loads: Array  # of each PE
    shares: Array


def train(
    graph: Csr,
    positions: Array,
    shape: Array,
    shares: Array,
    radii: Array,
    rates: Array,
    rng: np.random.Generator,
) -> Array:
    """Take a step for each of `radii` and `rates`, moving `positions`. Return each vertex's PE."""
    axes = max(1, int((shape > 1).sum()))
    fineness = max(1, round((graph.n / _VERTICES_A_CELL / shape.prod()) ** (1 / axes)))
    cells = np.where(shape > 1, shape * fineness, 1)
    lists, firsts = np.full((graph.n, 4), -1, np.int32), np.full(cells.prod(), -1, np.int32)
    som = _Map(positions, shape, cells, lists, firsts, np.zeros(len(shares), np.int64), shares)
    seed, scratch = random.new_state(rng), np.zeros((2, graph.n), np.int32)
    for steps in np.array_split(np.arange(len(radii)), _BATCHES):
        cancel.check()
        _steps(graph, som, radii[steps], rates[steps], scratch, seed)
    return lists[:, 1].copy()


@helper
def _file(som: _Map, v: int, load: int) -> None:
    """Bring the index and the loads up to date with the position of `v`."""
    cell = pe = 0
    for axis in range(3):
        at = som.positions[v, axis]
        cell = cell * som.cells[axis] + wide(at * som.cells[axis] / som.shape[axis])
        pe = pe * som.shape[axis] + wide(at)
    old, old_pe, after, before = som.lists[v, 0], som.lists[v, 1], som.lists[v, 2], som.lists[v, 3]
    if pe != old_pe:
        som.loads[pe] += load
        som.loads[old_pe] -= load if old_pe >= 0 else 0
        som.lists[v, 1] = pe
    if cell == old:
        return
    if before >= 0:
        som.lists[before, 2] = after
    elif old >= 0:
        som.firsts[old] = after
    if after >= 0:
        som.lists[after, 3] = before
    if som.firsts[cell] >= 0:
        som.lists[som.firsts[cell], 3] = v
    som.lists[v, 0], som.lists[v, 2], som.lists[v, 3] = cell, som.firsts[cell], -1
    som.firsts[cell] = v


@helper
def _span(som: _Map, axis: int, at: float, reach: float) -> tuple[int, int]:
    scale = som.cells[axis] / som.shape[axis]
    first, stop = wide((at - reach) * scale), wide((at + reach) * scale) + 1
    return first if first > 0 else 0, stop if stop < som.cells[axis] else som.cells[axis]


@step
def _winner(som: _Map, x: float, y: float, z: float) -> int:
    """The nearest vertex: search a box of cells, and widen it until none outside can be nearer."""
    best, least, reach = -1, np.inf, 0.7 * som.shape[0] / som.cells[0]
    while True:
        (i0, i1), (j0, j1) = _span(som, wide(0), x, reach), _span(som, wide(1), y, reach)
        k0, k1 = _span(som, wide(2), z, reach)
        for i in range(i0, i1):
            for j in range(j0, j1):
                for k in range(k0, k1):
                    v = wide(som.firsts[(i * som.cells[1] + j) * som.cells[2] + k])
                    while v >= 0:
                        at = som.positions
                        apart = (at[v, 0] - x) ** 2 + (at[v, 1] - y) ** 2 + (at[v, 2] - z) ** 2
                        if apart < least:
                            best, least = v, apart
                        v = wide(som.lists[v, 2])
        if least <= reach * reach:
            return best
        reach = 2 * reach if best < 0 else math.sqrt(least) * 1.001


@helper
def _coordinate(som: _Map, axis: int, index: int, seed: Array) -> float:
    inside = 0.999999 * random.uniform(seed)
    return index % som.shape[axis] + inside if som.shape[axis] > 1 else 0.0


@kernel
def _steps(graph: Csr, som: _Map, radii: Array, rates: Array, scratch: Array, seed: Array) -> None:
    xadj, adjncy, loads, _ = graph
    queue, seen, at = scratch[0], scratch[1], som.positions
    for v in range(len(loads)):
        _file(som, v, loads[v])
        seen[v] = -1
    for t in range(len(radii)):
        pe = 0
        for other in range(len(som.loads)):
            if som.loads[other] * som.shares[pe] < som.loads[pe] * som.shares[other]:
                pe = other
        x = _coordinate(som, wide(0), pe // (som.shape[1] * som.shape[2]), seed)
        y = _coordinate(som, wide(1), pe // som.shape[2], seed)
        z = _coordinate(som, wide(2), wide(pe), seed)
        queue[0] = _winner(som, x, y, z)
        seen[queue[0]], start, count, radius = t, 0, 1, radii[t]
        for hops in range(wide(radius) + 1):
            pull = rates[t] * math.exp(-hops / (2 * radius**2))
            start, ring = count, range(start, count)
            for i in ring:
                v = wide(queue[i])
                at[v, 0] += pull * (x - at[v, 0])
                at[v, 1] += pull * (y - at[v, 1])
                at[v, 2] += pull * (z - at[v, 2])
                _file(som, v, loads[v])
                for e in range(xadj[v], xadj[v + 1] if hops + 1 <= radius else 0):
                    if seen[adjncy[e]] != t:
                        seen[adjncy[e]], queue[count] = t, adjncy[e]
                        count += 1
