"""Share the slack of a whole mapping among the splits down a tree."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from partmap.adapters.split import Split, unless_equal
from partmap.checks import Array
from partmap.graph.csr import Csr, ExtraWeights
from partmap.machine import Tree
from partmap.multilevel.instance import Instance
from partmap.tuning import presets


@dataclass(frozen=True)
class Capacities:
    instance: Instance
    machine: Tree
    claims: Array | None  # each level's claim to slack; None gives each all of ε
    compact: bool  # leave children empty where that keeps every PE within its bound

    def split(self, graph: Csr, vertices: Array, level: int, firsts: Array) -> tuple[Split, Array]:
        """The split of some `vertices` over the children of a domain, and the children it uses."""
        instance, balance = self.instance, self.instance.balance
        pes, starts = slice(firsts[0], firsts[-1]), firsts[:-1] - firsts[0]
        room, shares = (np.add.reduceat(a[pes], starts) for a in (balance.capacity, balance.shares))
        used = self._used(graph.vertex_weights, room, level, firsts)
        room, shares, fixed, extra = room[used], shares[used], None, None
        exponents = np.where(np.diff(firsts)[used] == 1, np.inf, self._exponent(level, pes))
        if instance.fixed is not None and (homes := instance.fixed[vertices]).max(initial=-1) >= 0:
            children = np.searchsorted(firsts, homes, "right").astype(np.int32) - 1
            fixed = np.where(homes < 0, -1, children)
        if instance.extra is not None:
            loads = instance.extra.loads[vertices]
            rooms = np.add.reduceat(instance.extra.capacity[pes], starts)[used]
            limits = [split_limits(*pair, exponents) for pair in zip(loads.T, rooms.T, strict=True)]
            extra = ExtraWeights(loads, np.column_stack(limits))
        floor = None
        if instance.floor is not None:
            floor = np.add.reduceat(instance.floor[pes], starts)[used]
            floor = (floor * min(1, graph.vertex_weights.sum() / max(1, floor.sum()))).astype(
                np.int64
            )
        if self.claims is not None:
            # A free core is of no more use to a lower split than to this one.
            is_whole = self.compact and instance.is_rank_order
            capacity = room if is_whole else split_limits(graph.vertex_weights, room, exponents)
            shared = unless_equal(room.clip(1))
            return Split(
                graph,
                capacity,
                shared,
                fixed,
                extra=extra,
                floor=floor,
                tolerance=instance.tolerance,
            ), used
        targets = np.ceil(shares / shares.sum() * int(graph.vertex_weights.sum()) - 1e-9)
        capacity = np.minimum(targets * (1 + balance.imbalance) + 1e-9, 2.0**61).astype(np.int64)
        shared = unless_equal(shares)
        return Split(graph, capacity, shared, fixed, imbalance=balance.imbalance, extra=extra), used

    def _used(self, loads: Array, room: Array, level: int, firsts: Array) -> Array:
        instance = self.instance
        # A whole domain left empty would have to be filled from afar.
        may_idle = instance.allow_empty or instance.graph.n < instance.balance.k
        may_idle |= level == 0 and instance.floor is None
        if not (self.compact and may_idle) or instance.fixed is not None or instance.extra:
            return np.arange(len(room))
        usable = room - (float(loads.max(initial=1)) - 1) * np.diff(firsts)
        return _fewest(usable, int(loads.sum()), instance.balance.imbalance)

    def _exponent(self, level: int, pes: slice) -> float:
        """A split's part of the slack that it shares with those still to come: 1/d if equal."""
        claims = np.ones(level + 1) if self.claims is None else self.claims
        counts = [pes.stop - pes.start] + [
            int(np.searchsorted(starts, pes.stop) - np.searchsorted(starts, pes.start))
            for starts in self.machine.firsts[:level]
        ]
        below = sum(claims[i] for i in range(level) if counts[i] > counts[i + 1])
        return claims[level] / (claims[level] + below) if below else 1.0


def split_limits(loads: Array, room: Array, exponents: Array) -> Array:
    """The paper's ε′. Exact capacities stand in for (1 + ε) k′W / k, so rounding cannot add up.

    A child that is a PE, marked by an infinite exponent, has all its room.
    """
    room, weight, heaviest = room.clip(1), int(loads.sum()), int(loads.max(initial=1))
    targets = np.ceil(room / int(room.sum()) * weight - 1e-9)
    allowed = (int(room.sum()) / max(weight, 1)) ** np.minimum(exponents, 1)
    limits = np.maximum(targets * allowed + 1e-9, targets + heaviest - 1).astype(np.int64)
    return np.where(np.isinf(exponents), room, np.minimum(limits, room))


def _fewest(room: Array, weight: int, imbalance: float) -> Array:
    """The fewest children that hold `weight` with slack to spare."""
    order = np.argsort(-room, kind="stable")
    enough = np.flatnonzero(
        np.cumsum(room[order]) >= math.floor(weight * (1 + presets.COMPACT_SLACK * imbalance))
    )
    return np.sort(order[: enough[0] + 1]) if len(enough) else np.arange(len(room))
