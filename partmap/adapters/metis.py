"""METIS, through PyMetis."""

from __future__ import annotations

import ctypes
import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from partmap.adapters import Adapter, Capabilities, Request
from partmap.checks import Array
from partmap.errors import BackendError, CapabilityError, InputError

_DEFAULT = -1  # as the value of any option
_OK = 1
_OPTION_SLOTS = 40
_COUNTS = ("ncuts", "niter", "ufactor")
_SWITCH = ("off", "on")
_MATCHINGS = ("random matching", "heavy-edge matching")
# What each value means, from 0 on.
_CHOICES: dict[str, dict[str, tuple[str, ...]]] = {
    "kway": {
        "contig": _SWITCH,
        "ctype": _MATCHINGS,
        "minconn": _SWITCH,
        "objtype": ("cut", "volume"),
    },
    "recursive": {
        "ctype": _MATCHINGS,
        "iptype": ("grown", "random"),
        "objtype": ("cut; only metis:kway has the volume",),
    },
}
_ORDERINGS_ONLY = dict.fromkeys(("ccorder", "rtype"), "its matrix orderings")
# The options that a config never reads, and what does.
_UNREAD = {
    "kway": _ORDERINGS_ONLY | {"iptype": "metis:recursive"},
    "recursive": _ORDERINGS_ONLY | dict.fromkeys(("contig", "minconn"), "metis:kway"),
}


class Metis(Adapter):
    name = "metis"
    package = "pymetis"
    configs = ("kway", "recursive")
    options = (
        "ccorder", "contig", "ctype", "iptype", "minconn", "ncuts", "niter", "no2hop", "objtype",
        "rtype", "ufactor",
    )  # fmt: skip
    rule_options: ClassVar = {"contig": "connected", "objtype": "volume"}
    capabilities = Capabilities(
        target_weights=True, several_weights=True, volume=True, reproducible=True, integer_bits=64
    )

    def check_options(self, config: str, options: Mapping[str, Any]) -> list[str]:
        for name, value in options.items():
            _check_option(config, name, value)
        return [
            f"metis:{config} does not read the option {name}, which is for {reader}"
            for name, reader in _UNREAD[config].items()
            if name in options
        ]

    def partition(self, request: Request) -> Any:
        self.check_options(request.config, request.options)
        # Recursive bisection knows no objective but the cut.
        recursive = request.config == "recursive" and request.vertex_sizes is None
        options = _options(request, recursive)
        if options.get("contig") == 1 and not recursive:
            request = _in_one_piece(request)
        is_plain = request.extra_weights is None and request.vertex_sizes is None
        return (_through_python if is_plain else _through_c)(request, recursive, options)


def _check_option(config: str, name: str, value: Any) -> None:
    if not isinstance(value, numbers.Integral) or abs(int(value)) >= 2**63:
        raise InputError(f"the metis option {name} must be a whole number, not {value!r}")
    if value == _DEFAULT:
        return
    if name in _COUNTS and int(value) < 1:
        raise InputError(f"the metis option {name} must be at least 1, not {value}")
    meanings = _CHOICES[config].get(name)
    if meanings and not 0 <= int(value) < len(meanings):
        valid = " or ".join(f"{number} ({meaning})" for number, meaning in enumerate(meanings))
        raise InputError(f"the option {name} of metis:{config} must be {valid}, not {value}")


def _options(request: Request, recursive: bool) -> dict[str, int]:
    # Recursive bisection spends `ufactor` again on every level.
    depth = (request.k - 1).bit_length() if recursive else 1
    ufactor = max(1, int(1000 * ((1 + request.imbalance) ** (1 / depth) - 1) + 1e-6))
    ours = {"seed": request.seed, "ufactor": ufactor, "objtype": request.vertex_sizes is not None}
    given = {n: v for n, v in request.options.items() if n not in _UNREAD[request.config]}
    return {name: int(value) for name, value in (ours | given).items()}


def _in_one_piece(request: Request) -> Request:
    """Chain the components by light edges, as METIS connects blocks in a connected graph only."""
    from scipy.sparse import csgraph, csr_array

    n, weights = request.num_vertices, request.edge_weights
    weights = np.ones_like(request.adjncy) if weights is None else weights
    matrix = csr_array((weights, request.adjncy, request.xadj), (n, n))
    count, labels = csgraph.connected_components(matrix, directed=False)
    if count == 1:
        return request
    firsts = np.unique(labels, return_index=True)[1]
    links = csr_array((np.ones(count - 1, weights.dtype), (firsts[:-1], firsts[1:])), (n, n))
    matrix = matrix + links + links.T
    return replace(request, xadj=matrix.indptr, adjncy=matrix.indices, edge_weights=matrix.data)


def _through_python(request: Request, recursive: bool, options: dict[str, int]) -> Any:
    import pymetis

    targets = request.target_weights
    return pymetis.part_graph(
        request.k,
        pymetis.CSRAdjacency(request.xadj, request.adjncy),
        vweights=request.vertex_weights,
        eweights=request.edge_weights,
        tpwgts=None if targets is None else targets.tolist(),
        recursive=recursive,
        options=pymetis.Options(**options),
    ).vertex_part


def _through_c(request: Request, recursive: bool, options: dict[str, int]) -> Array:
    """PyMetis passes on one weight and no sizes, but its extension exports METIS's functions."""
    import pymetis

    name = "METIS_PartGraphRecursive" if recursive else "METIS_PartGraphKway"
    function = getattr(ctypes.CDLL(pymetis._internal.__file__), name, None)
    if function is None:
        raise CapabilityError("this build of pymetis takes neither several weights nor sizes")
    integer, n = pymetis.zero_copy_dtype(), request.num_vertices
    loads = np.ones(n, integer) if request.vertex_weights is None else request.vertex_weights
    extra = () if request.extra_weights is None else (request.extra_weights,)
    loads, shares = np.column_stack([loads, *extra]), request.target_weights
    targets = None if shares is None else np.repeat(shares, loads.shape[1])
    slots, blocks = np.full(_OPTION_SLOTS, _DEFAULT, integer), np.zeros(n, integer)
    for option, value in options.items():
        slots[int(getattr(pymetis.OptionKey, option.upper()))] = value

    def pointer(values: Any, dtype: Any = integer) -> Any:
        return None if values is None else np.ascontiguousarray(values, dtype).ctypes

    graph = n, loads.shape[1], request.xadj, request.adjncy, loads, request.vertex_sizes
    status = function(
        *map(pointer, (*graph, request.edge_weights, request.k)),
        pointer(targets, np.float32),
        *map(pointer, (None, slots, 0, blocks)),
    )
    if status != _OK:
        raise BackendError(f"metis failed in {name}, with status {status}")
    return blocks
