"""A solver that rebalances itself as its load moves. Run it with ``mpirun -n 2 python``.

Heat spreads on a periodic grid, and a flame circles on it. A burning cell costs eight times as much
as any other. In the end, the answer is compared with that of one process, which never moves a cell.
"""

import sys

import numpy as np
from mpi4py import MPI

import partmap as pm

SIDE = int(sys.argv[1]) if len(sys.argv) > 1 else 96
STEPS, EVERY, SUBSTEPS, PRICE = 60, 10, 8, 0.1


def neighbours(cells):
    row, column = np.divmod(cells, SIDE)
    around = (row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)
    return np.column_stack([r % SIDE * SIDE + c % SIDE for r, c in around])


def is_burning(cells, step):
    row, column = np.divmod(cells, SIDE)
    y, x = 0.5 + 0.3 * np.sin(step / 30), 0.5 + 0.3 * np.cos(step / 30)
    return (row / SIDE - y) ** 2 + (column / SIDE - x) ** 2 < 0.15**2


class Solver:
    """A rank knows its own cells, their heat, and the ranks that own their neighbours."""

    def __init__(self, comm):
        self.comm, share = comm, -(-(SIDE**2) // comm.size)
        self.cells = np.arange(comm.rank * share, min(SIDE**2, (comm.rank + 1) * share))
        self.heat, self.owners = np.zeros(len(self.cells)), neighbours(self.cells) // share

    def around(self, values):
        """The halo exchange: the values at each cell's four neighbours."""
        wanted, ranks = neighbours(self.cells), range(self.comm.size)
        asked = self.comm.alltoall([wanted[self.owners == rank] for rank in ranks])
        answers = self.comm.alltoall([values[np.searchsorted(self.cells, a)] for a in asked])
        found = np.empty(wanted.shape, values.dtype)
        for rank in ranks:
            found[self.owners == rank] = answers[rank]
        return found

    def advance(self, step):
        self.heat = 0.2 * (self.heat + self.around(self.heat).sum(axis=1))
        burning = is_burning(self.cells, step)
        for _ in range(SUBSTEPS):
            self.heat[burning] += 0.01 * (1 - self.heat[burning] ** 2)

    def rebalance(self, step):
        # partmap numbers the vertices rank by rank. Each one's old block is the rank that gives it.
        comm, count = self.comm, len(self.cells)
        adjncy = self.around(np.arange(count) + (comm.exscan(count) or 0)).ravel()
        result = pm.mpi.map_graph(
            comm,
            np.arange(count + 1) * 4,
            adjncy,
            vertex_weights=np.where(is_burning(self.cells, step), SUBSTEPS, 1),
            vertex_sizes=np.ones(count, int),
            migration=PRICE,
        )
        self.migrate(result.assignment, result.transfers)
        return result

    def migrate(self, ranks, transfers):
        """The transfers tell each rank whom to send to and whom to wait for."""
        comm, state = self.comm, (self.cells, self.heat, self.around(ranks))
        sends = [
            comm.isend([column[ranks == receiver] for column in state], receiver)
            for receiver in transfers["receiver"][transfers["sender"] == comm.rank]
        ]
        parts = [[column[ranks == comm.rank] for column in state]]
        for sender, _, size in transfers[transfers["receiver"] == comm.rank]:
            parts.append(comm.recv(source=sender))
            assert len(parts[-1][0]) == size
        MPI.Request.waitall(sends)
        cells, heat, owners = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(cells)
        self.cells, self.heat, self.owners = cells[order], heat[order], owners[order]

    def imbalance(self, step):
        work = np.where(is_burning(self.cells, step), SUBSTEPS, 1).sum()
        loads = self.comm.allgather(work)
        return max(loads) / np.mean(loads) - 1


world = MPI.COMM_WORLD
solver = Solver(world)
for step in range(STEPS):
    if step % EVERY == 0:
        before, moved = solver.imbalance(step), solver.rebalance(step).migration_volume
        after = solver.imbalance(step)
        if world.rank == 0:
            print(f"step {step}: imbalance {before:.1%} -> {after:.1%}, {moved} cells moved")
    solver.advance(step)

pieces = world.gather((solver.cells, solver.heat))
if world.rank == 0:
    alone = Solver(MPI.COMM_SELF)
    for step in range(STEPS):
        alone.advance(step)
    cells, heat = map(np.concatenate, zip(*pieces, strict=True))
    if not np.array_equal(heat[np.argsort(cells)], alone.heat):
        sys.exit("The answer differs from that of one process.")
    print(f"The answer equals that of one process: the mean heat is {heat.mean():.6f}.")
