"""Collective steps in which an error on one rank is raised on all."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.errors import BackendError, CapabilityError, InputError, PartmapError, import_extra

_SPIN, _NAP = 2e-4, 5e-4  # seconds; a rank that waits for long leaves its core to others
_MOST_ENTRIES = 2**31 - 1  # in one exchange, before MPI 4


class Team:
    """The ranks of a communicator.

    Each step starts with a roll call. A rank that has failed answers the next one with its error,
    wherever the others have got to, so that none is left waiting.
    """

    def __init__(self, comm: Any, mpi: Any) -> None:
        self.comm, self.mpi = comm, mpi
        self.rank: int = comm.rank
        self.size: int = comm.size
        self.failure: PartmapError | None = None

    def roll_call(self, error: Exception | None = None) -> None:
        """Wait for all ranks, and raise the error of the first that has one."""
        own, first = np.array([self.size if error is None else self.rank]), np.zeros(1, np.int64)
        request, started = self.comm.Iallreduce(own, first, self.mpi.MIN), time.perf_counter()
        while not request.Test():
            if time.perf_counter() - started > _SPIN:
                time.sleep(_NAP)
        if first[0] < self.size:
            self.failure = failure = self.comm.bcast(error and self._told(error), int(first[0]))
            raise failure from error

    def _told(self, error: Exception) -> PartmapError:
        if isinstance(error, PartmapError):
            return type(error)(f"on rank {self.rank}: {error}")
        return BackendError(f"on rank {self.rank}: {type(error).__name__}: {error}")

    @contextlib.contextmanager
    def forgiving(self, kind: type[PartmapError]) -> Iterator[None]:
        """If any rank raises such an error, all leave the block and go on."""
        with contextlib.suppress(kind):
            try:
                yield
                self.roll_call()
            except kind as error:
                if error is not self.failure:
                    self.roll_call(error)

    def refuse(self, error: PartmapError) -> PartmapError:
        """Mark an error that every rank is about to raise."""
        self.failure = error
        return error

    def allgather(self, value: Any) -> list[Any]:
        """A small value from each rank."""
        self.roll_call()
        return self.comm.allgather(value)

    def bcast(self, rank: int, value: Any) -> Any:
        """The value that one rank has."""
        self.roll_call()
        return self.comm.bcast(value, rank)

    def sum(self, value: Any) -> Any:
        """The sum of numbers or arrays of any type. Whole numbers do not overflow."""
        self.roll_call()
        return self.comm.allreduce(value, _added)

    def sum_before(self, values: Array) -> Array:
        """The sum of the arrays of all lower ranks."""
        before = np.zeros_like(values := np.ascontiguousarray(values))
        self.roll_call()
        self.comm.Exscan(values, before)
        return before if self.rank else np.zeros_like(values)

    def max(self, values: Array) -> Array:
        """The largest of each entry."""
        largest = np.empty_like(values)
        self.roll_call()
        self.comm.Allreduce(values, largest, self.mpi.MAX)
        return largest

    def starts(self, count: int) -> Array:
        """Where each rank's `count` items start among all, and last how many there are."""
        return np.cumsum([0, *self.allgather(count)], dtype=np.int64)

    def exchange(self, values: Array, counts: Array) -> tuple[Array, Array]:
        """Send each rank in turn its count of `values`. Return what arrives, and its counts."""
        if values.ndim > 1:
            width = values.shape[1]
            arrived, arriving = self.exchange(values.ravel(), counts * width)
            return arrived.reshape(-1, width), arriving // width
        values, counts = np.ascontiguousarray(values), counts.astype(np.int64)
        arriving = np.empty_like(counts)
        self.roll_call()
        self.comm.Alltoall(counts, arriving)
        if max(len(values), arriving.sum()) > _MOST_ENTRIES:
            raise CapabilityError("a rank's share has over 2**31 entries; use more ranks")
        arrived = np.empty(arriving.sum(), values.dtype)
        self.roll_call()
        self.comm.Alltoallv([values, counts], [arrived, arriving])
        return arrived, arriving

    def gather(self, values: Array, root: int = 0) -> Array:
        """All ranks' values on `root`, and none on the others."""
        return self.exchange(values, len(values) * (np.arange(self.size) == root))[0]

    def scatter(self, values: Array, starts: Array) -> Array:
        """Each rank's stretch of the values that rank 0 has."""
        return self.exchange(values, np.diff(starts) * (self.rank == 0))[0]

    def by_rank(self, ranks: Array) -> tuple[Array, Array]:
        """The order in which to send items that go to `ranks`, and how many each gets."""
        keys = ranks.astype(np.min_scalar_type(self.size))  # short keys get a radix sort
        return np.argsort(keys, kind="stable"), np.bincount(ranks, minlength=self.size)

    def nodes(self) -> Array:
        """For each rank, the first that shares its memory."""
        self.roll_call()
        shared = self.comm.Split_type(self.mpi.COMM_TYPE_SHARED)
        leader = shared.bcast(self.rank)
        shared.Free()
        return np.array(self.allgather(leader))


