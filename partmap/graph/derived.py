"""Graphs that are made from other graphs, or from traffic."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph import Graph


def subgraph(graph: Graph, keep: Array) -> Graph:
    """The vertices that the mask `keep` marks, in order, with all that is known of them."""
    inside = np.repeat(keep, graph.degrees) & keep[graph.adjncy]
    xadj = np.append(0, np.cumsum(inside))[graph.xadj[np.append(keep, True)]]
    adjncy = (np.cumsum(keep, dtype=np.int32) - 1)[graph.adjncy[inside]]
    sizes = graph.vertex_sizes if graph.has_vertex_sizes else None
    data = graph.vertex_weights, graph.coordinates, graph.labels, sizes
    weights, points, labels, sizes = (None if values is None else values[keep] for values in data)
    return Graph((xadj, adjncy, graph.edge_weights[inside]), weights, points, labels, sizes)


def from_messages(n: int, senders: Array, receivers: Array, sizes: Array) -> Graph:
    """The graph of some traffic: an edge weighs what its ends send each other, added up."""
    ends = np.column_stack([np.minimum(senders, receivers), np.maximum(senders, receivers)])
    graph = Graph.from_edges(ends[sizes > 0], num_vertices=n, edge_weights=sizes[sizes > 0])
    graph._is_traffic = True
    return graph
