"""Cut a graph into the subgraphs of its blocks, and merge groups of vertices."""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np

from partmap import loops
from partmap.checks import Array, read_only
from partmap.graph.arcs import tails_of
from partmap.graph.csr import Anchors, Csr, stacked
from partmap.kernels.jit import helper, kernel, wide
from partmap.kernels.topology import Topology, distance
from partmap.tuning import grain

NO_BITS = np.zeros(0, np.uint64)
"""In place of the bits of edge weights, where there are none to move."""


def group(blocks: Array, k: int) -> tuple[Array, Array]:
    """Sort vertices by block. Return where each block starts, and the sorted vertices."""
    starts, members = np.zeros(k + 2, np.int64), np.empty(len(blocks), np.int32)
    _group(blocks, starts, members)
    return starts[:-1], members


def split(graph: Csr, blocks: Array, k: int) -> list[tuple[Array, Csr]]:
    """The vertices and the induced subgraph of each block. Vertices of block `k` are left out."""
    starts, members = group(blocks, k + 1)
    local, equal = np.empty(graph.n, np.int32), graph.has_equal_edges

    def subgraphs(first: int, stop: int) -> list[tuple[Array, Csr]]:
        ends, own = starts[first : stop + 1] - starts[first], members[starts[first] : starts[stop]]
        local[own] = np.arange(len(own)) - np.repeat(ends[:-1], np.diff(ends))
        joined = _empty(len(own), int((graph.xadj[own + 1] - graph.xadj[own]).sum()))
        if equal:
            joined = joined._replace(edge_weights=graph.edge_weights)
        _split(graph, blocks, own, local, joined, not equal)
        return [(own[a:b], _rows(joined, a, b)) for a, b in itertools.pairwise(ends.tolist())]

    ends = block_ends(starts[: k + 1], graph.size)
    return list(itertools.chain(*loops.run("split", subgraphs, ends[:-1], ends[1:])))


def block_ends(starts: Array, size: int) -> list[int]:
    """Cut the blocks that `group` has sorted into runs for a loop over a graph of this `size`."""
    return loops.row_ends(starts, grain.pieces_for(size))


def _rows(graph: Csr, first: int, stop: int) -> Csr:
    arcs, loads = slice(graph.xadj[first], graph.xadj[stop]), graph.vertex_weights[first:stop]
    xadj = graph.xadj[first : stop + 1] - arcs.start
    return Csr(xadj, graph.adjncy[arcs], loads, graph.edge_weights[arcs])


def reordered(graph: Csr, order: Array) -> tuple[Csr, Array]:
    """The graph with its vertices in this order, and the new number of each."""
    weights = None if graph.has_equal_edges else graph.edge_weights
    xadj, adjncy, weights, images = reordered_rows(*graph[:2], weights, order, sort=True)
    weights = graph.edge_weights if weights is None else weights
    return Csr(xadj, adjncy, graph.vertex_weights[order], weights), images


def reordered_rows(
    xadj: Array, adjncy: Array, weights: Array | None, order: Array, sort: bool = False
) -> tuple[Array, Array, Array | None, Array]:
    """The same for bare rows, whose `weights` may be any numbers of eight bytes."""
    images, offsets, heads = np.empty_like(order), arcs_before(xadj, order), np.empty_like(adjncy)
    images[order] = np.arange(len(order), dtype=np.int32)
    bits = NO_BITS if weights is None else np.ascontiguousarray(weights).view(np.uint64)
    moved = np.empty_like(bits)
    rows = partial(
        _reorder, (xadj, adjncy, read_only(bits)), order, images, (offsets, heads, moved), sort
    )
    loops.over_rows("renumber", rows, offsets)
    return offsets, heads, None if weights is None else moved.view(weights.dtype), images


def arcs_before(xadj: Array, order: Array) -> Array:
    """The offsets of the rows, were they in this order."""
    arcs = np.zeros(len(order) + 1, np.int64)
    _arcs_before(xadj, order, arcs)
    return arcs


