"""What all adapters share around a call: trivial cases, scaled weights and a checked answer."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from partmap.adapters.contract import Request
from partmap.adapters.registry import Backend
from partmap.checks import Array, block_array
from partmap.errors import BackendError, CapabilityError, InputError
from partmap.graph import Csr

_TYPICAL = 1000  # what the median becomes when weights are rescaled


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
        return max(0.0, float((self.capacity / np.maximum(targets, 1)).min()) - 1)

    def needs(self) -> list[str]:
        """The capabilities that a backend must have to take it as it is."""
        parts = {
            "fixed_vertices": self.fixed,
            "target_weights": self.shares,
            "improve": self.initial,
            "grid_mapping": self.grid,
        }
        return [name for name, part in parts.items() if part is not None]


def unless_equal(shares: Array) -> Array | None:
    return None if np.ptp(shares) <= 1e-12 * shares.max() else shares / shares.sum()


def trivial_answer(problem: Split) -> Array | None:
    """An answer for what leaves a partitioner nothing to decide, and would upset some."""
    n, k, weights = problem.graph.n, problem.k, problem.graph.edge_weights
    if k > 1 and n > k and (weights[:1].any() or weights.any()):
        return None
    if problem.initial is not None:
        blocks = problem.initial
    else:
        blocks = np.arange(n) if n <= k else np.arange(n) * k // n
    if problem.fixed is not None:
        blocks = np.where(problem.fixed >= 0, problem.fixed, blocks)
    return blocks.astype(np.int32)


def call_adapter(backend: Backend, problem: Split, seed: int, threads: int) -> tuple[Array, float]:
    """Run in a worker. Return the partitioner's answer and the seconds spent in it."""
    request = make_request(problem, backend.adapter.capabilities.integer_bits, backend.name)
    request = replace(
        request, config=backend.config, options=backend.options, seed=seed, threads=threads
    )
    start = time.perf_counter()
    answer = backend.adapter.partition(request)
    seconds = time.perf_counter() - start
    try:
        return block_array(answer, "its answer", problem.graph.n, problem.k), seconds
    except InputError as error:
        raise BackendError(f"{backend} returned no partition: {error}") from None


def make_request(problem: Split, bits: int, name: str) -> Request:
    xadj, adjncy, loads, weights = problem.graph
    integer, limit = (np.int32, 2**29) if bits == 32 else (np.int64, 2**42)
    if max(len(adjncy), len(loads)) >= limit:
        raise CapabilityError(f"{name} uses {bits}-bit integers, too short for a graph this large")
    if not weights.all():  # such edges cost nothing, and not every partitioner takes them
        keep = weights > 0
        xadj, adjncy, weights = np.append(0, np.cumsum(keep))[xadj], adjncy[keep], weights[keep]
    scaled = _integers(loads, limit, integer, keep_below=limit)
    weight = len(loads) if scaled is None else int(scaled.sum())
    shares = np.full(problem.k, 1 / problem.k) if problem.shares is None else problem.shares
    shares = np.maximum(shares, 1e-6 / problem.k)
    shares /= shares.sum()
    bounds = problem.capacity * (weight / max(1, int(loads.sum())))
    bounds = np.minimum(np.maximum(np.floor(bounds), np.ceil(shares * weight - 1e-6)), weight)
    return Request(
        xadj=xadj.astype(integer, copy=False),
        adjncy=adjncy.astype(integer, copy=False),
        vertex_weights=scaled,
        # KaFFPa sizes its bucket queues by edge weight, so large ones shrink even where they fit.
        edge_weights=_integers(weights, limit, integer, keep_below=10 * _TYPICAL),
        k=problem.k,
        imbalance=min(problem.slack(), problem.k - 1.0),
        max_block_weights=bounds.astype(integer),
        target_weights=None if problem.shares is None else shares,
        fixed=problem.fixed,
        initial=problem.initial,
        grid=problem.grid,
    )


def _integers(weights: Array, limit: int, integer: Any, keep_below: int) -> Array | None:
    """Weights in the same proportions whose sum is about `limit` at most; None if all are equal."""
    if weights.min() == weights.max():
        return None
    total = float(weights.sum(dtype=np.float64))
    if total <= min(limit, keep_below * len(weights)) and (weights == np.floor(weights)).all():
        return weights.astype(integer)
    scale = min(limit / total, _TYPICAL / float(np.median(weights[weights > 0])))
    return np.maximum(np.rint(weights * scale), weights > 0).astype(integer)
