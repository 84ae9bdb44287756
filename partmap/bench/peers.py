"""Other projects' mappers. Each prepares its input, then returns the call that is timed."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from partmap.adapters import Request, kaffpa
from partmap.adapters.call import make_request
from partmap.adapters.scotch import Scotch
from partmap.adapters.scotch_library import STRATEGY_FLAGS, library
from partmap.adapters.split import Split
from partmap.balance import Balance
from partmap.errors import CapabilityError, import_extra
from partmap.graph import Graph
from partmap.graph.csr import to_csr
from partmap.machine import Grid, Machine, Tree

# The package's own pairing is weaker than SharedMap's.
_PARALLEL = {"eco": "quality", "fast": "default", "strong": "highest_quality"}


def sharedmap(request: Request, machine: Machine) -> Callable[[], Any]:
    package, (sizes, distances) = import_extra("chszlablib", "bench"), hierarchy_of(machine)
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
    (ffi, kahip), (sizes, distances) = kaffpa.library(), hierarchy_of(machine)
    pes, mode = np.zeros(request.num_vertices, np.int32), kaffpa.MODES.index(request.config)
    problem = *kaffpa.graph_arguments(request), sizes, distances, len(sizes), mode, 0
    rest = [request.imbalance], True, request.seed, [0], [0], ffi.from_buffer("int[]", pes)
    return lambda: (kahip.process_mapping(*problem, *rest), pes)[1]


def scotch_mapping(request: Request, machine: Machine) -> Callable[[], Any]:
    if _is_even_grid(machine):
        on_grid = replace(request, grid=(machine.kind, machine.shape))
        return lambda: Scotch().partition(on_grid)
    sizes, links = _scotch_tree(machine)
    return lambda: library().map(request, ("archTleaf", len(sizes), sizes, links))


def scotch_target(machine: Machine) -> str:
    """The text of a target file for Scotch's programs."""
    if _is_even_grid(machine):
        # Scotch's first dimension varies fastest, and our last.
        sides = [*machine.shape[::-1], *[1] * (len(machine.shape) == 1)]
        words = [f"{machine.kind}{len(sides)}D", *sides]
        if len(sides) > 3:  # Scotch 7.0.3 takes a meshXD for a torus, so that is the last resort
            words = [f"{machine.kind}XD", len(sides), *sides]
    else:
        sizes, links = _scotch_tree(machine)
        words = ["tleaf", len(sizes), *itertools.chain(*zip(sizes, links, strict=True))]
    return " ".join(map(str, words)) + "\n"


def _is_even_grid(machine: Machine) -> TypeGuard[Grid]:
    return isinstance(machine, Grid) and np.ptp(machine.speeds) == 0


def _scotch_tree(machine: Machine) -> tuple[list[int], list[int]]:
    """Scotch lists levels from the top, wants none of size 1, and adds up the links of a path."""
    levels = [pair for pair in zip(*hierarchy_of(machine), strict=True) if pair[0] > 1]
    if not levels:
        raise CapabilityError("Scotch maps onto two PEs or more")
    sizes, distances = np.array(levels).T
    return sizes[::-1].tolist(), np.diff(distances, prepend=0).clip(1)[::-1].tolist()


def request_for(graph: Graph, machine: Machine, imbalance: float, name: str) -> Request:
    """With weights that fit 32 bits."""
    balance = Balance(graph.vertex_weights, machine.speeds, imbalance)
    problem = Split(to_csr(graph, balance.loads), balance.capacity, imbalance=imbalance)
    return make_request(problem, 32, name)


def hierarchy_of(machine: Machine) -> tuple[list[int], list[int]]:
    if not isinstance(machine, Tree) or machine.sizes is None or np.ptp(machine.speeds):
        raise CapabilityError("this entrant maps onto even trees of equal PEs only")
    scale = 1 if machine.distances.dtype.kind == "i" else 1000 / machine.distances.max()
    return machine.sizes, np.rint(machine.distances * scale).astype(int).tolist()


class Peer(NamedTuple):
    prepare: Callable[[Request, Machine], Callable[[], Any]]
    package: str
    configs: tuple[str, ...]  # the first is the default
    backends: tuple[str, ...] = ()  # whose libraries it runs


PEERS = {
    "sharedmap": Peer(sharedmap, "chszlablib", tuple(_PARALLEL)),
    "kahip-mapping": Peer(kahip_mapping, "kahip", kaffpa.KaFFPa.configs, ("kaffpa",)),
    "scotch-mapping": Peer(scotch_mapping, "pyscotch", tuple(STRATEGY_FLAGS), ("scotch",)),
}