def induced(graph: Csr, keep: Array) -> tuple[Array, Csr]:
    """The vertices that the mask `keep` marks, and their subgraph."""
    return split(graph, (~keep).astype(np.int32), 1)[0]


def contract(graph: Csr, clusters: Array, count: int) -> Csr:
    """Merge each of `count` clusters into one vertex, adding up weights."""
    starts, members = group(clusters, count)
    arcs = np.zeros(count + 1, np.int64)
    _arcs_of_clusters(graph.xadj, clusters, arcs)

    def rows(first: int, stop: int) -> Csr:
        most = min(int(arcs[stop] - arcs[first]), (stop - first) * count)
        coarse = _empty(stop - first, most + 1)
        slots = np.full(count, -1, np.int64)
        _contract(graph, clusters, first, starts, members, slots, coarse)
        used = coarse.xadj[-1]
        heads, weights = coarse.adjncy[:used].copy(), coarse.edge_weights[:used].copy()
        return coarse._replace(adjncy=heads, edge_weights=weights)

    return Csr(*stacked(loops.over_rows("coarsen", rows, arcs)))


def coarse_values(values: Array, clusters: Array, count: int) -> Array:
    """Carry values that are equal within each cluster over to the coarse graph."""
    coarse = np.empty(count, values.dtype)
    coarse[clusters] = values
    return coarse


def with_anchors(graph: Csr, count: int, vertices: Array, anchors: Array, ties: Array) -> Csr:
    """Add `count` weightless vertices, and tie each of `vertices` to one, by a distinct edge."""
    n, (xadj, adjncy, loads, weights) = graph.n, graph
    tails = np.concatenate([tails_of(xadj), vertices, anchors + n])
    order = np.argsort(tails, kind="stable")
    return Csr(
        np.append(0, np.cumsum(np.bincount(tails, minlength=n + count))),
        np.concatenate([adjncy, anchors + n, vertices], dtype=np.int32, casting="unsafe")[order],
        np.append(loads, np.zeros(count, np.int64)),
        np.concatenate([weights, ties, ties])[order],
    )


def loads_of(graph: Csr, blocks: Array, k: int) -> Array:
    loads = np.zeros(k, np.int64)
    _add_loads(graph.vertex_weights, blocks.astype(np.int32, copy=False), loads)
    return loads


def strengths(graph: Csr) -> Array:
    """The weight of each vertex's edges."""

    def of_rows(first: int, stop: int) -> Array:
        ends = graph.xadj[first : stop + 1]
        return np.diff(
            np.append(0, graph.edge_weights[ends[0] : ends[-1]].cumsum())[ends - ends[0]]
        )

    return np.concatenate(loops.over_rows("score", of_rows, graph.xadj))


def cost_of(graph: Csr, topology: Topology, blocks: Array) -> float:
    """Edge weight times distance, with each edge counted once."""
    of_rows = partial(_cost_of_rows, graph, topology, blocks)
    return sum(loops.over_rows("score", of_rows, graph.xadj)) / 2


def _empty(n: int, arcs: int) -> Csr:
    return Csr(
        np.zeros(n + 1, np.int64), np.empty(arcs, np.int32), np.zeros(n, np.int64), np.zeros(arcs)
    )


@kernel
def _add_loads(weights: Array, blocks: Array, loads: Array) -> None:
    for v in range(len(blocks)):
        loads[blocks[v]] += weights[v]


@kernel
def _cost_of_rows(graph: Csr, topology: Topology, blocks: Array, first: int, stop: int) -> float:
    xadj, adjncy, _, weights = graph
    cost = 0.0
    for v in range(first, stop):
        for e in range(xadj[v], xadj[v + 1]):
            if blocks[adjncy[e]] != blocks[v]:
                cost += weights[e] * distance(topology, wide(blocks[v]), wide(blocks[adjncy[e]]))
    return cost


@kernel
def cost_of_ties(anchors: Anchors, topology: Topology, blocks: Array) -> float:
    cost = 0.0
    for v in range(len(blocks)):
        cost += anchors.ties[v] * distance(topology, wide(blocks[v]), wide(anchors.homes[v]))
    return cost


