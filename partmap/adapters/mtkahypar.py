"""Mt-KaHyPar."""

from __future__ import annotations

import functools
from typing import Any, ClassVar

from partmap.adapters import Adapter, Capabilities, Request


class MtKaHyPar(Adapter):
    name = "mtkahypar"
    package = "mtkahypar"
    configs = (
        "default", "quality", "highest-quality", "deterministic", "deterministic-quality", "large-k"
    )  # fmt: skip
    options = ("num_vcycles", "config_file")
    # The ordinary presets depend on the process's earlier calls, even on one thread.
    reproducible_configs: ClassVar = {
        config: "deterministic-quality" if "quality" in config else "deterministic"
        for config in configs
    }
    capabilities = Capabilities(
        threads=True, fixed_vertices=True, target_weights=True, improve=True
    )

    def partition(self, request: Request) -> Any:
        import mtkahypar

        runtime = _runtime(request.threads)
        mtkahypar.set_seed(request.seed)
        context = _context(runtime, request)
        # Its parser is several times as fast as its conversion of Python lists.
        with request.metis_file() as path:
            graph = runtime.graph_from_file(path, context)
        if request.fixed is not None:
            graph.add_fixed_vertices(request.fixed.tolist(), request.k)
        if request.initial is None:
            return graph.partition(context).get_partition()
        blocks = graph.create_partitioned_hypergraph(context, request.k, request.initial.tolist())
        blocks.improve_partition(context, max(1, request.options.get("num_vcycles", 1)))
        return blocks.get_partition()


@functools.cache
def _runtime(threads: int) -> Any:
    import mtkahypar

    return mtkahypar.initialize(threads, False)


def _context(runtime: Any, request: Request) -> Any:
    import mtkahypar

    if "config_file" in request.options:
        context = runtime.context_from_file(str(request.options["config_file"]))
    else:
        # The large-k preset has neither fixed vertices nor V-cycles.
        plain = request.fixed is None and request.initial is None
        config = request.config if plain or request.config != "large-k" else "default"
        preset = getattr(mtkahypar.PresetType, config.upper().replace("-", "_"))
        context = runtime.context_from_preset(preset)
    context.set_partitioning_parameters(request.k, request.imbalance, mtkahypar.Objective.CUT)
    if request.target_weights is not None:
        context.set_individual_target_block_weights(request.max_block_weights.tolist())
    if request.initial is None:
        context.num_vcycles = request.options.get("num_vcycles", 0)
    context.logging = False
    return context
