"""Collective calls from inside a running MPI program."""

from partmap.mpi.mapping import map_graph
from partmap.mpi.reordering import reorder
from partmap.mpi.solvers import dolfinx_partitioner, partition_plex

__all__ = ["dolfinx_partitioner", "map_graph", "partition_plex", "reorder"]
