"""METIS, through PyMetis."""

from __future__ import annotations

from typing import Any, ClassVar

from partmap.adapters import Adapter, Capabilities, Request
from partmap.errors import InputError


class Metis(Adapter):
    name = "metis"
    package = "pymetis"
    configs = ("kway", "recursive")
    options = (
        "ccorder", "contig", "ctype", "iptype", "minconn", "ncuts", "niter", "no2hop", "objtype",
        "rtype", "ufactor",
    )  # fmt: skip
    rule_options: ClassVar = {"contig": "connected"}
    capabilities = Capabilities(target_weights=True, reproducible=True, integer_bits=64)

    def partition(self, request: Request) -> Any:
        import pymetis

        recursive = request.config == "recursive"
        # Recursive bisection spends `ufactor` again on every level.
        depth = (request.k - 1).bit_length() if recursive else 1
        ufactor = max(1, int(1000 * ((1 + request.imbalance) ** (1 / depth) - 1) + 1e-6))
        options = pymetis.Options(seed=request.seed, ufactor=ufactor)
        for name, value in request.options.items():
            if not isinstance(value, int):
                raise InputError(f"the metis option {name} must be a whole number, not {value!r}")
            setattr(options, name, int(value))
        targets = request.target_weights
        return pymetis.part_graph(
            request.k,
            pymetis.CSRAdjacency(request.xadj, request.adjncy),
            vweights=request.vertex_weights,
            eweights=request.edge_weights,
            tpwgts=None if targets is None else targets.tolist(),
            recursive=recursive,
            options=options,
        ).vertex_part
