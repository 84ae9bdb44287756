"""Synchronous rounds over chunks of vertices: all choose side by side, and then all move.

This is how a large graph is clustered, and how a large network is refined, since neither has
compact regions to work in. Choosing goes over the edges and changes nothing. Moving checks each
choice against those before it, and takes no look at the edges.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from partmap import cancel, loops
from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import arcs_before, group
from partmap.tuning import grain

CHOOSE, MOVE = 1, 2
Visit = Callable[[slice, int, Array], None]
"""Takes some places in the order of visits, the phases to do there, and a seed."""


class Rounds:
    """Visits to the vertices of `order`. A small graph has one round, and moves at once."""

    def __init__(self, graph: Csr, order: Array, count: int, rng: np.random.Generator) -> None:
        self.order, self.chunks, each = order, list[list[slice]](), 1
        if is_synchronous(graph) and len(order):
            each = grain.pieces_for(graph.size // count)
            ends = loops.row_ends(arcs_before(graph.xadj, order), count * each)
            chunks = list(itertools.starmap(slice, itertools.pairwise(ends)))
            self.chunks = [chunks[i : i + each] for i in range(0, len(chunks), each)]
        # A long row for each state of the generator, so that no two share a line of the cache.
        self._seeds = list(rng.integers(2**63, size=(each, 16), dtype=np.uint64))

    @classmethod
    def at_random(
        cls, graph: Csr, count: int, rng: np.random.Generator, left_out: Array | None = None
    ) -> Rounds:
        """Neighbours seldom share a round then, however they are numbered."""
        turns = rng.integers(count, size=graph.n, dtype=np.uint8).astype(np.int32)
        if left_out is not None:
            turns[left_out] = count
        starts, order = group(turns, count + 1)
        return cls(graph, order[: starts[count]], count, rng)

    def run(self, label: str, visit: Visit) -> None:
        if not self.chunks:
            cancel.check()
            visit(slice(len(self.order)), CHOOSE | MOVE, self._seeds[0])
        for chunks in self.chunks:
            loops.run(label, visit, chunks, [CHOOSE] * len(chunks), self._seeds[: len(chunks)])
            visit(slice(chunks[0].start, chunks[-1].stop), MOVE, self._seeds[0])


def is_synchronous(graph: Csr) -> bool:
    return graph.size >= grain.SYNCHRONOUS_SIZE
