"""Mt-KaHyPar."""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from partmap.adapters import Adapter, Capabilities, Request
from partmap.checks import Array, whole_number
from partmap.errors import InputError

_WINDOW = 64  # vertices that a seed shuffles among themselves, so that near ones stay near
_MOST_ROOM = 3 * 2**29  # about three times the most that a request's vertices weigh


class MtKaHyPar(Adapter):
    name = "mtkahypar"
    package = "mtkahypar"
    configs = (
        "default", "quality", "highest-quality", "deterministic", "deterministic-quality",
        "large-k", "deterministic-fast",
    )  # fmt: skip
    options = ("num_vcycles", "config_file")
    # The ordinary presets depend on the process's earlier calls, even on one thread.
    reproducible_configs: ClassVar = {
        config: "deterministic-quality" if "quality" in config else "deterministic"
        for config in configs
    } | {"deterministic-fast": "deterministic-fast"}
    capabilities = Capabilities(
        threads=True, fixed_vertices=True, target_weights=True, improve=True, volume=True
    )

    def check_options(self, config: str, options: Mapping[str, Any]) -> list[str]:
        cycles = options.get("num_vcycles", 0)
        whole_number(int(cycles) if isinstance(cycles, bool) else cycles, "num_vcycles", 0, 2**31)
        if "config_file" in options and not os.path.exists(path := str(options["config_file"])):
            raise InputError(f"the mtkahypar option config_file names no file: {path}")
        return []

    def partition(self, request: Request) -> Any:
        self.check_options(request.config, request.options)
        request = _with_weighty_fixed(request)
        may_ignore_seed = "deterministic" in request.config or "config_file" in request.options
        if not (may_ignore_seed and request.seed):
            return _solve(request)
        # Deterministic presets draw on a seed that Python cannot set, so ours renumbers the graph.
        order = _shuffled(request.num_vertices, request.seed)
        numbers = np.argsort(order)
        return np.array(_solve(_renumbered(request, order, numbers)))[numbers]


def _solve(request: Request) -> Any:
    import mtkahypar

    runtime = _runtime(request.threads)
    mtkahypar.set_seed(request.seed)
    context = _context(runtime, request)
    if request.vertex_sizes is not None:
        graph = _neighbourhoods(runtime, context, request, request.vertex_sizes)
    else:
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

    # It aborts if the job has no core on the first NUMA node, so hwloc shows it a node of our own
    # making. It pins no thread, and takes only its greatest number of threads from that.
    cores = max(2, min(threads, os.cpu_count() or 1))
    before = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith("HWLOC_")}
    os.environ["HWLOC_SYNTHETIC"] = f"numa:1 core:{cores} pu:1"
    try:
        return mtkahypar.initialize(threads, False)
    finally:
        del os.environ["HWLOC_SYNTHETIC"]
        os.environ.update(before)


def _context(runtime: Any, request: Request) -> Any:
    import mtkahypar

    cycles = request.options.get("num_vcycles", 0)
    if "config_file" in request.options:
        context = runtime.context_from_file(str(request.options["config_file"]))
    elif request.config == "deterministic-fast":
        # Target weights cannot be taken back, so a context that gets them is not used again.
        is_reusable = request.target_weights is None and request.initial is None
        context = (_fast_context if is_reusable else _fast_context.__wrapped__)(runtime)
    else:
        # The large-k preset has neither fixed vertices nor V-cycles.
        plain = request.fixed is None and request.initial is None and not cycles
        config = request.config if plain or request.config != "large-k" else "default"
        preset = getattr(mtkahypar.PresetType, config.upper().replace("-", "_"))
        context = runtime.context_from_preset(preset)
    objective = mtkahypar.Objective.CUT if request.vertex_sizes is None else mtkahypar.Objective.KM1
    context.set_partitioning_parameters(request.k, request.imbalance, objective)
    if request.target_weights is not None:
        context.set_individual_target_block_weights(_summable(request).tolist())
    if request.initial is None:
        context.num_vcycles = cycles
    context.logging = False
    return context


@functools.cache
def _fast_context(runtime: Any) -> Any:
    """Reading the file takes a third of a call on a small graph."""
    return runtime.context_from_file(str(Path(__file__).with_name("mtkahypar_fast.ini")))


def _summable(request: Request) -> Array:
    """The blocks' bounds, with less slack if their sum would overflow Mt-KaHyPar's integers."""
    bounds = request.max_block_weights.astype(np.int64)
    return -(-bounds * min(bounds.sum(), _MOST_ROOM) // bounds.sum())


def _neighbourhoods(runtime: Any, context: Any, request: Request, sizes: Array) -> Any:
    """A net for each vertex and its neighbours: the blocks it spans, less one, get a copy."""
    from scipy.sparse import csr_array, eye_array

    n, loads = request.num_vertices, request.vertex_weights
    matrix = csr_array((np.ones(len(request.adjncy), bool), request.adjncy, request.xadj), (n, n))
    senders = np.flatnonzero((sizes > 0) & (np.diff(request.xadj) > 0))
    nets = (matrix + eye_array(n, dtype=bool, format="csr"))[senders].tolil().rows.tolist()
    weights = [1] * n if loads is None else loads.tolist(), sizes[senders].tolist()
    return runtime.create_hypergraph(context, n, len(nets), nets, *weights)


def _with_weighty_fixed(request: Request) -> Request:
    """Give each weightless fixed vertex a weight of 1, and its block as much more room.

    Mt-KaHyPar tells by their total weight whether a part of the graph has fixed vertices.
    """
    loads, fixed = request.vertex_weights, request.fixed
    if loads is None or fixed is None or not (lifted := (fixed >= 0) & (loads == 0)).any():
        return request
    bounds = request.max_block_weights + np.bincount(fixed[lifted], minlength=request.k)
    return replace(
        request,
        vertex_weights=loads + lifted,
        max_block_weights=bounds,
        target_weights=bounds / bounds.sum(),
    )


def _shuffled(n: int, seed: int) -> Array:
    random = np.random.default_rng(seed)
    windows = (np.arange(n) + random.integers(n)) % n // _WINDOW
    return np.argsort(windows + random.random(n), kind="stable")


def _renumbered(request: Request, order: Array, numbers: Array) -> Request:
    """The same problem, with vertex ``order[i]`` as vertex i. `numbers` is the inverse."""
    degrees = np.diff(request.xadj)[order]
    xadj = np.append(0, np.cumsum(degrees))
    arcs = np.repeat(request.xadj[order] - xadj[:-1], degrees) + np.arange(xadj[-1])
    picks = dict.fromkeys(("vertex_weights", "vertex_sizes", "fixed", "initial"), order)
    moved = {
        name: values[pick]
        for name, pick in (picks | {"edge_weights": arcs}).items()
        if (values := getattr(request, name)) is not None
    }
    return replace(request, xadj=xadj, adjncy=numbers[request.adjncy[arcs]], **moved)
