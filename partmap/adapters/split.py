"""One graph to be split into blocks: what strategies ask of backends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr, ExtraWeights


@dataclass(frozen=True)
class Split:
    """A graph to split into blocks of given capacities."""

    graph: Csr
    capacity: Array
    shares: Array | None = None  # None if equal
    fixed: Array | None = None
    initial: Array | None = None
    grid: tuple[str, tuple[int, ...]] | None = None
    imbalance: float | None = None  # the user's own ε, if the capacities come straight from it
    extra: ExtraWeights | None = None
    sizes: Array | None = None  # of each vertex, if the volume is to be minimized and not the cut
    floor: Array | None = None  # the least load of each block; backends are not told
    tolerance: int = 0  # on a coarse copy, the excess of a block that finer levels will remove

    @property
    def k(self) -> int:
        return len(self.capacity)

    @property
    def pinned(self) -> Array | None:
        return None if self.fixed is None else self.fixed >= 0

    def slack(self) -> float:
        """The ε that fits within every capacity."""
        if self.imbalance is not None:
            return self.imbalance
        weight = max(1, int(self.graph.vertex_weights.sum()))
        targets = -(-weight // self.k) if self.shares is None else np.ceil(self.shares * weight)
        least = float((self.capacity / np.maximum(targets, 1)).min())
        if self.extra is not None:
            totals = np.maximum(self.extra.loads.sum(axis=0), 1)
            least = min(least, float((self.extra.capacity.sum(axis=0) / totals).min()))
        return max(0.0, least - 1)


def unless_equal(shares: Array) -> Array | None:
    return None if np.ptp(shares) <= 1e-12 * shares.max() else shares / shares.sum()


def trivial_answer(problem: Split) -> Array | None:
    """An answer for what leaves a partitioner nothing to decide, and would upset some."""
    n, k, weights = problem.graph.n, problem.k, problem.graph.edge_weights
    if (
        k > 1
        and n > k
        and (weights[:1].any() or weights.any() or (len(weights) and problem.sizes is not None))
    ):
        return None
    if problem.initial is not None:
        blocks = problem.initial
    else:
        blocks = np.arange(n) if n <= k else np.arange(n) * k // n
    if problem.fixed is not None:
        blocks = np.where(problem.fixed >= 0, problem.fixed, blocks)
    return blocks.astype(np.int32)
