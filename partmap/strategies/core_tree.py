"""Core trees (YH-Light): near-zero preprocessing for large skewed graphs."""

from __future__ import annotations

from functools import partial

import numpy as np

from partmap.checks import Array, real_number
from partmap.exact import total
from partmap.graph.csr import Csr
from partmap.kernels.methods.trees import pour, tree_order
from partmap.multilevel.context import Context
from partmap.multilevel.instance import Draft, Instance
from partmap.scheduler.task import Job, Task, single


def core_tree(instance: Instance, context: Context, seed: int) -> Job[Draft]:
    balance, weight = instance.balance, int(instance.graph.vertex_weights.sum())
    targets = np.minimum(np.ceil(balance.shares * weight).astype(np.int64), balance.capacity)
    volume = int(targets.max())
    if (asked := context.options.get("tree_volume")) is not None:
        share = real_number(asked, "tree_volume", positive=True) / (total(balance.weights) or 1)
        volume = round(min(share, 2) * weight)
    call = partial(_place, instance.graph, targets, balance.capacity, max(1, volume))
    return Draft((yield from single(Task(call, instance.graph.n, "core-tree"))))


def _place(graph: Csr, targets: Array, capacity: Array, volume: int) -> Array:
    """PEs are numbered domain by domain, so pouring in order fills the lowest domain first."""
    loads, isolated = graph.vertex_weights, np.diff(graph.xadj) == 0
    # Weightless isolated vertices, and what fits nowhere, stay spread over all PEs.
    pes = (np.arange(graph.n) % len(capacity)).astype(np.int32)
    room = targets.copy()
    groups = tree_order(graph, volume), np.flatnonzero(isolated & (loads > 0))
    left = np.concatenate([order[pour(order, loads, room, pes) :] for order in groups])
    room += capacity - targets
    pour(left, loads, room, pes)
    return pes
