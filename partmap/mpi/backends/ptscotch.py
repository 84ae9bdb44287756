"""PT-Scotch 7, which can also coarsen a graph."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from partmap.adapters import libraries
from partmap.errors import BackendError, CapabilityError
from partmap.mpi.backends.library import NARROW_SIZE, Goal, Library, Share

_OPAQUE_DOUBLES = 512  # more than any of its structures takes
_DETERMINISTIC = 0  # SCOTCH_OPTIONNUMDETERMINISTIC
_DEFAULT_STRATEGY = 0  # SCOTCH_STRATDEFAULT
_SHARE_UNITS = 2**20  # that the whole weights of a target's blocks add up to
_SIGNATURES = {
    "version": "void(int*, int*, int*)",
    "contextInit": "int(void*)",
    "contextExit": "void(void*)",
    "contextThreadSpawn": "int(void*, int, int*)",
    "contextOptionSetNum": "int(void*, int, idx_t)",
    "contextRandomClone": "int(void*)",
    "contextRandomSeed": "void(void*, idx_t)",
    "contextBindDgraph": "int(void*, void*, void*)",
    "archInit": "int(void*)",
    "archExit": "void(void*)",
    "archCmplt": "int(void*, idx_t)",
    "archCmpltw": "int(void*, idx_t, idx_t*)",
    "stratInit": "int(void*)",
    "stratExit": "void(void*)",
    "stratDgraphMapBuild": "int(void*, idx_t, idx_t, idx_t, double)",
    "dgraphInit": "int(void*, MPI_Comm)",
    "dgraphExit": "void(void*)",
    "dgraphBuild": "int(void*, idx_t, idx_t, idx_t, idx_t*, idx_t*, idx_t*, idx_t*,"
    " idx_t, idx_t, idx_t*, idx_t*, idx_t*)",
    "dgraphData": "void(void*, idx_t*, idx_t*, idx_t*, idx_t*, idx_t*, idx_t**, idx_t**, idx_t**,"
    " idx_t**, idx_t*, idx_t*, idx_t*, idx_t**, idx_t**, idx_t**, MPI_Comm*)",
    "dgraphCoarsen": "int(void*, idx_t, double, idx_t, void*, idx_t*)",
    "dgraphMap": "int(void*, void*, void*, idx_t*)",
    "dgraphPart": "int(void*, idx_t, void*, idx_t*)",
}


class PtScotch(Library):
    title, stem, variable = "PT-Scotch", "ptscotch", "PARTMAP_PTSCOTCH"
    source = "version 7 (libptscotch-dev on Debian, libptscotch on conda-forge)"

    def __init__(self, path: Path, mpi: Any, stack: contextlib.ExitStack) -> None:
        super().__init__(path, mpi, stack)
        self._functions = {
            name: self.shared.function(f"SCOTCH_{name}", signature)
            for name, signature in _SIGNATURES.items()
        }

    @classmethod
    def folders(cls, size: int) -> Iterator[Path]:
        """Debian's builds of all widths share their names, so a process can hold only one.

        Its 64-bit build is therefore taken only for a graph that needs it.
        """
        yield from (path.parent for path in libraries.loaded("ptscotch", "scotch"))
        for folder in libraries.search_path():
            yield from [folder / "scotch-int64"] * (size > NARROW_SIZE) + [folder]

    def load(self) -> libraries.SharedLibrary:
        path = self.path
        for other in libraries.loaded("ptscotch", "scotch"):
            if other.parent != path.resolve().parent:
                raise CapabilityError(
                    f"{path} cannot be loaded beside {other}, which this process uses"
                )
        # It leaves the choice of an error handler, and of the sequential half, to its user.
        names = [path.name.replace("ptscotch", name) for name in ("ptscotcherr", "scotch")]
        parts = [part for part in map(path.with_name, names) if part != path and part.exists()]
        return libraries.SharedLibrary(path, parts, is_global=True)

    def integer_bits(self) -> int:
        return 8 * self.shared.function("SCOTCH_numSizeof", "int(void)")()

    def version(self) -> str:
        parts = self.ffi.new("int[3]")
        self.call("version", parts, parts + 1, parts + 2)
        return ".".join(map(str, parts))

    def partition(self, comm: Any, share: Share, goal: Goal, blocks: Any) -> None:
        k = len(goal.shares)
        with contextlib.ExitStack() as stack:
            graph, target = self.new("dgraph", stack, comm), self.new("arch", stack)
            self.build(graph, share)
            if np.ptp(goal.shares):
                weights = np.rint(goal.shares * _SHARE_UNITS).clip(1)
                self.call("archCmpltw", target, k, self.integers(weights))
            else:
                self.call("archCmplt", target, k)
            strategy = self.new("strat", stack)
            slack = min(goal.imbalance, 1)
            self.call("stratDgraphMapBuild", strategy, _DEFAULT_STRATEGY, comm.size, k, slack)
            seeded = self.seeded(graph, comm, goal.seed, stack)
            self.call("dgraphMap", seeded, target, strategy, blocks)

    def call(self, name: str, *arguments: Any, fine: int = 0) -> int:
        """Return the status, which is a failure unless it is from 0 to `fine`."""
        status = self._functions[name](*arguments) or 0
        if not 0 <= status <= fine:
            raise BackendError(f"PT-Scotch failed in SCOTCH_{name}")
        return status

    def new(self, kind: str, stack: contextlib.ExitStack, comm: Any = None) -> Any:
        """A structure that lasts as long as `stack`. Graphs take a communicator."""
        structure = self.ffi.new("double[]", _OPAQUE_DOUBLES)
        self.call(f"{kind}Init", structure, *([] if comm is None else [self.handle(comm)]))
        stack.callback(self.call, f"{kind}Exit", structure)
        return structure

    def build(self, graph: Any, share: Share) -> None:
        """The graph borrows the arrays, which must outlast it."""
        null, count = self.ffi.NULL, share.xadj[share.n]
        vertices = share.n, share.n, share.xadj, null, share.vertex_weights, null
        arcs = count, count, share.adjncy, null, share.edge_weights
        self.call("dgraphBuild", graph, 0, *vertices, *arcs)

    def seeded(self, graph: Any, comm: Any, seed: int, stack: contextlib.ExitStack) -> Any:
        """The graph with one thread and random numbers of its own, which spares the solver's."""
        context = self.new("context", stack)
        self.call("contextOptionSetNum", context, _DETERMINISTIC, 1)
        self.call("contextRandomClone", context)
        self.call("contextRandomSeed", context, seed)
        self.call("contextThreadSpawn", context, 1, self.ffi.NULL)
        bound = self.new("dgraph", stack, comm)
        self.call("contextBindDgraph", context, graph, bound)
        return bound