@kernel
def _group(blocks: Array, starts: Array, members: Array) -> None:
    for v in range(len(blocks)):
        starts[blocks[v] + 2] += 1
    for i in range(2, len(starts)):
        starts[i] += starts[i - 1]
    for v in range(len(blocks)):
        members[starts[blocks[v] + 1]] = v
        starts[blocks[v] + 1] += 1


@kernel
def _split(
    graph: Csr, blocks: Array, members: Array, local: Array, out: Csr, weighted: bool
) -> None:
    xadj, adjncy, loads, weights = graph
    arcs = 0
    for i in range(len(members)):
        v = members[i]
        for e in range(xadj[v], xadj[v + 1]):
            if blocks[adjncy[e]] == blocks[v]:
                out.adjncy[arcs] = local[adjncy[e]]
                if weighted:
                    out.edge_weights[arcs] = weights[e]
                arcs += 1
        out.xadj[i + 1], out.vertex_weights[i] = arcs, loads[v]


@helper
def sort_row(adjncy: Array, bits: Array, start: int, stop: int) -> None:
    """Shell sort, which is plain insertion for a short row, and quick for a hub's as well."""
    gap = 1
    while 24 * gap < stop - start:
        gap = 3 * gap + 1
    while gap:
        for e in range(start + gap, stop):
            head, weight, at = adjncy[e], bits[e] if len(bits) else np.uint64(0), e
            while at - gap >= start and adjncy[at - gap] > head:
                adjncy[at] = adjncy[at - gap]
                if len(bits):
                    bits[at] = bits[at - gap]
                at -= gap
            adjncy[at] = head
            if len(bits):
                bits[at] = weight
        gap //= 3


@kernel
def _reorder(
    rows: tuple[Array, Array, Array],
    order: Array,
    images: Array,
    out: tuple[Array, Array, Array],
    sort: bool,
    first: int,
    stop: int,
) -> None:
    (xadj, adjncy, bits), (offsets, heads, moved) = rows, out
    # Copying the rows first lets the processor fetch many at once.
    for row in range(first, stop):
        shift = xadj[order[row]] - offsets[row]
        for e in range(offsets[row], offsets[row + 1]):
            heads[e] = adjncy[e + shift]
        for e in range(offsets[row], offsets[row + 1] if len(bits) else 0):
            moved[e] = bits[e + shift]
    for e in range(offsets[first], offsets[stop]):
        heads[e] = images[heads[e]]
    for row in range(first, stop if sort else 0):
        sort_row(heads, moved, offsets[row], offsets[row + 1])


@kernel
def _arcs_before(xadj: Array, order: Array, arcs: Array) -> None:
    for i in range(len(order)):
        arcs[i + 1] = arcs[i] + xadj[order[i] + 1] - xadj[order[i]]


@kernel
def _arcs_of_clusters(xadj: Array, clusters: Array, arcs: Array) -> None:
    for v in range(len(clusters)):
        arcs[clusters[v] + 1] += xadj[v + 1] - xadj[v]
    for cluster in range(1, len(arcs)):
        arcs[cluster] += arcs[cluster - 1]


@kernel
def _contract(
    graph: Csr, clusters: Array, first: int, starts: Array, members: Array, slots: Array, out: Csr
) -> None:
    """Write the rows of the clusters from `first` on."""
    xadj, adjncy, loads, weights = graph
    arcs, spare = 0, len(out.adjncy) - 1
    for row in range(len(out.vertex_weights)):
        # Inner edges fall into a spare slot. Branches would be mispredicted half the time.
        cluster, row_start = first + row, arcs
        slots[cluster] = spare
        for i in range(starts[cluster], starts[cluster + 1]):
            v = members[i]
            out.vertex_weights[row] += loads[v]
            for e in range(xadj[v], xadj[v + 1]):
                other = clusters[adjncy[e]]
                slot = slots[other]
                new = slot < row_start
                slot += new * (arcs - slot)
                slots[other], out.adjncy[slot] = slot, other
                out.edge_weights[slot] += weights[e]
                arcs += new
        out.xadj[row + 1], slots[cluster] = arcs, -1
