"""METIS, from PyMetis or from a plain library."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from partmap.adapters import Adapter, Capabilities, Request, libraries, metis_library
from partmap.adapters.metis_library import DEFAULT, VARIABLE, library, locate
from partmap.errors import InputError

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
        for name, value in options.items():
            if abs(value) >= 2 ** (self.library_bits() - 1):
                raise InputError(f"the metis option {name} is too large for a 32-bit METIS")
        # PyMetis passes on one weight and no sizes, but it needs no symbols.
        is_plain = request.extra_weights is None and request.vertex_sizes is None
        solve = _through_python if is_plain and not locate() else library().partition
        with metis_library.itself():
            return solve(request, recursive, options)

    def missing(self) -> str | None:
        return libraries.why_missing(locate, "metis", VARIABLE, self.package)

    def library_bits(self) -> int:
        if locate():
            return library().bits
        import pymetis

        return 8 * np.dtype(pymetis.zero_copy_dtype()).itemsize

    def library_path(self) -> str:
        return str(metis_library.path())

    def version(self) -> str:
        return library().version() if locate() else super().version()


def _check_option(config: str, name: str, value: Any) -> None:
    if not isinstance(value, numbers.Integral) or abs(int(value)) >= 2**63:
        raise InputError(f"the metis option {name} must be a whole number, not {value!r}")
    if value == DEFAULT:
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
    ufactor = min(ufactor, 2**30)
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
