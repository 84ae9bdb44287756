"""How kernels are compiled.

Kernels allocate nothing: a thin NumPy wrapper hands them their arrays, always of the same types.
That keeps one signature each, makes compiling quick and spares inner loops reference counting.
"""

from __future__ import annotations

import contextlib
import functools
import logging
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import caching, event

F = TypeVar("F", bound=Callable[..., Any])

wide: Callable[[Any], int] = numba.int64
"""Widen an integer, so that the helper it is passed to is compiled once and not for each width."""

_OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Numba notices a change to a kernel's own file only, so the shared helpers go into its name.
_HELPERS: tuple[str, ...] = (
    "methods/formulas.py",
    "heap.py",
    "refinement/moves.py",
    "rng.py",
    "topology.py",
)
_HELPERS += ("../tuning/kernel_presets.py", "routes.py")
_STAMP = zlib.crc32(b"".join((Path(__file__).parent / name).read_bytes() for name in _HELPERS))


class _QuickCache(caching.FunctionCache):  # type: ignore[misc]
    """Loads machine code without first importing Numba's whole compiler, and SciPy with it.

    Kernels use none of Numba's runtime, which is all that a cached function could need of that.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # that method is not public
            return super().load_overload(sig, target_context)


def kernel(function: F) -> F:
    """Compile a loop that Python calls. It is cached on disk and releases the GIL."""
    function.__qualname__ += f"_{_STAMP:08x}"
    compiled = numba.njit(**_OPTIONS)(function)
    # This fails if neither the package nor the user's cache folder can be written.
    with contextlib.suppress(RuntimeError):
        compiled._cache = _QuickCache(function)
    return compiled


def helper(function: F) -> F:
    """Compile a step that only kernels call."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def subroutine(function: F) -> F:
    """Compile a step that kernels rarely take, and that should not crowd their inner loops."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def step(function: F) -> F:
    """Paste a long helper into its one caller, so that it is optimized once and not twice."""
    return numba.njit(inline="always", **_OPTIONS)(function)


@functools.cache
def _announce() -> None:
    logging.getLogger("partmap.kernels").info(
        "compiling kernels for this first run (up to 20 s); later runs start at once"
    )


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("partmap."):
            _announce()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
