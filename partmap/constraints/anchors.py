"""The reduction that prices migration: each vertex is tied to an anchor in its old block."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap.checks import Array
from partmap.constraints.connectivity import handed_over
from partmap.graph.csr import Anchors, Csr
from partmap.multilevel.instance import Instance
from partmap.tuning import presets
from partmap.tuning.configure import useful_price


def settled(graph: Csr, old: Array, k: int) -> Array:
    """The old blocks, with each vertex that is new or whose block is gone beside its neighbours."""
    is_free = (old < 0) | (old >= k)
    start = np.where(is_free, 0, old).astype(np.int32)
    return handed_over(graph, start, is_free) if is_free.any() else start


def anchored(
    instance: Instance, old: Array, data: Array, price: float, strength: float
) -> Instance:
    """Vertices that are new, or whose block is gone, start beside their neighbours, with no tie.

    `strength` is the weight of a mean vertex's edges, in the unit of `price`.
    """
    is_free = (old < 0) | (old >= instance.balance.k)
    start = settled(instance.graph, old, instance.balance.k)
    data = np.where(is_free, 0.0, data.astype(np.float64))
    logs, halo = np.log(data[data > 0]), instance.halo
    typical = float(np.exp(halo.sum(logs.sum()) / max(1, halo.sum(len(logs)))))
    used = useful_price(price, strength, typical)
    # Free vertices get a home of their own kind, so that they are not merged with tied ones.
    homes = np.where(is_free, (start + 1) % instance.balance.k, start).astype(np.int32)
    dearer = min(price / used, presets.DEAREST) if used else 1
    start = halo.refreshed(start)
    return replace(instance, start=start, anchors=Anchors(homes, data * used), dearer=dearer)
