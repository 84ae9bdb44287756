"""Components, their interfaces, and the couplings between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from partmap.balance import Balance
from partmap.checks import MAX_PES, Array, id_array, number_array, weight_array, whole_number
from partmap.errors import InputError
from partmap.graph import Graph
from partmap.graph.csr import ExtraWeights, to_csr
from partmap.metrics.coupling import Interedges, any_of, coupled_vertices
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.strategies.copartition.interface import interface_graph
from partmap.strategies.copartition.operators import Links

_TIGHT = 0.2  # the share of its slack that a leading interface uses, so that its image fits too


class Coupling(NamedTuple):
    a: int
    b: int
    at_a: Array  # each interedge's ends, as vertices of the two interfaces
    at_b: Array
    weights: Array


class Component:
    """A graph with its bound, and its interface: the vertices that have interedges."""

    def __init__(
        self, graph: Graph, partners: list[Array], k: int, count: int | None, imbalance: float
    ) -> None:
        self.balance = Balance(graph.vertex_weights, np.ones(k), imbalance)
        self.graph = to_csr(graph, self.balance.loads)
        self.coupled, self.interface = interface_graph(self.graph, any_of(partners, graph))
        self.count = self._count(k, count)
        weights = graph.vertex_weights[self.coupled]
        self.coupled_balance = Balance(weights, np.ones(max(1, self.count)), imbalance)
        # The interface's bound, in the unit of the whole graph's loads, and never above its bound.
        own, load = self.coupled_balance, int(self.interface.vertex_weights.sum())
        room = [
            int(own.capacity[0]) * load // max(1, int(own.loads.sum())),
            self.balance.capacity[0],
        ]
        self.room = np.full(own.k, min(room), np.int64)
        self.extra = self._extra([weights * mark[self.coupled] for mark in partners])

    @property
    def level(self) -> Level:
        return Level(self.interface, extra=self.extra)

    def _extra(self, faces: list[Array]) -> ExtraWeights | None:
        """With several partners, the cells that face each are one more weight to balance."""
        if len(faces) < 2 or not self.count:
            return None
        bounds = [
            Balance(weights, np.ones(self.count), self.balance.imbalance) for weights in faces
        ]
        return ExtraWeights.of(bounds)

    def tight_room(self) -> Array:
        loads = self.interface.vertex_weights
        mean = -(-int(loads.sum()) // self.count)
        spare = max(int(_TIGHT * (self.room[0] - mean)), int(loads.max()) - 1)
        return np.minimum(self.room, mean + spare)

    def fits(self, blocks: Array) -> bool:
        return not Refiner(self.room).overload(self.level, blocks)

    def _count(self, k: int, asked: int | None) -> int:
        load, n = int(self.interface.vertex_weights.sum()), self.interface.n
        if asked is None or n == 0:
            share = max(1, -(-int(self.graph.vertex_weights.sum()) // k))
            return min(max(two_thirds_power(k), -(-load // share)), k, n)
        whole_number(asked, "each coupled part count", 1)
        if asked > min(k, n):
            raise InputError(
                f"{asked} coupled parts are too many for a component with {k} parts and {n} "
                "coupled vertices"
            )
        if load > asked * int(self.balance.capacity[0]):
            raise InputError(
                f"the interface is too heavy for {asked} of {k} balanced parts; it needs at least "
                f"{-(-load // int(self.balance.capacity[0]))}"
            )
        return int(asked)


def two_thirds_power(n: int) -> int:
    """⌊n^(2/3)⌋, exactly."""
    root = round(n ** (2 / 3))
    return root - (root**3 > n * n)


@dataclass(frozen=True)
class System:
    components: list[Component]
    couplings: list[Coupling]

    @classmethod
    def of(
        cls,
        graphs: Sequence[Graph],
        interedges: Mapping[tuple[int, int], Interedges],
        parts: Sequence[int],
        counts: Sequence[int | None],
        imbalance: float,
    ) -> System:
        marks = coupled_vertices(graphs, interedges)
        components = [
            Component(graph, mark, whole_number(k, "each part count", 1, MAX_PES), count, imbalance)
            for graph, mark, k, count in zip(graphs, marks, parts, counts, strict=True)
        ]
        local = [
            np.cumsum(any_of(own, graph)) - 1 for own, graph in zip(marks, graphs, strict=True)
        ]
        couplings = [
            Coupling(a, b, local[a][edges.a], local[b][edges.b], edges.weights.astype(np.float64))
            for (a, b), edges in interedges.items()
        ]
        return cls(components, couplings)

    def order(self) -> list[int]:
        """Coarse interfaces first, since a finer one can follow their borders; then partners."""
        waiting = sorted(range(len(self.components)), key=lambda i: self.components[i].interface.n)
        order: list[int] = []
        while waiting:
            near = {end for c in self.couplings if {c.a, c.b} & set(order) for end in (c.a, c.b)}
            order.append(next((i for i in waiting if i in near), waiting[0]))
            waiting.remove(order[-1])
        return order

    def links(self, i: int, parts: Mapping[int, Array]) -> tuple[Links, int]:
        """The interedges from component `i` to those in `parts`, all parts in one numbering."""
        firsts = np.cumsum([0] + [c.count for c in self.components])
        found = [Links(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
        for a, b, at_a, at_b, weights in self.couplings:
            for near, far, here, there in (a, b, at_a, at_b), (b, a, at_b, at_a):
                if near == i and far in parts:
                    found.append(Links(here, firsts[far] + parts[far][there], weights))
        return Links(*map(np.concatenate, zip(*found, strict=True))), int(firsts[-1])


def check_interedges(
    interedges: ArrayLike,
    weights: ArrayLike | None,
    sizes: tuple[int, int],
    name: str = "interedges",
) -> Interedges:
    rows = number_array(interedges, name)
    rows = rows.reshape(0, 2) if rows.size == 0 else rows
    if rows.ndim != 2 or rows.shape[1] not in ((2, 3) if weights is None else (2,)):
        raise InputError(f"{name} must have shape (m, 2), or (m, 3) with weights, not {rows.shape}")
    a, b = (
        id_array(rows[:, side], name, sizes[side], place=f"{name}[{{}}, {side}]".format)
        for side in (0, 1)
    )
    weights = (
        rows[:, 2] if rows.shape[1] == 3 else np.ones(len(rows)) if weights is None else weights
    )
    checked = weight_array(weights, f"the weights of {name}", len(rows))
    if checked.ndim != 1:
        raise InputError(f"the weights of {name} must have one dimension")
    return Interedges(a, b, checked)
