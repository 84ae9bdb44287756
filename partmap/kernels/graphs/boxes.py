"""Shrink a structured grid into boxes."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.subgraphs import coarse_values, contract
from partmap.kernels.jit import kernel, wide
from partmap.tuning import kernel_presets as tuned


def coarsen_in_order(graph: Csr, labels: Array, limit: int) -> tuple[Csr, Array] | None:
    """Match vertices in their own order, three times over, if the graph is a structured grid.

    Its clusters are then boxes, and the coarse graph a grid again, on which flat cuts are as cheap
    as they really are. Other graphs grow denser when they are matched, and give None.
    """
    finest, whole = graph, np.arange(graph.n, dtype=np.int32)
    for _ in range(3):
        clusters, mates, marks = np.full((3, graph.n), -1, np.int32)
        count = _match_in_order(graph, labels, limit, clusters, mates, marks)
        if count > tuned.PAIRED * graph.n:
            return None
        graph, labels = contract(graph, clusters, count), coarse_values(labels, clusters, count)
        if len(graph.adjncy) * finest.n > tuned.DENSER * len(finest.adjncy) * graph.n:
            return None
        whole = clusters[whole]
    return graph, whole


@kernel
def _match_in_order(
    graph: Csr, labels: Array, limit: int, clusters: Array, mates: Array, marks: Array
) -> int:
    """Prefer a pair that lies alongside a pair already made, which keeps rows in line."""
    xadj, adjncy, loads, weights = graph
    count = 0
    for v in range(len(loads)):
        if clusters[v] >= 0:
            continue
        paired = 0
        for e in range(xadj[v], xadj[v + 1]):
            beside = mates[adjncy[e]]
            paired += beside >= 0
            for f in range(xadj[beside], xadj[beside + 1] if beside >= 0 and paired < 4 else 0):
                marks[adjncy[f]] = v
        # Out of line with two pairs, a vertex stays alone, and the rest of its row falls in line.
        mate, highest = v, 0.0
        for e in range(xadj[v], xadj[v + 1]):
            u = wide(adjncy[e])
            rating = weights[e] * (4 if marks[u] == v else paired < 2)
            is_free = clusters[u] < 0 and labels[u] == labels[v] and loads[u] + loads[v] <= limit
            if is_free and (rating > highest or (0 < rating == highest and u < mate)):
                mate, highest = u, rating
        clusters[v] = clusters[mate] = count
        if mate != v:
            mates[v], mates[mate] = mate, v
        count += 1
    return count
