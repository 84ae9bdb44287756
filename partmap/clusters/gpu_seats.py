"""Divide a node's GPUs among its ranks, each with cores of its own near its GPU."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from partmap.clusters.cores import Node, Seats
from partmap.errors import InputError, warn
from partmap.graph.arcs import run_starts
from partmap.hardware import Gpu


def ranks_of(gpus: Sequence[Gpu], each: int, most: int | None) -> list[Gpu]:
    """The GPU of each rank. If a node may run too few for all, they are dealt out evenly."""
    count = min(len(gpus) * each, most or len(gpus) * each)
    return [gpus[rank * len(gpus) // count] for rank in range(count)]


def widest(node: Node, ranks: Sequence[Gpu], reserved: Collection[int]) -> int:
    """The most cores that every rank can have near its GPU."""
    shares = []
    for near in {frozenset(gpu.cores) for gpu in ranks} | {frozenset(range(node.num_cores))}:
        if count := sum(near.issuperset(gpu.cores) for gpu in ranks):
            shares.append(len(near.difference(reserved)) // count)
    return max(1, min(shares))


def seats(node: Node, ranks: Sequence[Gpu], width: int, reserved: Collection[int]) -> Seats:
    free = set(range(node.num_cores)).difference(reserved)
    if len(free) < len(ranks) * width:
        raise InputError(
            f"the {len(ranks)} ranks of a node's GPUs need {len(ranks) * width} cores, but it has "
            f"{len(free)}{' that are not reserved' * bool(reserved)}"
        )
    cores: list[list[int]] = [[] for _ in ranks]
    # Those with the least choice go first. Ranks that have the same cores near spread over them.
    for near in sorted(dict.fromkeys(gpu.cores for gpu in ranks), key=len):
        rivals = [rank for rank, gpu in enumerate(ranks) if gpu.cores == near]
        shares = np.array_split(np.array(sorted(free.intersection(near)), int), len(rivals))
        for rank, share in zip(rivals, shares, strict=True):
            cores[rank] = share[:width].tolist()
            free.difference_update(cores[rank])
    short = [rank for rank, own in enumerate(cores) if len(own) < width]
    for rank in short:
        cores[rank] += _nearest(node, ranks[rank], free)[: width - len(cores[rank])]
        free.difference_update(cores[rank])
    if short:
        names = ", ".join(dict.fromkeys(str(ranks[rank].number) for rank in short))
        warn(f"too few cores are near GPU {names} for {width} a rank, so some lie farther away")
    numbers = np.array([gpu.number for gpu in ranks])
    return Seats(np.sort(cores, axis=1), [run_starts(numbers)], tuple(numbers.tolist()))


def _nearest(node: Node, gpu: Gpu, free: set[int]) -> list[int]:
    """The free cores, with those first that share most levels with the GPU's own."""
    own = gpu.cores[0] if gpu.cores else 0
    return sorted(free, key=lambda c: (sum(level[c] != level[own] for level in node.domains), c))
