"""Find PT-Scotch's shared library, and load it only if that is safe."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import sysconfig
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from partmap.errors import BackendError, CapabilityError

VARIABLE = "PARTMAP_PTSCOTCH"
ADVICE = (
    "install PT-Scotch 7 (libptscotch-dev on Debian, ptscotch on conda-forge), "
    f"or set {VARIABLE} to the path of its library"
)
_NAME = re.compile(r"lib(pt)?scotch(-7[\d.]*)?\.(so[\d.]*|dylib)")
_OPAQUE_DOUBLES = 512  # more than any of its structures takes
_FUNCTIONS = """
    void SCOTCH_version(int*, int*, int*);
    int SCOTCH_contextInit(void*); void SCOTCH_contextExit(void*);
    int SCOTCH_contextThreadSpawn(void*, int, int*);
    int SCOTCH_contextOptionSetNum(void*, int, NUM);
    int SCOTCH_contextRandomClone(void*); void SCOTCH_contextRandomSeed(void*, NUM);
    int SCOTCH_contextBindDgraph(void*, void*, void*);
    int SCOTCH_stratInit(void*); void SCOTCH_stratExit(void*);
    int SCOTCH_dgraphInit(void*, COMM); void SCOTCH_dgraphExit(void*);
    int SCOTCH_dgraphBuild(
        void*, NUM, NUM, NUM, NUM*, NUM*, NUM*, NUM*, NUM, NUM, NUM*, NUM*, NUM*);
    void SCOTCH_dgraphData(void*, NUM*, NUM*, NUM*, NUM*, NUM*, NUM**, NUM**, NUM**, NUM**,
        NUM*, NUM*, NUM*, NUM**, NUM**, NUM**, void*);
    int SCOTCH_dgraphCoarsen(void*, NUM, double, NUM, void*, NUM*);
    int SCOTCH_dgraphPart(void*, NUM, void*, NUM*);
