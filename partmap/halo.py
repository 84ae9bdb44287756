"""How the part of a graph that this process holds is joined to the parts of other processes."""

from __future__ import annotations

from typing import Any, TypeVar

import numpy as np

from partmap.checks import Array

T = TypeVar("T")


class Halo:
    """That of a graph that is all here, which is false. `partmap.mpi` has one for ranks.

    A part has its own vertices and then its `ghosts`: copies of the vertices around it, which weigh
    nothing. Every process makes the same calls in the same order, as each may be a collective one.
    """

    ghosts = 0
    rank, size = 0, 1

    def __bool__(self) -> bool:
        return self.size > 1

    def own(self, values: Array) -> Array:
        """Without those of the ghosts."""
        return values[: len(values) - self.ghosts]

    def sum(self, value: Any) -> Any:
        """Of a number or an array from each process. Whole numbers do not overflow."""
        return value

    def sum_before(self, values: Array) -> Array:
        """Of the arrays of all processes of lower rank."""
        return np.zeros_like(values)

    def allgather(self, value: T) -> list[T]:
        return [value]

    def any(self, is_true: Any) -> bool:
        return bool(self.sum(int(bool(is_true))))

    def joined(self, *columns: Array) -> list[Array]:
        """The rows of a small table, from all processes."""
        return list(map(np.concatenate, zip(*self.allgather(columns), strict=True)))

    def dealt(self, blocks: Array, k: int, *columns: Array) -> list[Array]:
        """The rows of a large table, moved so that all of one block are in one process."""
        return [blocks, *columns]

    def refreshed(self, values: Array) -> Array:
        """With each ghost's value as its own process has it."""
        return values

    def coarser(self, clusters: Array) -> Halo:
        """For the level on which `clusters` are merged. Each ghost stays one by itself."""
        return self


ALONE = Halo()
