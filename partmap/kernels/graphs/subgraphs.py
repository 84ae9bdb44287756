"""Cut a graph into the subgraphs of its blocks, and merge groups of vertices."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.arcs import tails_of
from partmap.graph.csr import Anchors, Csr
from partmap.kernels.jit import kernel, wide
from partmap.kernels.topology import Topology, distance


def group(blocks: Array, k: int) -> tuple[Array, Array]:
    """Sort vertices by block. Return where each block starts, and the sorted vertices."""
    starts, members = np.zeros(k + 2, np.int64), np.empty(len(blocks), np.int32)
    _group(blocks, starts, members)
    return starts[:-1], members


def split(graph: Csr, blocks: Array, k: int) -> list[tuple[Array, Csr]]:
    """The vertices and the induced subgraph of each block. Vertices of block `k` are left out."""
    starts, members = group(blocks, k + 1)
    members = members[: starts[k]]
    local = np.empty(graph.n, np.int32)
    local[members] = np.arange(len(members)) - np.repeat(starts[:k], np.diff(starts[: k + 1]))
    joined, equal = _empty(len(members), len(graph.adjncy)), graph.has_equal_edges
    if equal:
        joined = joined._replace(edge_weights=graph.edge_weights)
    _split(graph, blocks, members, local, joined, not equal)
    parts = []
    for first, stop in zip(starts[:k].tolist(), starts[1 : k + 1].tolist(), strict=True):
        arcs = slice(joined.xadj[first], joined.xadj[stop])
        part = Csr(
            joined.xadj[first : stop + 1] - arcs.start,
            joined.adjncy[arcs],
            joined.vertex_weights[first:stop],
            joined.edge_weights[arcs],
        )
        parts.append((members[first:stop], part))
    return parts


def reordered(graph: Csr, order: Array) -> tuple[Csr, Array]:
    """The graph with its vertices in this order, and the new number of each."""
    images, out = np.empty(graph.n, np.int32), _empty(graph.n, len(graph.adjncy))
    images[order] = np.arange(graph.n)
    if equal := graph.has_equal_edges:
        out = out._replace(edge_weights=graph.edge_weights)
    _reorder(graph, order, images, out, not equal)
    return out, images


def induced(graph: Csr, keep: Array) -> tuple[Array, Csr]:
    """The vertices that the mask `keep` marks, and their subgraph."""
    return split(graph, (~keep).astype(np.int32), 1)[0]


def contract(graph: Csr, clusters: Array, count: int) -> Csr:
    """Merge each of `count` clusters into one vertex, adding up weights."""
    starts, members = group(clusters, count)
    coarse = _empty(count, min(len(graph.adjncy), count * count) + 1)
    _contract(graph, clusters, starts, members, np.full(count, -1, np.int64), coarse)
    arcs = coarse.xadj[-1]
    return coarse._replace(adjncy=coarse.adjncy[:arcs], edge_weights=coarse.edge_weights[:arcs])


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
    np.add.at(loads, blocks, graph.vertex_weights)
    return loads


def _empty(n: int, arcs: int) -> Csr:
    return Csr(
        np.zeros(n + 1, np.int64), np.empty(arcs, np.int32), np.zeros(n, np.int64), np.zeros(arcs)
    )


@kernel
def cost_of(graph: Csr, topology: Topology, blocks: Array) -> float:
    """Edge weight times distance, with each edge counted once."""
    xadj, adjncy, _, weights = graph
    cost = 0.0
    for v in range(len(blocks)):
        for e in range(xadj[v], xadj[v + 1]):
            if blocks[adjncy[e]] != blocks[v]:
                cost += weights[e] * distance(topology, wide(blocks[v]), wide(blocks[adjncy[e]]))
    return cost / 2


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


@kernel
def _reorder(graph: Csr, order: Array, images: Array, out: Csr, weighted: bool) -> None:
    """Rows are written in turn as the heads of others, which leaves each sorted."""
    xadj, adjncy, loads, weights = graph
    for i in range(len(order)):
        out.vertex_weights[i] = loads[order[i]]
        if i + 1 < len(order):
            out.xadj[i + 2] = out.xadj[i + 1] + xadj[order[i] + 1] - xadj[order[i]]
    for i in range(len(order)):
        for e in range(xadj[order[i]], xadj[order[i] + 1]):
            row = images[adjncy[e]] + 1
            out.adjncy[out.xadj[row]] = i
            if weighted:
                out.edge_weights[out.xadj[row]] = weights[e]
            out.xadj[row] += 1


@kernel
def _contract(
    graph: Csr, clusters: Array, starts: Array, members: Array, slots: Array, out: Csr
) -> None:
    xadj, adjncy, loads, weights = graph
    arcs, spare = 0, len(out.adjncy) - 1
    for cluster in range(len(slots)):
        # Inner edges fall into a spare slot. Branches would be mispredicted half the time.
        first, slots[cluster] = arcs, spare
        for i in range(starts[cluster], starts[cluster + 1]):
            v = members[i]
            out.vertex_weights[cluster] += loads[v]
            for e in range(xadj[v], xadj[v + 1]):
                other = clusters[adjncy[e]]
                slot = slots[other]
                new = slot < first
                slot += new * (arcs - slot)
                slots[other], out.adjncy[slot] = slot, other
                out.edge_weights[slot] += weights[e]
                arcs += new
        out.xadj[cluster + 1], slots[cluster] = arcs, -1
