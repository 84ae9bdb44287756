"""What a profiler saw of one whole run of a program."""

from __future__ import annotations

from typing import NamedTuple

from partmap.checks import Array


class Collectives(NamedTuple):
    """Those whose messages are not among the pairs', for a mean rank."""

    calls: float = 0
    bytes: float = 0


class Recording(NamedTuple):
    """The first six arrays have an entry for each pair of ranks, in each phase of its sender.

    In a round, a rank sends some messages and then waits. Its rounds that have the same partners
    are one phase, and ranks that are in step number their phases alike. None stands for
    what the profiler did not see.
    """

    name: str
    senders: Array
    receivers: Array
    sizes: Array  # in bytes
    counts: Array  # of messages
    phases: Array
    rounds: Array  # of that phase, or 0 if they are not known
    outside: Array | None = None  # each rank's seconds outside MPI
    seconds: float | None = None  # of the whole run
    nodes: Array | None = None  # a number for each rank's host
    collectives: Collectives = Collectives()
