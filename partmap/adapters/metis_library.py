"""Find METIS's shared library, learn how it was built, and call it through cffi.

METIS has no function that tells its version or its widths, and its header may be absent or belong
to another build. So the library is given a tiny graph, and its answers tell.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import re
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from partmap.adapters import libraries
from partmap.adapters.contract import Request
from partmap.checks import Array
from partmap.errors import BackendError, CapabilityError

VARIABLE = libraries.VARIABLES["metis"]
DEFAULT = -1  # as the value of any option
_OK = 1
_FAILURES = {-2: "it refused its input", -3: "it ran out of memory"}
_OPTION_SLOTS = 40
# Each release numbers its options anew. Here they are in order, as far as we set them.
_FIRST = "ptype objtype ctype iptype rtype dbglvl"
_LAST = "minconn contig compress ccorder pfactor nseps ufactor"
OPTION_ORDERS = {
    "5.0": f"{_FIRST} niter ncuts seed {_LAST}".split(),
    "5.1.0": f"{_FIRST} niter ncuts seed no2hop {_LAST}".split(),
    "5.1.1 to 5.2.1": f"{_FIRST} niparts niter ncuts seed no2hop ondisk {_LAST}".split(),
    "5.2.1 or later": (
        f"{_FIRST} niparts niter ncuts seed ondisk {_LAST} numbering dropedges no2hop".split()
    ),
}
_SIGNATURE = f"int({'idx_t*, ' * 8}void*, void*, idx_t*, idx_t*, idx_t*)"
_PATH = 4, 1, [0, 1, 3, 5, 6], [1, 0, 2, 1, 3, 2], None, None, None, 2  # four vertices, two blocks


@functools.cache
def locate() -> Path | None:
    """The plain library to use. None if there is none, or if PyMetis takes its place."""
    if chosen := libraries.chosen("metis", VARIABLE):
        return chosen
    return None if find_spec("pymetis") else libraries.find("metis")


@contextlib.contextmanager
def itself() -> Iterator[None]:
    """Under `partmap run`, keep this thread's calls of METIS from coming back to partmap."""
    is_preloaded = os.name == "posix" and "PARTMAP_RUN" in os.environ
    step_aside = getattr(ctypes.CDLL(None), "partmap_step_aside", None) if is_preloaded else None
    with contextlib.ExitStack() as stack:
        if step_aside:
            step_aside(1)
            stack.callback(step_aside, -1)
        yield


class Library:
    """METIS 5, whatever its widths and its release."""

    def __init__(self, path: Path) -> None:
        self._shared = _loaded(path)
        self.bits = self._integer_bits()
        self._shared.define(idx_t=f"int{self.bits}_t")
        self.float_bits = self._float_bits()

    @functools.cached_property
    def release(self) -> str:
        """METIS refuses a ufactor of 0, and takes 0 in the slots that others have for it."""
        refused = [
            release
            for release, order in OPTION_ORDERS.items()
            if not self._accepts(None, {order.index("ufactor"): 0})
        ]
        if len(refused) != 1:
            raise CapabilityError(f"{self._shared.path} has the options of no known METIS")
        return refused[0]

    def version(self) -> str:
        """That of its header, if there is one with the same options."""
        header = libraries.installed_with(self._shared.path, "include/metis.h")
        numbers = re.findall(r"^#define METIS_VER_\w+\s+(\d+)", header, re.M)
        options = re.findall(r"^\s*metis_option_(\w+),", header.lower(), re.M)
        order = OPTION_ORDERS[self.release]
        return ".".join(numbers) if numbers and options[: len(order)] == order else self.release

    def partition(self, request: Request, recursive: bool, options: Mapping[str, int]) -> Array:
        n, shares, order = request.num_vertices, request.target_weights, OPTION_ORDERS[self.release]
        for name in options.keys() - order:
            raise CapabilityError(f"METIS {self.release} lacks the option {name}")
        loads = np.ones(n, np.int32) if request.vertex_weights is None else request.vertex_weights
        extra = () if request.extra_weights is None else (request.extra_weights,)
        loads = np.column_stack([loads, *extra])
        targets = None if shares is None else np.repeat(shares, loads.shape[1])
        graph = n, loads.shape[1], request.xadj, request.adjncy, loads, request.vertex_sizes
        name = "METIS_PartGraphRecursive" if recursive else "METIS_PartGraphKway"
        status, blocks = self._call(
            name,
            (*graph, request.edge_weights, request.k),
            self._shared.pointer(targets, "float" if self.float_bits == 32 else "double"),
            {order.index(option): value for option, value in options.items()},
        )
        if status != _OK:
            raise BackendError(f"metis failed in {name}: {_FAILURES.get(status, 'unknown error')}")
        return blocks

    def _call(
        self, name: str, problem: tuple[Any, ...], targets: Any, options: Mapping[int, int]
    ) -> tuple[int, Array]:
        slots, blocks = np.full(_OPTION_SLOTS, DEFAULT), np.zeros(problem[0], f"int{self.bits}")
        slots[list(options)] = list(options.values())
        pointer = functools.partial(self._shared.pointer, ctype="idx_t")
        rest: tuple[Any, ...] = None, slots, 0, blocks
        function = self._shared.function(name, _SIGNATURE)
        return function(*map(pointer, problem), targets, *map(pointer, rest)), blocks

    def _accepts(self, targets: Array | None, options: Mapping[int, int]) -> bool:
        raw = self._shared.pointer(None if targets is None else targets.view(np.uint8), "uint8_t")
        return self._call("METIS_PartGraphKway", _PATH, raw, options)[0] == _OK

    def _integer_bits(self) -> int:
        """See how many bytes it fills with default options."""
        filled = np.zeros(64 * _OPTION_SLOTS, np.int8)
        fill = self._shared.function("METIS_SetDefaultOptions", "int(void*)")
        fill(self._shared.pointer(filled, "int8_t"))
        bits = 8 * int(np.count_nonzero(filled)) / _OPTION_SLOTS
        if bits not in (32, 64):
            raise CapabilityError(f"{self._shared.path} has the integers of no known METIS")
        return int(bits)

    def _float_bits(self) -> int:
        """Read at the wrong width, two halves do not add up to 1, and METIS refuses them."""
        halves = {bits: np.array([0.5, 0.5, 0, 0], f"float{bits}") for bits in (32, 64)}
        taken = [bits for bits, targets in halves.items() if self._accepts(targets, {})]
        if len(taken) != 1:
            raise CapabilityError(f"{self._shared.path} has the floats of no known METIS")
        return taken[0]


def _loaded(path: Path) -> libraries.SharedLibrary:
    """From 5.2 on, METIS's own build leaves it to its user to link GKlib."""
    try:
        return libraries.SharedLibrary(path)
    except CapabilityError:
        if not (gklib := libraries.find("GKlib", [path.parent, *libraries.search_path()])):
            raise
        return libraries.SharedLibrary(path, [gklib])


def path() -> Path:
    """The file that holds METIS's functions. PyMetis's extension has them, or links to them."""
    if plain := locate():
        return plain
    import pymetis

    return Path(pymetis._internal.__file__)


@functools.cache
def library() -> Library:
    return Library(path())
