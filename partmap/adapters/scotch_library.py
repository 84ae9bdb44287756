"""Find Scotch's shared library and call its mapper, through cffi."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from partmap.adapters import libraries
from partmap.adapters.contract import Request
from partmap.checks import Array
from partmap.errors import BackendError, CapabilityError, InputError

VARIABLE = libraries.VARIABLES["scotch"]
STRATEGY_FLAGS = {"default": 0, "quality": 1, "speed": 2, "balance": 4}
_OPAQUE_DOUBLES = 256  # more than any of Scotch's structures takes
# From 1 on, a bisection may leave a side empty, and then Scotch's refinement overruns its arrays.
_MOST_IMBALANCE = 0.9
_FUNCTIONS = {
    "version": "void(int*, int*, int*)",
    "randomSeed": "void(NUM)",
    "randomReset": "void()",
    "graphBuild": "int(void*, NUM, NUM, NUM*, NUM*, NUM*, NUM*, NUM, NUM*, NUM*)",
    "archCmplt": "int(void*, NUM)",
    "archCmpltw": "int(void*, NUM, NUM*)",
    "archMeshX": "int(void*, NUM, NUM*)",
    "archTorusX": "int(void*, NUM, NUM*)",
    "archTleaf": "int(void*, NUM, NUM*, NUM*)",
    "stratGraphMap": "int(void*, char*)",
    "stratGraphMapBuild": "int(void*, NUM, NUM, double)",
    "graphMap": "int(void*, void*, void*, NUM*)",
    "graphMapFixed": "int(void*, void*, void*, NUM*)",
    "contextThreadSpawn": "int(void*, int, int*)",
    "contextBindGraph": "int(void*, void*, void*)",
    **{f"{kind}Init": "int(void*)" for kind in ("graph", "arch", "strat", "context")},
    **{f"{kind}Exit": "void(void*)" for kind in ("graph", "arch", "strat", "context")},
}


@functools.cache
def locate() -> Path | None:
    """The user's choice, else the library in pyscotch's wheel, else a plain one."""
    return libraries.chosen("scotch", VARIABLE) or in_wheel() or libraries.find("scotch")


def in_wheel(bits: int = 64) -> Path | None:
    # Importing pyscotch prints to the terminal, so it is only located.
    spec = find_spec("pyscotch")
    folders = [Path(spec.origin).parent / "_libs" / f"lib{bits}"] if spec and spec.origin else []
    return libraries.find("scotch", folders)


class Library:
    """Scotch, whatever its integer width and symbol suffix."""

    def __init__(self, path: Path) -> None:
        # Scotch leaves the choice of an error handler to its user. The wheel has one of its own.
        handlers = (libraries.find(n, [path.parent]) for n in ("pyscotch_compat", "scotcherr"))
        self._shared = shared = libraries.SharedLibrary(path, [*filter(None, handlers)][:1])
        suffixes = [s for s in ("", "_64", "_32") if shared.has(f"SCOTCH_numSizeof{s}")]
        if not suffixes:
            raise CapabilityError(f"{path} lacks SCOTCH_numSizeof, so it is not Scotch 6 or later")
        self.ffi, self._suffix = shared.ffi, suffixes[0]
        self.bits = 8 * shared.function(f"SCOTCH_numSizeof{self._suffix}", "int()")()
        shared.define(NUM=f"int{self.bits}_t")

    def call(self, name: str, *arguments: Any) -> None:
        if self._shared.function(f"SCOTCH_{name}{self._suffix}", _FUNCTIONS[name])(*arguments):
            raise BackendError(f"scotch failed in SCOTCH_{name}")

    def version(self) -> str:
        parts = [self.ffi.new("int*") for _ in range(3)]
        self.call("version", *parts)
        return ".".join(str(part[0]) for part in parts)

    def map(self, request: Request, target: tuple[Any, ...]) -> Array:
        """Map onto `target`: the name of an architecture's function, then its arguments."""
        start = np.full(request.num_vertices, -1) if request.fixed is None else request.fixed
        blocks = start.astype(f"int{self.bits}")
        # The graph borrows these arrays, so they must outlive it.
        arrays = request.xadj, request.vertex_weights, request.adjncy, request.edge_weights
        xadj, loads, adjncy, weights = (self._shared.pointer(array, "NUM") for array in arrays)
        null, n, arcs = self.ffi.NULL, request.num_vertices, len(request.adjncy)
        with contextlib.ExitStack() as stack:
            graph, arch, strategy = (self._new(kind, stack) for kind in ("graph", "arch", "strat"))
            self.call("graphBuild", graph, 0, n, xadj, null, loads, null, arcs, adjncy, weights)
            self.call(target[0], arch, *target[1:])
            self._choose(strategy, request)
            self.call("randomSeed", request.seed)
            self.call("randomReset")
            if request.threads > 1:
                graph = self._on_free_threads(graph, request.threads, stack)
            mapper = "graphMap" if request.fixed is None else "graphMapFixed"
            self.call(mapper, graph, arch, strategy, self._shared.pointer(blocks, "NUM"))
        return blocks

    def _on_free_threads(self, graph: Any, threads: int, stack: contextlib.ExitStack) -> Any:
        """Bind the graph to threads that may run on any of this process's cores.

        Scotch pins its threads to the first cores, which all workers would then share.
        """
        has_contexts = self._shared.has(f"SCOTCH_contextInit{self._suffix}")
        if sys.platform != "linux" or not has_contexts:
            return graph
        context, cores = self._new("context", stack), os.sched_getaffinity(0)
        self.call("contextThreadSpawn", context, threads, self.ffi.NULL)
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores)
        bound = self._new("graph", stack)
        self.call("contextBindGraph", context, graph, bound)
        return bound

    def _choose(self, strategy: Any, request: Request) -> None:
        if "strategy" not in request.options:
            flags = STRATEGY_FLAGS[request.config]
            imbalance = min(request.imbalance, _MOST_IMBALANCE)
            self.call("stratGraphMapBuild", strategy, flags, request.k, imbalance)
            return
        text = str(request.options["strategy"])
        try:
            self.call("stratGraphMap", strategy, text.encode())
        except BackendError:
            raise InputError(f"scotch does not understand the strategy {text!r}") from None

    def _new(self, kind: str, stack: contextlib.ExitStack) -> Any:
        structure = self.ffi.new("double[]", _OPAQUE_DOUBLES)
        self.call(f"{kind}Init", structure)
        stack.callback(self.call, f"{kind}Exit", structure)
        return structure


@functools.cache
def library() -> Library:
    if (path := locate()) is None:
        raise CapabilityError(f"libscotch was not found; install it, or set {VARIABLE}")
    return Library(path)
