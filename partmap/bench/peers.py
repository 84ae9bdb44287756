"""Other projects' mappers. Each prepares its input, then returns the call that is timed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from partmap.adapters import Request, kaffpa
from partmap.adapters.scotch import Scotch
from partmap.adapters.scotch_library import STRATEGY_FLAGS, library
from partmap.errors import CapabilityError, import_extra
from partmap.machine import Grid, Machine, Tree

# The package's own pairing is weaker than SharedMap's.
_PARALLEL = {"eco": "quality", "fast": "default", "strong": "highest_quality"}


def sharedmap(request: Request, machine: Machine) -> Callable[[], Any]:
    package, (sizes, distances) = import_extra("chszlablib", "bench"), _hierarchy(machine)
    arrays = request.xadj, request.adjncy, request.vertex_weights, request.edge_weights
    graph = package.Graph.from_csr(*arrays)
    return lambda: (
        package.Decomposition.process_map(
            graph,
            sizes,
            distances,
            mode=request.config,
            parallel_algorithm=f"mtkahypar_{_PARALLEL[request.config]}",
            imbalance=request.imbalance,
            threads=request.threads,
            seed=request.seed,
        ).assignment
    )


def kahip_mapping(request: Request, machine: Machine) -> Callable[[], Any]:
    """KaHIP's global multisection."""
    if kaffpa.library() is None:
        raise CapabilityError("KaHIP's mapper needs libkahip, from the kahip wheel")
    (ffi, kahip), (sizes, distances) = kaffpa.library(), _hierarchy(machine)
    pes, mode = np.zeros(request.num_vertices, np.int32), kaffpa.MODES.index(request.config)
    problem = *kaffpa.graph_arguments(request), sizes, distances, len(sizes), mode, 0
    rest = [request.imbalance], True, request.seed, [0], [0], ffi.from_buffer("int[]", pes)
    return lambda: (kahip.process_mapping(*problem, *rest), pes)[1]


def scotch_mapping(request: Request, machine: Machine) -> Callable[[], Any]:
    if isinstance(machine, Grid) and np.ptp(machine.speeds) == 0:
        on_grid = replace(request, grid=(machine.kind, machine.shape))
        return lambda: Scotch().partition(on_grid)
    sizes, distances = _hierarchy(machine)
    # Scotch lists levels from the top, wants none of size 1, and adds up link costs along a path.
    sizes, distances = np.array(
        [pair for pair in zip(sizes, distances, strict=True) if pair[0] > 1]
    ).T
    links = np.diff(distances, prepend=0).clip(1)
    target = "archTleaf", len(sizes), sizes[::-1].tolist(), links[::-1].tolist()
    return lambda: library().map(request, target)


def _hierarchy(machine: Machine) -> tuple[list[int], list[int]]:
    if not isinstance(machine, Tree) or machine.sizes is None or np.ptp(machine.speeds):
        raise CapabilityError("this peer maps onto even trees of equal PEs only")
    scale = 1 if machine.distances.dtype.kind == "i" else 1000 / machine.distances.max()
    return machine.sizes, np.rint(machine.distances * scale).astype(int).tolist()


class Peer(NamedTuple):
    prepare: Callable[[Request, Machine], Callable[[], Any]]
    package: str
    configs: tuple[str, ...]  # the first is the default


PEERS = {
    "sharedmap": Peer(sharedmap, "chszlablib", tuple(_PARALLEL)),
    "kahip-mapping": Peer(kahip_mapping, "kahip", kaffpa.KaFFPa.configs),
    "scotch-mapping": Peer(scotch_mapping, "pyscotch", tuple(STRATEGY_FLAGS)),
}
