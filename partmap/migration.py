"""Where a running program's data lies, and what moving it costs."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from partmap.checks import MAX_PES, Array, block_array, real_number, whole_number
from partmap.errors import InputError
from partmap.graph import Graph


@dataclass(frozen=True)
class Migration:
    old: Array  # the block of each vertex, which may be gone; -1 for a new vertex
    data: Array  # of each vertex
    price: float | None = None  # of a unit of data; without one or `steps`, moves are only counted
    steps: int | None = None  # until the next rebalancing

    @property
    def counts(self) -> bool:
        """Whether what moves is part of the objective."""
        return self.price is not None or self.steps is not None


def check_migration(
    graph: Graph, k: int, old: ArrayLike | None, name: str, price: float | None, steps: int | None
) -> Migration | None:
    """`name` is that of the argument `old`."""
    price = None if price is None else real_number(price, "migration")
    steps = None if steps is None else whole_number(steps, "steps", 1)
    counts, n = price is not None or steps is not None, graph.num_vertices
    if old is None:
        if counts:
            what = "steps" if price is None else "migration"
            raise InputError(f"{what} needs the old assignment; give it as {name}")
        return None
    old = block_array(old, name, n, MAX_PES, start=-1) if counts else block_array(old, name, n, k)
    weights = graph.vertex_weights
    first = weights if weights.ndim == 1 else weights[:, 0]
    return Migration(old, graph.vertex_sizes if graph.has_vertex_sizes else first, price, steps)
