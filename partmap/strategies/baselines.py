"""What graph engines do in place of partitioning."""

from __future__ import annotations

from functools import partial

import numpy as np

from partmap.checks import Array
from partmap.multilevel.context import Context
from partmap.multilevel.instance import Draft, Instance
from partmap.scheduler.task import Job, Task, single


def block(instance: Instance, context: Context, seed: int) -> Job[Draft]:
    """Runs of consecutive vertices."""
    return _deal(instance, np.arange(instance.graph.n), "block")


def hashed(instance: Instance, context: Context, seed: int) -> Job[Draft]:
    """Runs of a pseudo-random order, which unlike a plain hash keep the balance bound."""
    return _deal(instance, np.random.default_rng(seed).permutation(instance.graph.n), "hash")


def _deal(instance: Instance, order: Array, label: str) -> Job[Draft]:
    call = partial(_runs, order, instance.graph.vertex_weights, instance.balance.shares)
    return Draft((yield from single(Task(call, len(order), label))))


def _runs(order: Array, loads: Array, shares: Array) -> Array:
    weights = loads[order] if loads.any() else np.ones(len(order))
    ends = np.cumsum(shares)[:-1] * max(weights.sum(), len(shares) * weights.min(initial=1))
    pes = np.empty(len(order), np.int32)
    pes[order] = np.searchsorted(ends, np.cumsum(weights) - weights / 2)
    return pes
