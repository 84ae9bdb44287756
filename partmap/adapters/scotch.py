"""Scotch."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from partmap.adapters import Adapter, Capabilities, Request, libraries
from partmap.adapters.scotch_library import STRATEGY_FLAGS, VARIABLE, library, locate


class Scotch(Adapter):
    name = "scotch"
    package = "pyscotch"
    configs = tuple(STRATEGY_FLAGS)
    options = ("strategy",)
    # Even a 64-bit build ignores the balance once the weights add up past 2**31.
    # It takes its thread count from the worker's environment.
    capabilities = Capabilities(
        threads=True, fixed_vertices=True, target_weights=True, grid_mapping=True, reproducible=True
    )

    def partition(self, request: Request) -> Any:
        return library().map(_with_a_fixed_load(request), _target(request))

    def missing(self) -> str | None:
        return libraries.why_missing(locate, "scotch", VARIABLE)

    def library_bits(self) -> int:
        return library().bits

    def library_path(self) -> str:
        return str(locate())

    def version(self) -> str:
        return library().version()


def _with_a_fixed_load(request: Request) -> Request:
    """Give one fixed vertex a weight of 1, if none has any.

    Otherwise Scotch leaves their blocks out when it sizes a hash table, and can probe it for ever.
    """
    loads, fixed = request.vertex_weights, request.fixed
    if loads is None or fixed is None or loads[fixed >= 0].any() or fixed.max() < 0:
        return request
    loads = loads.copy()
    loads[fixed.argmax()] = 1
    return replace(request, vertex_weights=loads)


def _target(request: Request) -> tuple[Any, ...]:
    if request.grid is not None:
        kind, shape = request.grid
        # Scotch's first coordinate runs fastest.
        return "archTorusX" if kind == "torus" else "archMeshX", len(shape), list(reversed(shape))
    if request.target_weights is None:
        return "archCmplt", request.k
    weights = np.maximum(1, np.rint(request.target_weights * max(2**16, 64 * request.k)))
    return "archCmpltw", request.k, weights.astype(int).tolist()
