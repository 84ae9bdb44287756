"""NAIVE, AWARE and PROJREPART as the paper gives them, and LEAN, which goes on from there."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from partmap.checks import Array
from partmap.kernels.graphs.subgraphs import cost_of
from partmap.kernels.topology import CUT
from partmap.metrics.coupling import count_pairs
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task, single
from partmap.strategies.copartition.operators import Operators, project
from partmap.strategies.copartition.strays import remove_strays
from partmap.strategies.copartition.system import System

Parts = list[Array]
"""A partition of each component, or of each one's interface."""


@dataclass(frozen=True)
class Copartitioner:
    system: System  # it holds the restrictions
    operators: Operators
    seed: int

    def naive(self) -> Job[Parts]:
        none = np.zeros(0, np.int32)
        return (
            yield [
                self.operators.extend(c.graph, none, none, c.balance.capacity, derive(self.seed, i))
                for i, c in enumerate(self.system.components)
            ]
        )

    def aware(self) -> Job[Parts]:
        interfaces = yield from self._apart(self.seed)
        return (yield from self._extended(interfaces))

    def projrepart(self) -> Job[Parts]:
        interfaces = yield from self._facing(self.seed)
        return (yield from self._extended(interfaces))

    def lean(self) -> Job[Parts]:
        """Start from both of the above and more like them, thin each out, and keep the best."""
        seeds = [derive(self.seed, "lean", i) for i in range(self.operators.preset.extra_starts)]
        starts = [self._apart(self.seed), *map(self._facing, [self.seed, *seeds])]
        results = yield [self._thinned(start) for start in starts]
        return (yield from self._extended(min(results, key=self._rank)))

    def _apart(self, seed: int) -> Job[Parts]:
        return (yield [self._partition(i, seed) for i in range(len(self.system.components))])

    def _facing(self, seed: int) -> Job[Parts]:
        """Partition one interface, and make each further one face those that are done."""
        done: dict[int, Array] = {}
        for i in self.system.order():
            c, (links, count) = self.system.components[i], self.system.links(i, done)
            if len(links.vertices):
                projected = yield from project(c.interface, links, count, seed)
                job = self.operators.repartition_faces(c.level, projected, c.room, derive(seed, i))
            else:
                job = self._partition(i, seed, tight=True)
            done[i] = yield from job
        return [done[i] for i in sorted(done)]

    def _thinned(self, start: Job[Parts]) -> Job[Parts]:
        parts = dict(enumerate((yield from start)))
        sweeps = self.operators.preset.interface.sweeps
        for i in self.system.order()[::-1] * self.operators.preset.thinning_rounds:
            c, (links, _) = self.system.components[i], self.system.links(i, parts)
            if len(links.vertices):
                call = partial(remove_strays, c.level, parts[i], links, c.room, sweeps, self.seed)
                parts[i] = yield from single(Task(call, c.interface.n, "remove strays"))
        return list(parts.values())

    def _extended(self, interfaces: Parts) -> Job[Parts]:
        return (
            yield [
                self.operators.extend(
                    c.graph, c.coupled, part, c.balance.capacity, derive(self.seed, i)
                )
                for i, (c, part) in enumerate(zip(self.system.components, interfaces, strict=True))
            ]
        )

    def _partition(self, i: int, seed: int, *, tight: bool = False) -> Job[Array]:
        c = self.system.components[i]
        if c.interface.n == 0:
            return np.zeros(0, np.int32)
        room = c.tight_room() if tight else c.room
        return (yield from self.operators.partition(c.level, room, derive(seed, "interface", i)))

    def _rank(self, parts: Parts) -> tuple[bool, int, float]:
        pairs = list(zip(self.system.components, parts, strict=True))
        messages = sum(
            count_pairs(parts[c.a][c.at_a], parts[c.b][c.at_b]) for c in self.system.couplings
        )
        cut = sum(
            cost_of(c.interface, CUT, part) / (c.interface.edge_weights.sum() or 1)
            for c, part in pairs
        )
        return not all(c.fits(part) for c, part in pairs), messages, cut


METHODS = ("lean", "naive", "aware", "projrepart")
