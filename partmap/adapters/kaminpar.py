"""KaMinPar. It uses the public adapter interface alone, so it is the one to copy."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from partmap.adapters import Adapter, Capabilities, Request

_TOTAL_WEIGHT = 2**28


class KaMinPar(Adapter):
    name = "kaminpar"
    package = "kaminpar"
    configs = ("default", "fast", "eco", "strong", "largek")
    capabilities = Capabilities(threads=True, target_weights=True, reproducible=True)

    def partition(self, request: Request) -> Any:
        import kaminpar

        request = _weighty(request)
        kaminpar.reseed(request.seed)
        with request.metis_file() as path:
            graph = kaminpar.load_graph(path, kaminpar.GraphFileFormat.METIS)
        solver = kaminpar.KaMinPar(request.threads, kaminpar.context_by_name(request.config))
        return solver.compute_partition(graph, request.max_block_weights.tolist())


def _weighty(request: Request) -> Request:
    """Where no balanced partition exists, KaMinPar moves weightless vertices about for ever."""
    loads = request.vertex_weights
    if loads is None or loads.all():
        return request
    scale = _TOTAL_WEIGHT // int(loads.sum()) or 1
    bounds = request.max_block_weights * scale + int((loads == 0).sum())
    return replace(request, vertex_weights=np.maximum(loads * scale, 1), max_block_weights=bounds)
