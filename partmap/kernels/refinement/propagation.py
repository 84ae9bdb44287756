"""Label propagation through unbalanced states, for graphs in which most vertices lie on a border.

Each vertex in turn takes the block that it is tied to most, less a price on excess. The price
starts so low that a dense core can gather in one block, and rises until loosely tied vertices have
made way. Ties are added up afresh, so a sweep takes one pass however many blocks the hubs touch.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels import rng as random
from partmap.kernels.graphs.subgraphs import loads_of
from partmap.kernels.jit import helper, kernel, step, wide
from partmap.kernels.rounds import CHOOSE, MOVE, Rounds, is_synchronous
from partmap.tuning import kernel_presets as tuned

_CHOICE = np.dtype([("block", np.int64), ("gain", np.float64)])


class Sweep(NamedTuple):
    stiffness: float  # the price of a squared excess
    noise: float  # in a vertex's edge weight over the root of its degree
    drains: bool = False  # whether only the vertices of overloaded blocks move


class Propagation:
    """Lowers the cut of `blocks` in place."""

    def __init__(
        self,
        graph: Csr,
        blocks: Array,
        capacity: Array,
        pinned: Array | None,
        rng: np.random.Generator,
    ) -> None:
        self.graph, self.blocks = graph, blocks
        self.room = (capacity - loads_of(graph, blocks, len(capacity))).astype(np.float64)
        if is_synchronous(graph):
            self._rounds = Rounds.at_random(graph, tuned.PROPAGATION_ROUNDS, rng, pinned)
        else:
            movers = np.arange(graph.n) if pinned is None else np.flatnonzero(~pinned)
            self._rounds = Rounds(graph, movers.astype(np.int32), 1, rng)
        self._choices = np.empty(len(self._rounds.order), _CHOICE)

    def sweep(self, sweep: Sweep) -> None:
        self._rounds.run("refine", partial(self._visit, sweep))

    def _visit(self, sweep: Sweep, places: slice, phases: int, seed: Array) -> None:
        k, vertices, choices = len(self.room), self._rounds.order[places], self._choices[places]
        scratch = np.zeros(k + 16)[:k], np.empty(k + 32, np.int32)  # padded to a line of the cache
        _visit(self.graph, self.blocks, self.room, sweep, vertices, phases, choices, scratch, seed)


@helper
def _price(room: float, load: float) -> float:
    """What `load` adds to half the squared excess of a block with this `room`."""
    return 0.5 * (min(room - load, 0.0) ** 2 - min(room, 0.0) ** 2)


@step
def _choose(
    graph: Csr,
    blocks: Array,
    room: Array,
    sweep: Sweep,
    v: int,
    roomiest: int,
    scratch: tuple[Array, Array],
    seed: Array,
) -> tuple[int, float]:
    """The best block for `v`, and how much more it is tied to that than to its own."""
    (xadj, adjncy, loads, weights), (ties, touched) = graph, scratch
    source, load, count, total = wide(blocks[v]), float(loads[v]), 0, 0.0
    for e in range(xadj[v], xadj[v + 1]):
        block = blocks[adjncy[e]]
        touched[count] = block
        count += (ties[block] == 0) & (weights[e] > 0)
        ties[block] += weights[e]
        total += weights[e]
    if count == 1 and touched[0] == source and room[source] >= 0:
        ties[source] = 0
        return source, 0.0
    touched[count] = roomiest  # a way out of an overloaded block, whatever the vertex touches
    jitter = sweep.noise * total / np.sqrt(xadj[v + 1] - xadj[v] + 1e-9)
    own_tie = ties[source] + 0.5 * jitter
    best, gain, highest = source, 0.0, own_tie - _price(room[source] + load, load) * sweep.stiffness
    for i in range(count + (room[source] < 0)):
        block = wide(touched[i])
        if block != source:
            tie = ties[block] + jitter * random.uniform(seed)
            rating = tie - _price(room[block], load) * sweep.stiffness
            if rating > highest:
                best, gain, highest = block, tie - own_tie, rating
    for i in range(count):
        ties[touched[i]] = 0
    return best, gain


@kernel
def _visit(
    graph: Csr,
    blocks: Array,
    room: Array,
    sweep: Sweep,
    vertices: Array,
    phases: int,
    choices: Array,
    scratch: tuple[Array, Array],
    seed: Array,
) -> None:
    roomiest = wide(0)
    for i in range(len(vertices)):
        v, choice = wide(vertices[i]), choices[i]
        source, load = wide(blocks[v]), float(graph.vertex_weights[v])
        if phases & CHOOSE and sweep.drains and room[source] >= 0:
            choice["block"] = source
        elif phases & CHOOSE:
            other = wide(random.below(seed, len(room)))
            roomiest = other if room[other] > room[roomiest] else roomiest
            choice["block"], choice["gain"] = _choose(
                graph, blocks, room, sweep, v, roomiest, scratch, seed
            )
        target = choice["block"]
        if phases & MOVE and target != source:
            # The room may have changed since the choice.
            price = _price(room[target], load) - _price(room[source] + load, load)
            if choice["gain"] > price * sweep.stiffness:
                blocks[v] = target
                room[source] += load
                room[target] -= load
