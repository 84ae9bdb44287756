"""Where a running program's data lies, and what moving it costs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from partmap.checks import MAX_PES, Array, block_array, real_number, whole_number
from partmap.errors import InputError, warn
from partmap.graph import Graph


@dataclass(frozen=True)
class Migration:
    old: Array  # the block of each vertex, which may be gone; -1 for a new vertex
    data: Array  # of each vertex
    price: float | None = None  # of a unit of data; without one or `steps`, moves are only counted
    steps: int | None = None  # until the next rebalancing
    limit: float | None = None  # times the least data; the price is then sought to keep it

    @property
    def counts(self) -> bool:
        """Whether what moves is part of the objective."""
        return (self.price, self.steps, self.limit) != (None, None, None)


def check_terms(
    price: Any, steps: Any, limit: Any
) -> tuple[float | None, int | None, float | None]:
    """The options ``migration``, ``steps`` and ``migration_limit``."""
    price = None if price is None else real_number(price, "migration")
    steps = None if steps is None else whole_number(steps, "steps", 1)
    if limit is not None and (limit := real_number(limit, "migration_limit")) < 1:
        raise InputError(
            f"migration_limit is a multiple of the least that must move, and cannot be {limit}"
        )
    if price is not None and limit is not None:
        raise InputError("give either a price as migration, or migration_limit, but not both")
    return price, steps, limit


def ends_of(old: Array) -> tuple[int, int]:
    """The lowest and the highest old block, among the vertices that have one."""
    return int(old[old >= 0].min(initial=MAX_PES)), int(old.max(initial=0))


def doubts_of_numbering(name: str, k: int, lowest: int, highest: int) -> list[str]:
    """`lowest` and `highest` are among the old blocks, of the vertices that have one."""
    text = (
        f"{name} has the blocks 1 to {k}, so block {k} is taken to be gone and block 0 to be new; "
        "if it counts from 1, subtract 1"
    )
    return [text] if (lowest, highest) == (1, k) else []


def check_migration(
    graph: Graph, k: int, old: ArrayLike | None, name: str, *terms: Any
) -> Migration | None:
    """`name` is that of the argument `old`, and the `terms` are those of `check_terms`."""
    price, steps, limit = check_terms(*terms)
    named = {"migration": price, "steps": steps, "migration_limit": limit}
    what, n = next((key for key in named if named[key] is not None), None), graph.num_vertices
    if old is None:
        if what:
            raise InputError(f"{what} needs the old assignment; give it as {name}")
        return None
    old = block_array(old, name, n, MAX_PES, start=-1) if what else block_array(old, name, n, k)
    if old.max(initial=0) == k:
        for doubt in doubts_of_numbering(name, k, *ends_of(old)):
            warn(doubt)
    weights = graph.vertex_weights
    first = weights if weights.ndim == 1 else weights[:, 0]
    return Migration(
        old, graph.vertex_sizes if graph.has_vertex_sizes else first, price, steps, limit
    )
