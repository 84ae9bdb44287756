"""ParHIP, the distributed partitioner of KaHIP."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

from partmap.adapters import kahip_library
from partmap.mpi.backends.library import Goal, Library, Share

# The mode for meshes stops coarsening at 20,000 vertices a block, and gives each rank all that is
# left. The social modes go on.
_FAST_MESH, _FAST_SOCIAL = 1, 4
_SIGNATURE = f"void({'idx_t*, ' * 5}int*, double*, _Bool, int, int, int*, idx_t*, MPI_Comm*)"


def in_per_cent(imbalance: float) -> float:
    """It cuts its bound down to a whole per cent, so it is given the nearest, and never none."""
    return (max(1, round(100 * imbalance)) + 0.5) / 100 if imbalance else 0.0


class ParHip(Library):
    title, stem, variable = "ParHIP", "parhip_interface", "PARTMAP_PARHIP"
    source = "KaHIP with MPI (kahip on conda-forge)"
    takes_shares = False
    least_block = 32  # with 8, Valgrind sees it write past its arrays; from 16 on, it saw none
    finest_weight = 2**8  # its queues have a bucket for each possible gain

    def __init__(self, path: Path, mpi: Any, stack: contextlib.ExitStack) -> None:
        super().__init__(path, mpi, stack)
        self._partition = self.shared.function("ParHIPPartitionKWay", _SIGNATURE)

    def integer_bits(self) -> int:
        """No build can differ: its header says unsigned long long."""
        return 8 * self.shared.ffi.sizeof("unsigned long long")

    @property
    def weight_bits(self) -> int:
        return 32  # the coarsest graph goes to KaFFPaE in ints

    def version(self) -> str:
        return kahip_library.version(self.path)

    def partition(self, comm: Any, share: Share, goal: Goal, blocks: Any) -> None:
        new, k = self.ffi.new, len(goal.shares)
        graph = share.starts, share.xadj, share.adjncy, share.vertex_weights, share.edge_weights
        limits = new("int*", k), new("double*", in_per_cent(min(goal.imbalance, k)))
        seed = goal.seed % (2**31 // comm.size - 1)  # it multiplies that by the ranks
        how = True, seed, _FAST_SOCIAL if goal.is_rough else _FAST_MESH  # the first is for silence
        self._partition(*graph, *limits, *how, new("int*"), blocks, self.address(comm))
