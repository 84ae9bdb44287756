"""ParMETIS 4. Its licence is not free, so it is used only where the user has installed it."""

from __future__ import annotations

import contextlib
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.adapters import libraries
from partmap.errors import BackendError, CapabilityError
from partmap.mpi.backends.library import Goal, Library, Share

_OK = 1  # METIS_OK
_OPTIONS = 40  # METIS_NOPTIONS
_LEAST_SLACK = 1e-3  # it refuses a bound of 1, and METIS counts in thousandths
_SIGNATURES = {
    "PartKway": f"int({'idx_t*, ' * 9}{'real_t*, ' * 2}{'idx_t*, ' * 3}MPI_Comm*)",
    "AdaptiveRepart": f"int({'idx_t*, ' * 10}{'real_t*, ' * 3}{'idx_t*, ' * 3}MPI_Comm*)",
}


def summable(shares: ArrayLike) -> Any:
    """It adds them up in floats, and refuses a sum past 1.001. Multiples of 2^-24 are exact."""
    given = np.asarray(shares, np.float64)
    if abs(np.cumsum(given, dtype=np.float32)[-1] - 1) < _LEAST_SLACK / 2:
        return given
    return np.diff(np.round(np.cumsum(given / given.sum()) * 2**24), prepend=0) / 2**24


class ParMetis(Library):
    title, stem, variable = "ParMETIS", "parmetis", "PARTMAP_PARMETIS"
    source = "version 4 (parmetis on conda-forge)"

    def __init__(self, path: Path, mpi: Any, stack: contextlib.ExitStack) -> None:
        super().__init__(path, mpi, stack)
        self.shared.function("ParMETIS_V3_PartKway", "void(void)")  # or it is some other library
        self.shared.define(real_t="float" if self._float_bits() == 32 else "double")

    def integer_bits(self) -> int:
        """Its METIS, whose types it shares, sets a known number of options to -1."""
        options = np.zeros(2 * 8 * _OPTIONS, np.uint8)
        fill = self.shared.function("METIS_SetDefaultOptions", "int(void*)")
        fill(self.shared.pointer(options, "uint8_t"))
        return self._known(8 * np.count_nonzero(options) / _OPTIONS, "integers")

    def _float_bits(self) -> int:
        """Have its METIS copy one real number. Scotch's imitation of ParMETIS lacks this."""
        copy = self.shared.function("libmetis__rcopy", "void*(size_t, void*, void*)")
        ones, copied = self.ffi.new("uint8_t[]", [1] * 16), self.ffi.new("uint8_t[16]")
        copy(1, ones, copied)
        return self._known(8 * sum(copied), "floats")

    def _known(self, bits: float, what: str) -> int:
        if bits not in (32, 64):
            raise CapabilityError(f"the {what} of {self.path} have neither 32 nor 64 bits")
        return int(bits)

    def version(self) -> str:
        header = libraries.installed_with(self.path, "include/parmetis.h")
        return ".".join(re.findall(r"#define PARMETIS_\w+_VERSION\s+(\d+)", header)) or "unknown"

    def partition(self, comm: Any, share: Share, goal: Goal, blocks: Any) -> None:
        weights = share.vertex_weights, share.edge_weights
        given = 2 * bool(weights[0]) + bool(weights[1])
        # Which weights are given, ids from 0, one weight a vertex, and the number of blocks.
        shape = [self.integers([value]) for value in (given, 0, 1, len(goal.shares))]
        bound = 1 + np.clip(goal.imbalance, _LEAST_SLACK, len(goal.shares))
        limits = self.reals(summable(goal.shares)), self.reals([bound])
        options = self.integers([1, 0, goal.seed % (2**31 // comm.size)])  # it multiplies by rank
        graph, cut = (share.starts, share.xadj, share.adjncy, *weights), self.integers([0])
        self.call("PartKway", *graph, *shape, *limits, options, cut, blocks, self.address(comm))

    def reals(self, values: ArrayLike) -> Any:
        """A C array of its floats."""
        return self.shared.pointer(np.asarray(values), "real_t")

    def call(self, name: str, *arguments: Any) -> None:
        """Call ParMETIS_V3_`name` with what `integers`, `reals` and `address` return."""
        if self.shared.function(f"ParMETIS_V3_{name}", _SIGNATURES[name])(*arguments) != _OK:
            raise BackendError(f"ParMETIS failed in ParMETIS_V3_{name}")
