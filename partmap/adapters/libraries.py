"""Find a partitioner's shared library, load it, and ask it which symbols it has."""

from __future__ import annotations

import contextlib
import functools
import os
import re
import subprocess
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from partmap.checks import Array
from partmap.errors import CapabilityError

_FOUND_PACKAGES: set[str] = set()
VARIABLES = {"metis": "PARTMAP_METIS", "scotch": "PARTMAP_SCOTCH", "kaffpa": "PARTMAP_KAHIP"}
"""By which a user chooses each serial backend's library."""
_LOADER_VARIABLES = "LD_LIBRARY_PATH", "DYLD_LIBRARY_PATH", "DYLD_FALLBACK_LIBRARY_PATH"


def chosen(name: str, variable: str) -> Path | None:
    """The library that `variable` names, as a file, its folder or its prefix. None if unset."""
    if not (value := os.environ.get(variable)):
        return None
    path = Path(value).absolute()
    if os.path.isfile(path):
        return path
    if found := find(name, [path, path / "lib", path / "lib64"]):
        return found
    raise CapabilityError(
        f"{variable} is {value!r}, which is no file, nor a folder that holds lib{name}"
    )


def find(name: str, folders: Iterable[Path] | None = None) -> Path | None:
    """The first lib`name` in `folders`, by default those of `search_path`."""
    for folder in search_path() if folders is None else folders:
        with contextlib.suppress(OSError):  # a folder that is gone, or is not ours to read
            files = [folder / file for file in os.listdir(folder) if is_named(file, name)]
            if files := [file for file in files if file.is_file()]:
                return max(files, key=_preference)
    return None


def is_named(file: str, name: str) -> bool:
    """Whether `file` is like libmetis.so, libmetis.so.5, libscotch-7.0.so or libmetis.5.dylib."""
    return name in file and bool(
        re.fullmatch(rf"(lib)?{re.escape(name)}([-.]\d[\d.]*)?\.(so(\.\d+)*|dylib|dll)", file)
    )


def _preference(file: Path) -> tuple[bool, list[int]]:
    """The name without a version is the one that its installer meant. Next comes the newest."""
    version = [int(number) for number in re.findall(r"\d+", file.name)]
    return not version, version


def search_path() -> Iterator[Path]:
    """The loader's variables, as modules set them, then this environment, then the system."""
    for variable in _LOADER_VARIABLES:
        listed = os.environ.get(variable, "").split(os.pathsep)
        yield from (Path(folder).absolute() for folder in listed if folder)
    inner = "lib", "lib64", f"lib/{sysconfig.get_config_var('MULTIARCH')}", "Library/bin"
    prefixes = sys.prefix, os.environ.get("CONDA_PREFIX"), sys.base_prefix
    for prefix in dict.fromkeys(filter(None, [*prefixes, "/usr/local", "/opt/homebrew", "/usr"])):
        # Where lib64 is the 64-bit folder, lib is the 32-bit one.
        order = sorted(inner, key="lib".__eq__) if prefix == "/usr" else inner
        yield from (Path(prefix, folder) for folder in order)
    yield from _registered_folders()


