"""Scotch."""

from __future__ import annotations

from typing import Any

import numpy as np

from partmap.adapters import Adapter, Capabilities, Request
from partmap.adapters.scotch_library import STRATEGY_FLAGS, library, locate


class Scotch(Adapter):
    name = "scotch"
    package = "pyscotch"
    configs = tuple(STRATEGY_FLAGS)
    options = ("strategy",)
    # Weights are scaled to 32 bits because a system's build may have no more.
    # It takes its thread count from the worker's environment.
    capabilities = Capabilities(
        threads=True, fixed_vertices=True, target_weights=True, grid_mapping=True, reproducible=True
    )

    def partition(self, request: Request) -> Any:
        return library().map(request, _target(request))

    def missing(self) -> str | None:
        return None if locate() else "neither the package pyscotch nor libscotch is installed"

    def version(self) -> str:
        return library().version()


def _target(request: Request) -> tuple[Any, ...]:
    if request.grid is not None:
        kind, shape = request.grid
        # Scotch's first coordinate runs fastest.
        return "archTorusX" if kind == "torus" else "archMeshX", len(shape), list(reversed(shape))
    if request.target_weights is None:
        return "archCmplt", request.k
    weights = np.maximum(1, np.rint(request.target_weights * max(2**16, 64 * request.k)))
    return "archCmpltw", request.k, weights.astype(int).tolist()
