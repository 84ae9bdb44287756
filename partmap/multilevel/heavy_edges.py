"""Edges of a huge weight mean "never cut here". Left as they are, they would drown all others.

Sums of gains lose the small weights to rounding, and so do a backend's integers. So where the
weights have a wide gap, those above it are scaled down until the gap is just wide enough.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from partmap.checks import Array
from partmap.tuning import presets


def moderated(weights: Array, total: Callable[[Array], Array] = np.asarray) -> Array:
    """The same array, if it has no gap. `total` adds a count up over all parts of the graph."""
    limits, is_positive = np.finfo(np.float64), weights > 0
    lowest = limits.minexp - limits.nmant
    octaves = np.frexp(weights)[1] - lowest
    counts = total(np.bincount(octaves[is_positive], minlength=limits.maxexp + 1 - lowest))
    used = np.flatnonzero(counts)
    below = np.cumsum(counts[used])[:-1] / max(1, counts.sum())
    excess = np.where(below >= presets.LIGHT_SHARE, np.diff(used) - presets.WIDEST_GAP, 0).clip(0)
    if not excess.any():
        return weights
    shifts = np.zeros(len(counts), np.int32)
    shifts[used[1:]] = np.cumsum(excess)
    return np.ldexp(weights.astype(np.float64), -shifts[octaves])
