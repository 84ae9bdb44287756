"""Edges of a huge weight mean "never cut here". Left as they are, they would drown all others.

Sums of gains lose the small weights to rounding, and so do a backend's integers. So where the
weights have a wide gap, those above it are scaled down until the gap is just wide enough.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.kernels.graphs.borders import components_of
from partmap.tuning import presets

Total = Callable[[Array], Array]
"""Adds counts up over all parts of a graph."""


def moderated(weights: Array, total: Total = np.asarray) -> Array:
    """The same array, if it has no gap."""
    octaves, gaps = _gaps(weights, total)
    shifts = np.cumsum((gaps - presets.WIDEST_GAP).clip(0), dtype=np.int32)
    return np.ldexp(weights.astype(np.float64), -shifts[octaves]) if shifts[-1] else weights


def tied_clusters(graph: Csr, limit: int) -> Array | None:
    """Number the sets that edges above a gap join. Those heavier than `limit` stay apart."""
    if graph.has_equal_edges:
        return None
    octaves, gaps = _gaps(graph.edge_weights, np.asarray)
    if not (is_wide := gaps >= presets.WIDEST_GAP).any():
        return None
    is_tie = (octaves >= is_wide.argmax()) & (graph.edge_weights > 0)
    xadj = np.append(0, np.cumsum(is_tie))[graph.xadj]
    roots = components_of(graph._replace(xadj=xadj, adjncy=graph.adjncy[is_tie]))
    fits = np.bincount(roots, graph.vertex_weights.clip(1))[roots] <= limit
    leaders = np.where(fits, roots, np.arange(graph.n))
    return np.unique(leaders, return_inverse=True)[1].astype(np.int32)


def _gaps(weights: Array, total: Total) -> tuple[Array, Array]:
    """Each weight's octave, and how far each octave lies above the next lower one in use."""
    limits = np.finfo(np.float64)
    lowest = limits.minexp - limits.nmant
    octaves = np.frexp(weights)[1] - lowest
    counts = total(np.bincount(octaves[weights > 0], minlength=limits.maxexp + 1 - lowest))
    used, gaps = np.flatnonzero(counts), np.zeros(len(counts), np.int32)
    below = np.cumsum(counts[used])[:-1] / max(1, counts.sum())
    gaps[used[1:]] = np.diff(used) * (below >= presets.LIGHT_SHARE)
    return octaves, gaps