@functools.cache
def _registered_folders() -> list[Path]:
    """The folders in the cache of Linux's loader, to which a site can add its own."""
    try:
        listing = subprocess.run(
            ["/sbin/ldconfig", "-p"], stdin=subprocess.DEVNULL, capture_output=True, timeout=10
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return []
    files = re.findall(r"64.*\) => (/.*)", os.fsdecode(listing))
    return [Path(folder) for folder in dict.fromkeys(map(os.path.dirname, files))]


def has_package(name: str) -> bool:
    """A search of the path is a tenth of a small call, so a package that was found stays so."""
    if name not in _FOUND_PACKAGES and find_spec(name):
        _FOUND_PACKAGES.add(name)
    return name in _FOUND_PACKAGES


def why_missing(
    locate: Callable[[], Path | None], name: str, variable: str, package: str | None = None
) -> str | None:
    """None if `locate` finds a library, or if a Python `package` can do without one."""
    try:
        if locate() or (package and has_package(package)):
            return None
    except CapabilityError as error:
        return str(error)
    return f"neither its Python package nor lib{name} was found; install one, or set {variable}"


def installed_with(library: Path, name: str) -> str:
    """The text of a file under a library's prefix, such as its header. Empty if there is none."""
    folder = library.resolve().parent
    prefix = (folder.parent if folder.parent.name == "lib" else folder).parent
    with contextlib.suppress(OSError):
        return (prefix / name).read_text(errors="replace")
    return ""


def loaded(*names: str) -> list[Path]:
    """The libraries of these names that are in this process, where the system tells."""
    maps = Path("/proc/self/maps")
    lines = os.fsdecode(maps.read_bytes()).splitlines() if maps.exists() else []
    paths = {Path(line.split(maxsplit=5)[-1]) for line in lines if any(n in line for n in names)}
    return sorted(path for path in paths if any(is_named(path.name, name) for name in names))


class SharedLibrary:
    """A loaded library. Nothing is assumed of its symbols: ask with `has`.

    `companions` are loaded first, and globally, for a library that leaves some of its symbols to
    its user. `is_global` offers this library's own symbols to those that are loaded later.
    """

    def __init__(
        self, path: Path, companions: Sequence[Path] = (), is_global: bool = False
    ) -> None:
        import cffi

        self.path, self.ffi = path, cffi.FFI()
        self._handles: list[Any] = []
        self._symbols: dict[str, Any] = {}
        for file, is_shared in [*((file, True) for file in companions), (path, is_global)]:
            scope = self.ffi.RTLD_GLOBAL if is_shared else self.ffi.RTLD_LOCAL
            try:
                self._handles.append(self.ffi.dlopen(str(file), scope | self.ffi.RTLD_LAZY))
            except OSError as error:
                self.close()
                reason = str(error).partition(".  Additionally")[0].rpartition("': ")[2]
                reason = reason.removeprefix(f"{file}: ")
                raise CapabilityError(f"{file} did not load: {reason}") from None

    def has(self, symbol: str) -> bool:
        """Whether it, a library that it links to, or a companion has this function or variable."""
        return self._lookup(symbol) is not None

    def address(self, symbol: str) -> int | None:
        found = self._lookup(symbol)
        return None if found is None else int(self.ffi.cast("uintptr_t", found))

    def define(self, **types: str) -> None:
        """Name types for `function` and `pointer`, as in ``define(idx_t="int32_t")``."""
        self.ffi.cdef("".join(f"typedef {meaning} {name};" for name, meaning in types.items()))

    def function(self, symbol: str, signature: str) -> Any:
        """The C function of that name. Its `signature` is written like ``"int(idx_t*)"``."""
        if (found := self._lookup(symbol)) is None:
            raise CapabilityError(f"{self.path} lacks {symbol}")
        return self.ffi.cast(signature.replace("(", "(*)(", 1), found)

    def pointer(self, array: Array | None, ctype: str) -> Any:
        """A C array that keeps its data alive: that of `array`, or a copy if the types differ."""
        import numpy as np

        if array is None:
            return self.ffi.NULL
        name = self.ffi.typeof(ctype).cname
        kind = "f" if name in ("float", "double") else "u" if name.startswith("u") else "i"
        data = np.ascontiguousarray(array, f"{kind}{self.ffi.sizeof(ctype)}")
        return self.ffi.from_buffer(f"{ctype}[]", data)

    def close(self) -> None:
        """Unload it, so that the process is free to load another build."""
        self._symbols.clear()
        while self._handles:
            self.ffi.dlclose(self._handles.pop())

    def _lookup(self, symbol: str) -> Any:
        if symbol not in self._symbols:
            # Only the address is wanted, and cffi reports a missing variable in other ways.
            self.ffi.cdef(f"void {symbol}(void);", override=True)
            found = (getattr(handle, symbol, None) for handle in reversed(self._handles))
            self._symbols[symbol] = next((f for f in found if f is not None), None)
        return self._symbols[symbol]
