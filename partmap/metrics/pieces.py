"""The connected pieces of blocks, in a graph that may be spread over processes."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph import Graph
from partmap.graph.csr import Csr
from partmap.halo import ALONE, Halo
from partmap.kernels.graphs.borders import pieces_of


def named_pieces(graph: Graph | Csr, blocks: Array, halo: Halo = ALONE) -> tuple[int, Array]:
    """Count the pieces, and give each vertex a number that it shares with its piece alone."""
    if not halo:
        return pieces_of(graph, blocks)
    blocks = halo.refreshed(blocks)
    roots = pieces_of(graph, blocks)[1].astype(np.int64)
    own, first = len(roots) - halo.ghosts, int(halo.sum_before(np.array([len(roots)]))[0])
    # A piece here is one with the piece that its ghost lies in at home.
    here, at_home = roots + first, halo.refreshed(roots + first)
    is_linked = roots[own:] < own
    pairs = np.unique(np.column_stack([here[own:], at_home[own:]])[is_linked], axis=0)
    names, ends = np.unique(halo.joined(pairs)[0], return_inverse=True)
    count = halo.sum(int((roots[:own] == np.arange(own)).sum()))
    if not len(names):
        return count, at_home
    joined, firsts = pieces_of(
        Graph.from_edges(ends.reshape(-1, 2)), np.zeros(len(names), np.int32)
    )
    places = np.searchsorted(names, at_home).clip(max=len(names) - 1)
    is_joined = names[places] == at_home
    return count - len(names) + joined, np.where(is_joined, names[firsts[places]], at_home)


def has_split_blocks(graph: Graph | Csr, blocks: Array, halo: Halo = ALONE) -> bool:
    """Whether any block has two pieces in one component of the graph."""
    components = halo.own(named_pieces(graph, np.zeros_like(blocks), halo)[1])
    k = max(halo.allgather(int(blocks.max(initial=0)))) + 1
    own_blocks, components = halo.dealt(halo.own(blocks), k, components)
    places = len(np.unique(components.astype(np.int64) * k + own_blocks))
    return named_pieces(graph, blocks, halo)[0] > halo.sum(places)
