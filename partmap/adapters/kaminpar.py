"""KaMinPar. It uses the public adapter interface alone, so it is the one to copy."""

from __future__ import annotations

from typing import Any

from partmap.adapters import Adapter, Capabilities, Request


class KaMinPar(Adapter):
    name = "kaminpar"
    package = "kaminpar"
    configs = ("default", "fast", "eco", "strong", "largek")
    capabilities = Capabilities(threads=True, target_weights=True)

    def partition(self, request: Request) -> Any:
        import kaminpar

        kaminpar.reseed(request.seed)
        with request.metis_file() as path:
            graph = kaminpar.load_graph(path, kaminpar.GraphFileFormat.METIS)
        solver = kaminpar.KaMinPar(request.threads, kaminpar.context_by_name(request.config))
        return solver.compute_partition(graph, request.max_block_weights.tolist())
