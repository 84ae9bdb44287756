"""Find Scotch's shared library and call its mapper, through cffi."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from ctypes.util import find_library
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from partmap.adapters.contract import Request
from partmap.checks import Array
from partmap.errors import BackendError, InputError

STRATEGY_FLAGS = {"default": 0, "quality": 1, "speed": 2, "balance": 4}
_OPAQUE_DOUBLES = 256  # more than any of Scotch's structures takes
# From 1 on, a bisection may leave a side empty, and then Scotch's refinement overruns its arrays.
_MOST_IMBALANCE = 0.9
_FUNCTIONS = {
    "version": "void {}(int*, int*, int*)",
    "randomSeed": "void {}(NUM)",
    "randomReset": "void {}()",
    "graphBuild": "int {}(void*, NUM, NUM, NUM*, NUM*, NUM*, NUM*, NUM, NUM*, NUM*)",
    "archCmplt": "int {}(void*, NUM)",
    "archCmpltw": "int {}(void*, NUM, NUM*)",
    "archMeshX": "int {}(void*, NUM, NUM*)",
    "archTorusX": "int {}(void*, NUM, NUM*)",
    "archTleaf": "int {}(void*, NUM, NUM*, NUM*)",
    "stratGraphMap": "int {}(void*, char*)",
    "stratGraphMapBuild": "int {}(void*, NUM, NUM, double)",
    "graphMap": "int {}(void*, void*, void*, NUM*)",
    "graphMapFixed": "int {}(void*, void*, void*, NUM*)",
    "contextThreadSpawn": "int {}(void*, int, int*)",
    "contextBindGraph": "int {}(void*, void*, void*)",
    **{f"{kind}Init": "int {}(void*)" for kind in ("graph", "arch", "strat", "context")},
    **{f"{kind}Exit": "void {}(void*)" for kind in ("graph", "arch", "strat", "context")},
}


@functools.cache
def locate() -> tuple[str, ...]:
    """The libraries to load in order, Scotch's own last: the wheel's, or else the system's."""
    # Importing pyscotch prints to the terminal, so it is only located.
    spec = find_spec("pyscotch")
    if spec and spec.origin:
        folder = Path(spec.origin).parent / "_libs" / "lib64"
        if (folder / "libscotch.so").exists():
            return str(folder / "libpyscotch_compat.so"), str(folder / "libscotch.so")
    return system_libraries()


def system_libraries() -> tuple[str, ...]:
    conda = Path(os.environ.get("CONDA_PREFIX", os.devnull), "lib")
    found = [
        next(map(str, conda.glob(f"lib{name}.[sd]*")), None)
        or find_library(name)
        or find_library(f"{name}-7.0")  # Debian's name, without the development package
        for name in ("scotcherr", "scotch")
    ]
    return tuple(filter(None, found)) if found[-1] else ()


class Library:
    """Scotch, whatever its integer width and symbol suffix."""

    def __init__(self, paths: tuple[str, ...]) -> None:
        import cffi

        self.ffi = ffi = cffi.FFI()
        suffixes = ("_64", "_32", "")
        ffi.cdef("".join(f"int SCOTCH_numSizeof{suffix}();" for suffix in suffixes))
        self._loaded = [ffi.dlopen(path, ffi.RTLD_GLOBAL | ffi.RTLD_LAZY) for path in paths]
        scotch = self._loaded[-1]
        self._suffix = next(s for s in suffixes if hasattr(scotch, f"SCOTCH_numSizeof{s}"))
        self.bits = 8 * getattr(scotch, f"SCOTCH_numSizeof{self._suffix}")()
        declared = (
            text.format(f"SCOTCH_{name}{self._suffix}") for name, text in _FUNCTIONS.items()
        )
        ffi.cdef((";".join(declared) + ";").replace("NUM", f"int{self.bits}_t"))

    def call(self, name: str, *arguments: Any) -> None:
        if getattr(self._loaded[-1], f"SCOTCH_{name}{self._suffix}")(*arguments):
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
        xadj, loads, adjncy, weights = map(self._pointer, arrays)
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
            self.call(mapper, graph, arch, strategy, self._pointer(blocks))
        return blocks

    def _on_free_threads(self, graph: Any, threads: int, stack: contextlib.ExitStack) -> Any:
        """Bind the graph to threads that may run on any of this process's cores.

        Scotch pins its threads to the first cores, which all workers would then share.
        """
        has_contexts = hasattr(self._loaded[-1], f"SCOTCH_contextInit{self._suffix}")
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

    def _pointer(self, array: Array | None) -> Any:
        if array is None:
            return self.ffi.NULL
        integer = f"int{self.bits}"
        return self.ffi.from_buffer(f"{integer}_t[]", array.astype(integer, copy=False))


@functools.cache
def library() -> Library:
    return Library(locate())
