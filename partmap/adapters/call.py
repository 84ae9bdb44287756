"""What all adapters share around a call: trivial cases, scaled weights and a checked answer."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from partmap.adapters.contract import Request
from partmap.adapters.registry import Backend
from partmap.adapters.split import Split
from partmap.checks import Array, block_array
from partmap.errors import BackendError, CapabilityError, InputError

_TYPICAL = 1000  # what the median becomes when weights are rescaled


def call_adapter(backend: Backend, problem: Split, seed: int, threads: int) -> tuple[Array, float]:
    """Run in a worker. Return the partitioner's answer and the seconds spent in it."""
    bits = min(backend.adapter.capabilities.integer_bits, backend.adapter.library_bits())
    request = make_request(problem, bits, backend.name)
    request = replace(
        request, config=backend.config, options=backend.options, seed=seed, threads=threads
    )
    start = time.perf_counter()
    answer = backend.adapter.partition(request)
    seconds = time.perf_counter() - start
    try:
        blocks = block_array(answer, "its answer", problem.graph.n, problem.k)
    except InputError as error:
        raise BackendError(f"{backend} returned no partition: {error}") from None
    if problem.fixed is not None and (problem.pinned & (blocks != problem.fixed)).any():
        raise BackendError(f"{backend} moved a fixed vertex")
    return blocks, seconds


def make_request(problem: Split, bits: int, name: str) -> Request:
    xadj, adjncy, loads, weights = problem.graph
    integer, limit = (np.int32, 2**29) if bits == 32 else (np.int64, 2**42)
    if max(len(adjncy), len(loads)) >= limit:
        raise CapabilityError(f"{name} uses {bits}-bit integers, too short for a graph this large")
    if problem.sizes is not None:  # every edge counts alike in the volume
        weights = np.ones(1)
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
    # A mapper multiplies each edge's weight by a distance.
    diameter = max(1, sum(problem.grid[1]) - len(problem.grid[1])) if problem.grid else 1
    return Request(
        xadj=xadj.astype(integer, copy=False),
        adjncy=adjncy.astype(integer, copy=False),
        vertex_weights=scaled,
        # KaFFPa sizes its bucket queues by edge weight, so large ones shrink even where they fit.
        edge_weights=_integers(weights, limit // diameter, integer, keep_below=10 * _TYPICAL),
        k=problem.k,
        imbalance=min(problem.slack(), problem.k - 1.0),
        max_block_weights=bounds.astype(integer),
        target_weights=None if problem.shares is None else shares,
        fixed=problem.fixed,
        initial=problem.initial,
        grid=problem.grid,
        extra_weights=None
        if problem.extra is None
        else _columns(problem.extra.loads, limit, integer),
        vertex_sizes=None
        if problem.sizes is None
        else _columns(problem.sizes[:, None], limit // problem.k, integer)[:, 0],
    )


def _columns(weights: Array, limit: int, integer: Any) -> Array:
    scaled = [_integers(column, limit, integer, keep_below=limit) for column in weights.T]
    return np.column_stack([np.ones(len(weights), integer) if c is None else c for c in scaled])


def _integers(weights: Array, limit: int, integer: Any, keep_below: int) -> Array | None:
    """Weights in the same proportions whose sum is about `limit` at most; None if all are equal."""
    if weights.min() == weights.max():
        return None
    total = float(weights.sum(dtype=np.float64))
    if total <= min(limit, keep_below * len(weights)) and (weights == np.floor(weights)).all():
        return weights.astype(integer)
    scale = min(limit / total, _TYPICAL / float(np.median(weights[weights > 0])))
    return np.maximum(np.rint(weights * scale), weights > 0).astype(integer)
