"""What every distributed partitioner has in common: finding it, loading it safely, and one call."""

from __future__ import annotations

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from partmap.adapters import libraries
from partmap.checks import Array
from partmap.errors import CapabilityError

NARROW_SIZE = 2**29  # the most edges or vertices that a build with 32-bit integers is given


class Share(NamedTuple):
    """A rank's rows as C arrays. Weights are whole, positive and with a sum that fits, or NULL."""

    n: int
    starts: Any  # each rank's first vertex, and last the number of all
    xadj: Any
    adjncy: Any
    vertex_weights: Any
    edge_weights: Any


class Goal(NamedTuple):
    """What one run is asked for."""

    shares: Array  # of the total weight, for each of two or more blocks
    imbalance: float
    seed: int
    is_rough: bool = False  # whether time and memory matter more than the cut


class Library(ABC):
    """A loaded partitioner, whose integers are ``idx_t`` in signatures. It ends with `stack`."""

    title: ClassVar[str]
    stem: ClassVar[str]  # its file is lib<stem>.so
    variable: ClassVar[str]
    source: ClassVar[str]  # what to install
    takes_shares: ClassVar[bool] = True  # or its blocks are always equal
    least_block: ClassVar[int] = 1  # the fewest vertices a block with which it is safe to call
    finest_weight: ClassVar[int] = 2**20  # weights are rounded to this part of their mean, at best

    def __init__(self, path: Path, mpi: Any, stack: contextlib.ExitStack) -> None:
        self.path, self.mpi = path, mpi
        # Globally, since a library that names no MPI of its own expects to find one there.
        own = libraries.SharedLibrary(Path(mpi.__file__), is_global=True)
        stack.callback(own.close)
        # Open MPI's handles are symbols, which its users name. That shows before anything loads.
        self._refuse_if((b"ompi_mpi_" in _contents(path)) != own.has("ompi_mpi_byte"))
        self.shared = stack.enter_context(contextlib.closing(self.load()))
        addresses = {each.address("MPI_Comm_size") for each in (own, self.shared)} - {None}
        self._refuse_if(len(addresses) > 1)  # two MPIs of one family
        self.ffi, self.bits = self.shared.ffi, self.integer_bits()
        is_int = mpi._sizeof(mpi.Comm) == self.ffi.sizeof("int")
        self.shared.define(idx_t=f"int{self.bits}_t", MPI_Comm="int" if is_int else "intptr_t")

    @abstractmethod
    def integer_bits(self) -> int:
        """Ask the loaded build."""

    @abstractmethod
    def version(self) -> str:
        """Its release, or "unknown"."""

    @abstractmethod
    def partition(self, comm: Any, share: Share, goal: Goal, blocks: Any) -> None:
        """Fill the C array `blocks`. Each rank of `comm` has a vertex, and the graph an edge."""

    @property
    def weight_bits(self) -> int:
        """The width in which it adds weights up."""
        return self.bits

    @classmethod
    def locate(cls, size: int) -> Path:
        """The user's choice, else the first in its `folders`."""
        path = libraries.chosen(cls.stem, cls.variable)
        if path := path or libraries.find(cls.stem, cls.folders(size)):
            return path
        raise CapabilityError(
            f"{cls.title} was not found; install {cls.source}, "
            f"or set {cls.variable} to the path of lib{cls.stem}"
        )

    @classmethod
    def folders(cls, size: int) -> Iterator[Path]:
        """A build that the solver has loaded comes first."""
        yield from (path.parent for path in libraries.loaded(cls.stem))
        yield from libraries.search_path()

    def load(self) -> libraries.SharedLibrary:
        return libraries.SharedLibrary(self.path)

    def require_room(self, size: int) -> None:
        if self.bits < 64 and size > NARROW_SIZE:
            raise CapabilityError(
                f"this graph needs a {self.title} with 64-bit integers; set {self.variable} to one"
            )

    def integers(self, values: ArrayLike | None) -> Any:
        """A C array of its integers, or NULL."""
        return self.shared.pointer(None if values is None else np.asarray(values), "idx_t")

    def array(self, integers: Any) -> Array:
        """A view of a C array from `integers`."""
        return np.frombuffer(self.ffi.buffer(integers), f"int{self.bits}")

    def handle(self, comm: Any) -> Any:
        """The ``MPI_Comm`` of an mpi4py communicator."""
        return self.ffi.cast("MPI_Comm", self.mpi._handleof(comm))

    def address(self, comm: Any) -> Any:
        """The same as an ``MPI_Comm*``."""
        return self.ffi.cast("MPI_Comm*", self.mpi._addressof(comm))

    def _refuse_if(self, is_foreign: bool) -> None:
        if is_foreign:
            raise CapabilityError(
                f"{self.path} is built for another MPI than mpi4py's {self.mpi.get_vendor()[0]}; "
                f"set {self.variable} to a build for that one"
            )


def _contents(path: Path) -> bytes:
    try:
        contents = path.read_bytes()
    except OSError as error:
        raise CapabilityError(f"{path} cannot be read: {error.strerror}") from None
    if b"MPI_" not in contents:
        raise CapabilityError(f"{path} is no library that uses MPI")
    return contents
