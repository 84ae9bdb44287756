"""Collective calls from inside a running MPI program."""

from partmap.mpi.reordering import reorder

__all__ = ["reorder"]
