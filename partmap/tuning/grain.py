"""How finely work is cut up to run side by side. A graph's size is its vertices plus its arcs."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array

# Size. One pass over it takes about half a millisecond, of which Python holds the GIL for a tenth.
PIECE_SIZE = 100_000
# More pieces, or regions, would wait for the GIL longer than they work.
MOST_PIECES = 64
# Size from which a graph is clustered in synchronous rounds; each then has a few pieces.
SYNCHRONOUS_SIZE = 600_000
# Size, for each ring of ghosts. A smaller region would be mostly seam, and not worth its copy.
REGION_SIZE = 100_000
# Size of the finest level. Below it, regions would gain less than their layout and copies cost.
REGIONS_FROM = 800_000
# Size a block, at least, since each region keeps a few figures for every block.
REGION_SIZE_A_BLOCK = 20
# Rounds in which regions pass excess along borders, before the level is repaired as a whole.
FITTING_ROUNDS = 6
# The least share of a grid's edges that span one plane; a 3D grid's is a third.
ACROSS_PLANES = 0.2
# Pairs of planes in a layer of a grid, so that an odd one out in the last does not spoil it.
PAIRS_A_LAYER = 5
# Entries of an array that NumPy copies or compares in the time that a kernel takes for an arc.
ENTRIES_AN_ARC = 4
# Rows at which the size is looked up to cut equal pieces. A hub between two spoils only its own.
SAMPLES_A_PIECE = 16
# Entries that are compared before all are, since unequal weights show at once.
FIRST_LOOK = 1000
# Seconds to wait for a helper after Ctrl-C. One that is still in a kernel then ends by itself.
DISMISSAL_SECONDS = 0.01
# Seconds between two loops of a task, below which the trace counts them as the caller's own time.
LEAST_RECORDED = 0.001
# Share of a loop's time for which a thread must help, to count in the trace.
NEARLY_A_THREAD = 0.8
# Seconds that a call waits for a busy worker process before it starts another, which takes as long.
WORKER_PATIENCE = 0.1
# Worker processes that start without that wait.
EAGER_WORKERS = 2


def pieces_for(size: int) -> int:
    return max(1, min(MOST_PIECES, size // PIECE_SIZE))


def regions_for(size: int, k: int, rings: int) -> int:
    """A power of two, so that the regions of a coarse level are unions of the finest's."""
    count = min(MOST_PIECES, size // max(REGION_SIZE * rings, REGION_SIZE_A_BLOCK * k))
    return 1 << max(0, count.bit_length() - 1)


def layer_ends(n: int, size: int, edge_lengths: Array) -> Array:
    """Where layers of an even number of planes meet, if the graph is numbered plane by plane."""
    plane = int(edge_lengths.max(initial=0))
    if not plane or (edge_lengths == plane).mean() < ACROSS_PLANES:
        return np.array([0, n])
    count = max(1, min(pieces_for(size), n // (PAIRS_A_LAYER * 2 * plane)))
    firsts = np.linspace(0, n, count, endpoint=False).astype(np.int64) // (2 * plane) * (2 * plane)
    return np.append(firsts, n)
