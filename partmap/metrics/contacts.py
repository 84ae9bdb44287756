"""What passes between each pair of blocks. Every figure of a result follows from that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap import exact, loops
from partmap.checks import Array
from partmap.graph import Graph
from partmap.graph.csr import Csr
from partmap.halo import ALONE, Halo
from partmap.kernels.graphs.borders import border_of_rows

_COUNTED = 8  # pairs for each arc, up to which counting them all is quicker than sorting the arcs


class Contacts(NamedTuple):
    """One for each direction of each pair of blocks that touch, sorted by sender and receiver."""

    senders: Array
    receivers: Array
    weights: Array  # of the edges between them
    sizes: Array  # of the sender's vertices that touch the receiver


def contacts_of(
    graph: Graph | Csr, blocks: Array, sizes: Array | None, k: int, halo: Halo = ALONE
) -> Contacts:
    """The sums are exact, if the weights and the vertices' `sizes` are whole."""
    blocks = halo.refreshed(blocks.astype(np.int32, copy=False))
    sizes = np.broadcast_to(np.int64(1), len(blocks)) if sizes is None else sizes

    def of_rows(first: int, stop: int) -> tuple[Array, ...]:
        arcs, tails, is_copy = border_of_rows(graph, blocks, k, first, stop)
        pairs = blocks[tails].astype(np.int64) * k + blocks[graph.adjncy[arcs]]
        return _by_pair(k, pairs, graph.edge_weights[arcs], sizes[tails] * is_copy)

    parts = loops.over_rows("score", of_rows, halo.own(graph.xadj))
    pairs, weights, sent = _added_up(k, halo.allgather(_added_up(k, parts)))
    return Contacts(*np.divmod(pairs, k), weights, sent)


def _added_up(k: int, parts: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    return _by_pair(k, *map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]


def _by_pair(k: int, pairs: Array, *columns: Array) -> tuple[Array, ...]:
    if k * k <= _COUNTED * len(pairs):
        is_used = np.zeros(k * k, np.bool_)
        is_used[pairs] = True
        distinct, places = np.flatnonzero(is_used), np.empty(k * k, np.int64)
        places[distinct] = np.arange(len(distinct))
        places = places[pairs]
    else:
        distinct, places = np.unique(pairs, return_inverse=True)
    return distinct, *(exact.totals_by(places, column, len(distinct)) for column in columns)
