"""Arrays of vectors, whose last axis is that of space."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array


def dot(a: Array, b: Array) -> Array:
    return np.einsum("...i,...i->...", a, b)


def length(vectors: Array) -> Array:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(length(vectors), 1e-150)[..., None]
