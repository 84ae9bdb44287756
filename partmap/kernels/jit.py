"""How kernels are compiled.

Kernels allocate nothing: a thin NumPy wrapper hands them their arrays, always of the same types.
That keeps one signature each, makes compiling quick and spares inner loops reference counting.
"""

from __future__ import annotations

import contextlib
import logging
import pickle
import sys
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import caching, serialize, sigutils
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock

from partmap.kernels import cache
from partmap.tuning import waits

F = TypeVar("F", bound=Callable[..., Any])

wide: Callable[[Any], int] = numba.int64
"""Widen an integer, so that the helper it is passed to is compiled once and not for each width."""
entries: dict[str, bytes] = {}
"""What this process has loaded or compiled, by its name in the cache."""

_OPTIONS = {"_nrt": False, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_NOTICE = (
    "compiling kernels that no earlier run has needed (up to 20 s); each is compiled once, "
    "and `partmap compile` does all of them ahead of time"
)


class _Cache(caching.NullCache):  # type: ignore[misc]
    """What Numba asks before it compiles a kernel, and tells afterwards.

    It loads machine code without first importing Numba's whole compiler, and SciPy with it.
    Kernels use none of Numba's runtime, which is all that a cached function could need of that.
    """

    compiled = 0  # kernels, in this process

    def __init__(self, dispatcher: Any) -> None:
        self._function, self._compile = dispatcher.py_func, dispatcher.compile
        self._turn = contextlib.ExitStack()

    def compile(self, signature: Any) -> Any:
        """A turn that `load_overload` takes ends here, whether or not compiling succeeds."""
        with global_compiler_lock, self._turn:
            return self._compile(signature)

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self._name(signature)
        if loaded := self._load(name, context):
            return loaded
        if not _Cache.compiled:
            time.sleep(waits.HEAD_START)
        self._turn.enter_context(cache.turn(name))
        if loaded := self._load(name, context):
            return loaded
        _Cache.compiled += 1
        if _Cache.compiled == 1:
            _announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # An address that was compiled in would mean nothing to another process.
        if not compiled.library.has_dynamic_globals:
            name = self._name(signature)
            entries[name] = serialize.dumps(compiled._reduce())
            cache.write(name, entries[name])

    def _load(self, name: str, context: Any) -> Any:
        if data := cache.read(name):
            with contextlib.suppress(Exception):  # whatever is wrong with it, compiling mends it
                loaded = CompileResult._rebuild(context, *pickle.loads(data))
                entries[name] = data
                return loaded
        return None

    def _name(self, signature: Any) -> str:
        types = ", ".join(map(str, sigutils.normalize_signature(signature)[0]))
        return cache.entry_name(self._function.__module__, self._function.__name__, types)


def num_compiled() -> int:
    """How many kernels this process has had to compile, because no cache held them."""
    return _Cache.compiled


def kernel(function: F) -> F:
    """Compile a loop that Python calls. It is cached on disk and releases the GIL.

    `partmap.api.compiling` must call it, with each signature that it is ever given.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = _Cache(compiled)
        compiled.compile = compiled._cache.compile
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


def _announce() -> None:
    """Log it, and print it on a terminal to which the program sends no log."""
    logger = logging.getLogger("partmap.kernels")
    logger.info(_NOTICE)
    with contextlib.suppress(AttributeError, OSError, ValueError):  # a stream is closed, or None
        # Open MPI gives a rank a terminal for its standard output alone.
        if (sys.stderr.isatty() or sys.stdout.isatty()) and not _logs_to_the_screen(logger):
            print(f"partmap: {_NOTICE}", file=sys.stderr, flush=True)


def _logs_to_the_screen(logger: logging.Logger) -> bool:
    handlers, source = list(logger.handlers), logger
    while source.propagate and source.parent:
        source = source.parent
        handlers += source.handlers
    streams = [getattr(h, "stream", None) for h in handlers if h.level <= logging.INFO]
    return logger.isEnabledFor(logging.INFO) and (sys.stderr in streams or sys.stdout in streams)
