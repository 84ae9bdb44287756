"""The halo of a rank's local graph: its ghosts' values come from the ranks that own them."""

from __future__ import annotations

import copy
from typing import Any, TypeVar

import numpy as np

from partmap.checks import Array
from partmap.halo import Halo
from partmap.mpi.team import Team

T = TypeVar("T")


class RankHalo(Halo):
    def __init__(self, team: Team, owners: Array, places: Array) -> None:
        """For each ghost: the rank whose local graph owns it, and its number there."""
        self.team, self.rank, self.size, self.ghosts = team, team.rank, team.size, len(owners)
        self._order, counts = team.by_rank(owners)
        self._sent, self._counts = team.exchange(places[self._order], counts)

    def sum(self, value: Any) -> Any:
        return self.team.sum(value)

    def sum_before(self, values: Array) -> Array:
        return self.team.sum_before(values)

    def allgather(self, value: T) -> list[T]:
        return self.team.allgather(value)

    def dealt(self, blocks: Array, k: int, *columns: Array) -> list[Array]:
        order, counts = self.team.by_rank(blocks.astype(np.int64) * self.size // max(1, k))
        return [self.team.exchange(column[order], counts)[0] for column in (blocks, *columns)]

    def refreshed(self, values: Array) -> Array:
        fresh = values.copy()
        of_ghosts = fresh[len(values) - self.ghosts :]
        of_ghosts[self._order] = self.team.exchange(values[self._sent], self._counts)[0]
        return fresh

    def coarser(self, clusters: Array) -> RankHalo:
        coarse = copy.copy(self)
        coarse._sent = clusters[self._sent]
        return coarse
