"""Order the vertices of a large mesh so that neighbours are close in memory, side by side.

Small cells grow breadth first from many seeds at once, and the order goes cell by cell.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from partmap import loops
from partmap.checks import Array
from partmap.kernels.graphs.subgraphs import group
from partmap.kernels.jit import kernel
from partmap.tuning import grain
from partmap.tuning import kernel_presets as tuned


def by_cells(xadj: Array, adjncy: Array) -> Array:
    """Vertices that no cell reaches come last."""
    n = len(xadj) - 1
    front = np.random.default_rng(0).choice(n, -(-n // tuned.CELL), replace=False).astype(np.int32)
    cells, count = np.full(n, -1, np.int32), len(front)
    cells[front] = np.arange(count)
    for _ in range(tuned.CELL_RADIUS):
        chunks = np.array_split(front, grain.pieces_for(len(front) * len(adjncy) // n))
        reached = np.concatenate(
            loops.run("renumber", partial(_reached, xadj, adjncy, cells), chunks)
        )
        front = np.empty(len(reached), np.int32)
        front = front[: _claim(reached, cells, front)]
        if not len(front):
            break
    return group(np.where(cells < 0, np.int32(count), cells), count + 1)[1]


def _reached(xadj: Array, adjncy: Array, cells: Array, front: Array) -> Array:
    """A row for each free neighbour of `front`: that vertex, and the cell that reaches it."""
    arcs = int((xadj[front + 1] - xadj[front]).sum())
    found, recent = np.empty((arcs + 1, 2), np.int32), np.full(tuned.RECENT, -1, np.int32)
    return found[: _reach(xadj, adjncy, cells, front, recent, found)]


@kernel
def _reach(
    xadj: Array, adjncy: Array, cells: Array, front: Array, recent: Array, found: Array
) -> int:
    """`recent` weeds out most repeats, which `_claim` would have to do on one thread."""
    count = 0
    for v in front:
        for e in range(xadj[v], xadj[v + 1]):
            u = adjncy[e]
            found[count, 0], found[count, 1] = u, cells[v]
            count += (cells[u] < 0) & (recent[u & (tuned.RECENT - 1)] != u)
            recent[u & (tuned.RECENT - 1)] = u
    return count


@kernel
def _claim(reached: Array, cells: Array, front: Array) -> int:
    count = 0
    for i in range(len(reached)):
        if cells[reached[i, 0]] < 0:
            cells[reached[i, 0]], front[count] = reached[i, 1], reached[i, 0]
            count += 1
    return count
