"""KaFFPa, through KaHIP's C library where there is one, which saves copying the graph."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from partmap.adapters import Adapter, Capabilities, Request, kahip_library, libraries
from partmap.adapters.kahip_library import MODES as MODES
from partmap.adapters.kahip_library import VARIABLE, locate
from partmap.checks import Array
from partmap.errors import CapabilityError

library: Callable[[], Any] = kahip_library.library
_TOTAL_WEIGHT = 2**28


def _configs() -> tuple[str, ...]:
    with contextlib.suppress(CapabilityError):  # which `missing` reports
        return tuple(dict.fromkeys(["eco", *kahip_library.modes(locate())]))
    return ("eco",)


class KaFFPa(Adapter):
    name = "kaffpa"
    package = "kahip"
    configs = _configs()
    options = ("perfectly_balance", "balance_edges")
    rule_options: ClassVar = {"balance_edges": "edges"}
    # Vertex weights are plain ints even in a 64-bit build.
    capabilities = Capabilities(reproducible=True)

    def check_options(self, config: str, options: Mapping[str, Any]) -> list[str]:
        both = all(map(options.get, self.options))
        return ["kaffpa does not read the option perfectly_balance beside balance_edges"] * both

    def partition(self, request: Request) -> Any:
        request = _tamed(request)
        if (loaded := library()) is None:
            return _through_python(request)
        name, switches = "kaffpa", [True]  # the last one silences it
        if request.options.get("balance_edges"):
            name = "kaffpa_balance_NE"
        elif _balances_perfectly(request):
            name, switches = "kaffpa_balance", [True, True]
        if not hasattr(loaded.functions, name):
            raise CapabilityError(f"{locate()} lacks {name}, which this option of kaffpa needs")
        blocks = np.zeros(request.num_vertices, np.int32)
        problem = *graph_arguments(request), [request.k], [_imbalance(request)]
        mode, answer = _mode(locate(), request.config), loaded.ffi.from_buffer("int[]", blocks)
        getattr(loaded.functions, name)(*problem, *switches, request.seed, mode, [0], answer)
        return blocks

    def missing(self) -> str | None:
        return libraries.why_missing(locate, "kahip", VARIABLE, self.package)

    def library_bits(self) -> int:
        return 8 * loaded.ffi.sizeof("idx") if (loaded := library()) else 32

    def library_path(self) -> str | None:
        return str(locate()) if library() else super().library_path()

    def version(self) -> str:
        path = locate() if library() else None
        is_plain = path and path != kahip_library.in_wheel()
        return kahip_library.version(path) if path and is_plain else super().version()


def graph_arguments(request: Request) -> list[Any]:
    """The five arguments with which each of KaHIP's C functions starts."""
    loaded = library()
    assert loaded is not None
    pointer = loaded.functions.shared.pointer
    arcs = (pointer(array, "idx") for array in (request.xadj, request.edge_weights, request.adjncy))
    return [[request.num_vertices], pointer(request.vertex_weights, "int"), *arcs]


@functools.cache
def _mode(path: Path | None, config: str) -> int:
    if config not in (modes := kahip_library.modes(path)):
        raise CapabilityError(f"{path or 'the package kahip'} lacks the mode {config}")
    return modes[config]


def _tamed(request: Request) -> Request:
    """Rescale the weights on which KaFFPa hangs or runs out of memory."""
    loads, weights = request.vertex_weights, request.edge_weights
    if loads is not None and not loads.all():  # so that no region it grows is weightless
        is_mixed = request.options.get("balance_edges")  # which adds degrees to the weights
        loads = np.maximum(loads * (1 if is_mixed else _TOTAL_WEIGHT // int(loads.sum()) or 1), 1)
    # Its queues have a slot for each gain, and perfect balancing makes very many queues.
    most = 2**10 if _balances_perfectly(request) else 2**20
    if weights is not None and weights.max() > most:
        weights = np.ceil(weights * (most / weights.max())).astype(weights.dtype)
    return replace(request, vertex_weights=loads, edge_weights=weights)


def _imbalance(request: Request) -> float:
    """At 0, KaFFPa searches for minutes among weighted vertices. Repair takes a moment."""
    return max(request.imbalance, 0 if _balances_perfectly(request) else 0.002)


def _balances_perfectly(request: Request) -> bool:
    """KaHIP offers this for unweighted vertices only, and hangs or crashes on others."""
    asked = request.options.get("perfectly_balance") and not request.options.get("balance_edges")
    return bool(asked) and request.vertex_weights is None


def _through_python(request: Request) -> Any:
    import kahip

    if any(request.options.values()):
        raise CapabilityError("kaffpa's options need libkahip, which this kahip package lacks")

    def listed(weights: Array | None, size: int) -> list[int]:
        return [1] * size if weights is None else weights.tolist()

    return kahip.kaffpa(
        listed(request.vertex_weights, request.num_vertices),
        request.xadj.tolist(),
        listed(request.edge_weights, len(request.adjncy)),
        request.adjncy.tolist(),
        request.k,
        _imbalance(request),
        True,
        request.seed,
        _mode(None, request.config),
    )[1]