"""


def locate(wide: bool = False) -> Path | None:
    """The user's choice, else the library that the solver has loaded, else the system's.

    Debian's builds of all widths share their names, so a process can hold only one. Its 64-bit
    build is therefore taken only for a graph that needs `wide` integers.
    """
    if chosen := os.environ.get(VARIABLE):
        if not Path(chosen).is_file():
            raise CapabilityError(f"{VARIABLE} is {chosen!r}, which is no file")
        return Path(chosen)
    folders = [path.parent for path in _loaded()]
    for folder in _folders():
        folders += [folder / "scotch-int64"] * wide + [folder]
    found = (path for folder in folders for path in sorted(folder.glob("libptscotch[-.]*")))
    return next((path for path in found if _NAME.fullmatch(path.name) and path.is_file()), None)


def _folders() -> list[Path]:
    listed = os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)
    prefixes = filter(None, [sys.prefix, os.environ.get("CONDA_PREFIX"), "/usr/local", "/usr"])
    inner = "lib", "lib64", f"lib/{sysconfig.get_config_var('MULTIARCH')}"
    return [*map(Path, filter(None, listed)), *(Path(p, i) for p in prefixes for i in inner)]


def _loaded() -> list[Path]:
    """The Scotch libraries in this process, where the system tells."""
    maps = Path("/proc/self/maps")
    lines = maps.read_text(errors="replace").splitlines() if maps.exists() else []
    paths = {Path(line.split(maxsplit=5)[-1]) for line in lines if "scotch" in line}
    return sorted(path for path in paths if _NAME.fullmatch(path.name))


class Library:
    """PT-Scotch, whatever its integer width. What it opens and makes ends with `stack`."""

    def __init__(self, path: Path, mpi: Any, stack: contextlib.ExitStack) -> None:
        import cffi

        self.ffi = ffi = cffi.FFI()
        self._mpi, self._path, self._stack = mpi, path, stack
        ffi.cdef("int SCOTCH_numSizeof(); int MPI_Comm_size();")
        self._check_alone()
        # It leaves the choice of an error handler, and of the sequential half, to its user.
        names = [path.name.replace("ptscotch", name) for name in ("ptscotcherr", "scotch")]
        parts = [part for part in map(path.with_name, names) if part != path and part.exists()]
        self._handles = [self._open(part) for part in (*parts, path)]
        self._check_mpi()
        self.bits = 8 * self._function("numSizeof")()
        self._comm = "int" if mpi._sizeof(mpi.Comm) == ffi.sizeof("int") else "intptr_t"
        ffi.cdef(_FUNCTIONS.replace("NUM", f"int{self.bits}_t").replace("COMM", self._comm))
        for name in "dgraphCoarsen", "contextBindDgraph":
            self._function(name)

    def _open(self, path: Path) -> Any:
        try:
            handle = self.ffi.dlopen(str(path), self.ffi.RTLD_GLOBAL | self.ffi.RTLD_LAZY)
        except OSError as error:
            raise CapabilityError(
                f"{path} did not load, and may be built for another MPI: {error}"
            ) from None
        self._stack.callback(self.ffi.dlclose, handle)
        return handle

    def _check_alone(self) -> None:
        for other in _loaded():
            if other.parent != self._path.resolve().parent:
                raise CapabilityError(
                    f"{self._path} cannot be loaded beside {other}, which this process uses"
                )

    def _check_mpi(self) -> None:
        """Open MPI's handles are symbols, which its users name. Two MPIs have two addresses."""
        vendor, own = self._mpi.get_vendor()[0], self._open_mpi4py()
        is_foreign = (b"ompi_mpi_" in self._path.read_bytes()) != self._has(own, "ompi_mpi_byte")
        if hasattr(self._handles[-1], "MPI_Comm_size") and hasattr(own, "MPI_Comm_size"):
            is_foreign |= self._handles[-1].MPI_Comm_size != own.MPI_Comm_size
        if is_foreign:
            raise CapabilityError(
                f"{self._path} is built for another MPI than mpi4py's {vendor}; "
                f"set {VARIABLE} to a build for that one"
            )

    def _open_mpi4py(self) -> Any:
        # Globally, since a library that names no MPI of its own expects to find one there.
        return self._open(Path(self._mpi.__file__))

    def _has(self, handle: Any, symbol: str) -> bool:
        self.ffi.cdef(f"extern char {symbol};")
        return hasattr(handle, symbol)

    def _function(self, name: str) -> Any:
        for handle in reversed(self._handles):
            if hasattr(handle, f"SCOTCH_{name}"):
                return getattr(handle, f"SCOTCH_{name}")
        raise CapabilityError(f"{self._path} lacks SCOTCH_{name}; {ADVICE}")

    def call(self, name: str, *arguments: Any, fine: int = 0) -> int:
        """Return the status, which is a failure unless it is from 0 to `fine`."""
        status = self._function(name)(*arguments) or 0
        if not 0 <= status <= fine:
            raise BackendError(f"PT-Scotch failed in SCOTCH_{name}")
        return status

    def version(self) -> str:
        parts = self.ffi.new("int[3]")
        self.call("version", parts, parts + 1, parts + 2)
        return ".".join(map(str, parts))

    def new(self, kind: str, stack: contextlib.ExitStack, comm: Any = None) -> Any:
        """A structure that lasts as long as `stack`. Graphs take a communicator."""
        structure, handle = self.ffi.new("double[]", _OPAQUE_DOUBLES), []
        if comm is not None:
            handle = [self.ffi.cast(self._comm, self._mpi._handleof(comm))]
        self.call(f"{kind}Init", structure, *handle)
        stack.callback(self.call, f"{kind}Exit", structure)
        return structure

    def pointer(self, array: Any) -> Any:
        return (
            self.ffi.NULL if array is None else self.ffi.from_buffer(f"int{self.bits}_t[]", array)
        )


@contextlib.contextmanager
def opened(path: Path, mpi: Any) -> Iterator[Library]:
    """Unload it afterwards, so that the solver is free to load another build."""
    with contextlib.ExitStack() as stack:
        yield Library(path, mpi, stack)


def version() -> str:
    """Load the library as a rank would, but without starting MPI. For a worker process."""
    from partmap.errors import import_extra

    if (path := locate()) is None:
        raise CapabilityError(f"its library was not found; {ADVICE}")
    import_extra("mpi4py", "mpi").rc.initialize = False
    with opened(path, import_extra("mpi4py.MPI", "mpi")) as library:
        return library.version()
