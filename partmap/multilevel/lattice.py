"""Recognize a lattice from its edges, whatever its numbering.

A lattice is a Cartesian product of paths, cycles and complete graphs, perhaps with diagonals: a
grid of ranks that talk to their neighbours, or to all in their row and column.
"""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.skeleton import face_arcs
from partmap.kernels.graphs.walks import spread
from partmap.tuning import presets

PATH, CYCLE, COMPLETE = range(3)


class Lattice(NamedTuple):
    """Its vertices are numbered in row-major order."""

    shape: tuple[int, ...]
    kinds: tuple[int, ...]  # of each axis

    def coordinates(self, vertices: Array) -> Array:
        """A row for each axis."""
        return np.array(np.unravel_index(vertices, self.shape))


def recognize(graph: Csr) -> tuple[Lattice, Array] | None:
    """The lattice, and the place in it of each vertex."""
    degrees = np.diff(graph.xadj)
    if graph.n < 2 or not degrees.all() or len(np.unique(degrees)) > presets.LATTICE_DEGREES:
        return None
    if (found := _factored(graph)) or degrees.max() > presets.STENCIL_POINTS:
        return found
    # Faces are mostly heavier than diagonals, which is quicker to see than their shape.
    weights = np.unique(graph.edge_weights[graph.xadj[degrees.argmax()] :][: degrees.max()])
    heavy = (graph.edge_weights >= weight for weight in weights[1:][::-1][: presets.LATTICE_AXES])
    for faces in itertools.chain(heavy, map(face_arcs, [graph])):
        if found := _factored(_only(graph, faces)):
            return found
    return None


def _only(graph: Csr, arcs: Array) -> Csr:
    counts = np.add.reduceat(arcs, graph.xadj[:-1], dtype=np.int64)
    return graph._replace(xadj=np.append(0, np.cumsum(counts)), adjncy=graph.adjncy[arcs])


def _factored(graph: Csr) -> tuple[Lattice, Array] | None:
    """A vertex's coordinate on an axis is that of the nearest vertex on a line through vertex 0."""
    lines: list[tuple[list[int], int]] = []
    left = _around(graph, 0)
    while left and len(lines) < presets.LATTICE_AXES:
        lines.append(_line(graph, min(left)))
        left -= set(lines[-1][0])
    shape = tuple(len(line) for line, _ in lines)
    if left or math.prod(shape) != graph.n:
        return None
    places = np.zeros(graph.n, np.int64)
    for line, _ in lines:
        coordinates = np.full(graph.n, -1, np.int32)
        coordinates[line] = np.arange(len(line))
        spread(graph, coordinates)
        places = places * len(line) + coordinates.clip(0)
    if np.bincount(places).max() > 1:
        return None
    return Lattice(shape, tuple(kind for _, kind in lines)), places.astype(np.int32)


def _line(graph: Csr, second: int) -> tuple[list[int], int]:
    """The vertices of the line through 0 and its neighbour `second`, in order, and its kind."""
    if common := _around(graph, 0) & _around(graph, second):
        return sorted({0, second} | common), COMPLETE
    line, seen = [0, second], {0, second}
    for _ in range(2):
        while (ahead := _straight_on(graph, *line[-2:])) is not None:
            if ahead in seen:
                return line, CYCLE
            line.append(ahead)
            seen.add(ahead)
        line.reverse()
    return line, PATH


def _straight_on(graph: Csr, before: int, here: int) -> int | None:
    """A turn would close a square with `before`. So a cycle of four is taken for two axes."""
    behind = _around(graph, before) - {here}
    onward = (v for v in sorted(_around(graph, here) - {before}) if not _around(graph, v) & behind)
    return next(onward, None)


def _around(graph: Csr, v: int) -> set[int]:
    return set(graph.adjncy[graph.xadj[v] : graph.xadj[v + 1]].tolist())
