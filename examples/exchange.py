"""An MPI program in which each rank sends much to one far partner, and little to the next."""

import os

import numpy as np
from mpi4py import MPI

world = MPI.COMM_WORLD
for step, count in (world.size // 2, 100_000), (1, 100):
    to, source = (world.rank + step) % world.size, (world.rank - step) % world.size
    world.Sendrecv(np.zeros(count), to, recvbuf=np.zeros(count), source=source)
lines = world.gather(f"rank {world.rank} of {world.size} runs on {sorted(os.sched_getaffinity(0))}")
if world.rank == 0:
    print("\n".join(lines))
