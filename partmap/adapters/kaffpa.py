"""KaFFPa, through KaHIP's C library where its wheel ships one, which saves copying the graph."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from partmap.adapters import Adapter, Capabilities, Request
from partmap.checks import Array
from partmap.errors import CapabilityError

MODES = ("fast", "eco", "strong", "fastsocial", "ecosocial", "strongsocial")
_TOTAL_WEIGHT = 2**28
_DECLARATIONS = """
int kahip_sizeof_idx();
void kaffpa(int*, int*, int*, int*, int*, int*, double*, bool, int, int, int*, int*);
void kaffpa_balance_NE(int*, int*, int*, int*, int*, int*, double*, bool, int, int, int*, int*);
void kaffpa_balance(int*, int*, int*, int*, int*, int*, double*, bool, bool, int, int, int*, int*);
void process_mapping(int*, int*, int*, int*, int*, int*, int*, int, int, int, double*, bool, int,
                     int*, int*, int*);
"""


class KaFFPa(Adapter):
    name = "kaffpa"
    package = "kahip"
    configs = ("eco", *(mode for mode in MODES if mode != "eco"))
    options = ("perfectly_balance", "balance_edges")
    rule_options: ClassVar = {"balance_edges": "edges"}
    capabilities = Capabilities(reproducible=True)

    def check_options(self, config: str, options: Mapping[str, Any]) -> list[str]:
        both = all(map(options.get, self.options))
        return ["kaffpa does not read the option perfectly_balance beside balance_edges"] * both

    def partition(self, request: Request) -> Any:
        request = _tamed(request)
        if library() is None:
            return _through_python(request)
        ffi, kahip = library()
        blocks = np.zeros(request.num_vertices, np.int32)
        problem = *graph_arguments(request), [request.k], [_imbalance(request)]
        rest = (
            True,
            request.seed,
            MODES.index(request.config),
            [0],
            ffi.from_buffer("int[]", blocks),
        )
        if request.options.get("balance_edges"):
            kahip.kaffpa_balance_NE(*problem, *rest)
        elif _balances_perfectly(request):
            kahip.kaffpa_balance(*problem, True, *rest)
        else:
            kahip.kaffpa(*problem, *rest)
        return blocks


@functools.cache
def library() -> Any:
    """Cffi's handle and the 32-bit library, or None."""
    import cffi

    spec = find_spec("kahip")
    site = Path(spec.origin).parents[1] if spec and spec.origin else None
    for path in sorted(site.glob("lib*/libkahip.[sd]*")) if site else []:
        ffi = cffi.FFI()
        ffi.cdef(_DECLARATIONS)
        try:
            kahip = ffi.dlopen(str(path))
            if kahip.kahip_sizeof_idx() == 4:
                return ffi, kahip
        except (OSError, AttributeError):
            continue
    return None


def graph_arguments(request: Request) -> list[Any]:
    """The five arguments with which each of KaHIP's C functions starts."""
    ffi = library()[0]
    arrays = request.vertex_weights, request.xadj, request.edge_weights, request.adjncy
    pointers = [ffi.NULL if array is None else ffi.from_buffer("int[]", array) for array in arrays]
    return [[request.num_vertices], *pointers]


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
        MODES.index(request.config),
    )[1]
