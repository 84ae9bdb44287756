"""One checked run of a library on spread rows. Trivial cases and weights are handled for it."""

from __future__ import annotations

import numpy as np

from partmap import exact
from partmap.checks import Array, first_true
from partmap.errors import BackendError, CapabilityError
from partmap.mpi.backends.library import Goal, Library, Share
from partmap.mpi.rows import Rows
from partmap.mpi.team import Team
from partmap.multilevel.heavy_edges import moderated


def partition(team: Team, library: Library, rows: Rows, goal: Goal) -> Array:
    """The block of each of this rank's rows. The blocks need not be balanced."""
    n, k = int(rows.starts[-1]), len(goal.shares)
    if np.ptp(goal.shares) and not library.takes_shares:
        text = f"{library.title} cannot make blocks for PEs of unequal speeds"
        raise team.refuse(CapabilityError(f"{text}; name a preset as well, or another backend"))
    is_few = n < library.least_block * k
    if k == 1 or n <= k or not rows.num_edges or (is_few and goal.is_rough):
        middles = (np.arange(rows.n) + rows.starts[team.rank] + 0.5) / max(1, n)
        return np.searchsorted(np.cumsum(goal.shares)[:-1], middles).astype(np.int32)
    if is_few:
        text = f"{library.title} is unsafe with fewer than {library.least_block} vertices a block"
        raise team.refuse(CapabilityError(f"{text}; choose another backend, or a preset"))
    # ParMETIS refuses a rank without vertices, and ParHIP assumes that there is none.
    share = share_of(team, library, rows)._replace(starts=library.integers(np.unique(rows.starts)))
    answer = library.integers(np.full(rows.n, -1))
    team.roll_call()
    comm = team.comm.Split(0 if rows.n else team.mpi.UNDEFINED, team.rank)
    if rows.n:
        try:
            library.partition(comm, share, goal, answer)
        finally:
            comm.Free()
    blocks = library.array(answer)
    if (v := first_true((blocks < 0) | (blocks >= k))) is not None:
        vertex = v + rows.starts[team.rank]
        raise BackendError(f"{library.title} put vertex {vertex} in block {blocks[v]}, of {k}")
    return blocks.astype(np.int32)


def share_of(team: Team, library: Library, rows: Rows) -> Share:
    loads = _scaled(team, library, rows.vertex_weights, int(rows.starts[-1]))
    weights = None if rows.edge_weights is None else moderated(rows.edge_weights, team.sum)
    weights = _scaled(team, library, weights, 2 * rows.num_edges)
    arrays = rows.starts, rows.xadj, rows.adjncy, loads, weights
    return Share(rows.n, *map(library.integers, arrays))


def _scaled(team: Team, library: Library, weights: Array | None, count: int) -> Array | None:
    """A rank's part of `count` weights: whole, positive and with a sum that fits."""
    if weights is None or not (total := team.sum(exact.total(weights))):
        return None
    room = min(2 ** (library.weight_bits - 3), count * library.finest_weight)
    if all(team.allgather(weights.dtype.kind == "i" and weights.all())) and total <= room:
        return weights
    return np.rint(weights / float(total) * room).clip(1)