def _added(a: Any, b: Any) -> Any:
    is_whole = all(isinstance(own, np.ndarray) and own.dtype.kind == "i" for own in (a, b))
    if is_whole and int(a.max(initial=0)) + int(b.max(initial=0)) >= 2**63:
        return a.astype(object) + b
    return a + b


class Route:
    """The way to some entries of an array that is spread over the ranks from `starts` on."""

    def __init__(self, team: Team, starts: Array, ids: Array) -> None:
        self._team = team
        self._order, self._counts = team.by_rank(np.searchsorted(starts, ids, "right") - 1)
        self._asked, self._askers = team.exchange(ids[self._order], self._counts)
        self._asked -= starts[team.rank]

    def read(self, own: Array) -> Array:
        """The entries, where `own` is this rank's part of the array."""
        values = np.empty((len(self._order), *own.shape[1:]), own.dtype)
        values[self._order] = self._team.exchange(own[self._asked], self._askers)[0]
        return values

    def read_rows(
        self, xadj: Array, *columns: Array | None
    ) -> tuple[Array, Array | None, Array | None]:
        """The offsets of those rows, and their entries in two columns of 8 bytes an entry."""
        from partmap.kernels.distributed.rows import take_rows  # it loads Numba

        asked = np.append(0, np.cumsum(np.diff(xadj)[self._asked]))
        counts = np.diff(asked[np.append(0, np.cumsum(self._askers))])
        degrees = self.read(np.diff(xadj))
        as_they_arrive, places = (
            np.append(0, np.cumsum(degrees[self._order])),
            np.empty_like(self._order),
        )
        places[self._order] = np.arange(len(places))

        def read(column: Array) -> Array:
            arrived = self._team.exchange(take_rows(xadj, column, self._asked), counts)[0]
            return take_rows(as_they_arrive, arrived, places)

        heads, weights = (None if column is None else read(column) for column in columns)
        return np.append(0, np.cumsum(degrees)), heads, weights

    def write(self, own: Array, values: Array) -> None:
        own[self._asked] = self._team.exchange(values[self._order], self._counts)[0]

    def add(self, values: Array, count: int) -> Array:
        """The rank's `count` entries, each the sum of the values that are sent to it."""
        sums = np.zeros((count, *values.shape[1:]), values.dtype)
        np.add.at(sums, self._asked, self._team.exchange(values[self._order], self._counts)[0])
        return sums


@contextlib.contextmanager
def together(comm: Any) -> Iterator[Team]:
    """Work on a copy of `comm`, so that the caller's own messages are never met."""
    mpi = import_extra("mpi4py.MPI", "mpi")
    comm = comm.tompi4py() if hasattr(comm, "tompi4py") else comm
    if not isinstance(comm, mpi.Comm) or comm == mpi.COMM_NULL or comm.Is_inter():
        raise InputError(f"comm must be an mpi4py intracommunicator, not {comm!r}")
    team = Team(comm.Dup(), mpi)
    try:
        yield team
        team.roll_call()
    except Exception as error:
        if error is not team.failure:
            team.roll_call(error)
        raise
    finally:
        team.comm.Free()
