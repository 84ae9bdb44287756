"""Schedules of annealing and of label propagation, as functions of a few numbers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array

# Annealing the cut
HOT, COLD = 0.18, 0.04  # in a border vertex's edge weight; from about 0.4 on, borders melt
SPARSE_DEGREE = 7  # past it heat falls, as dense borders melt sooner
DENSITY_POWER = 0.8  # of the degree, by which it falls
GIVE_VERTICES = 7  # of excess, that cost a block as much as a vertex's edges
GIVE_SHARE = 0.03  # of a block; the same, where that is less
FIRST_STIFFNESS = 0.1  # of that price, in the first sweep; the last has all of it
ARCS_AN_OFFER = 3  # that the moves of a sweep may go over; dense graphs skip sweeps
FREE_ARCS = 5000  # more in each sweep, so that a small graph skips none
OFFERS_A_CALL = 2_000_000  # of a kernel, which take so little time that Ctrl-C gets through
SWEEPS_A_ROUND = 4  # between two exchanges of regions; ghosts that are older roughen the seams
MOST_ROUNDS = 10  # about; a long schedule cools so slowly that older ghosts do no harm

# Annealing against anchors
LEAST_GIVE = 1.0  # vertices of excess that cost a vertex's edges; with fewer, clusters cannot move

# Annealing the volume
VOLUME_HOT, VOLUME_COLD = 0.6, 0.1  # in a vertex's size
VOLUME_EDGES = 4  # what a vertex's edges are worth in that unit, for the price of excess
VOLUME_SWEEPS_A_ROUND = 1  # at this heat borders move so fast that ghosts are soon out of date
VOLUME_QUENCH = 6  # sweeps without any heat, in the end
HUB = 8  # times the mean degree, past which a vertex is too dear to offer in every sweep
MOST_LEAD = 4  # edges; in a mesh, a move that gives up more sends too many more vertices to be made

# Label propagation
SOFT_GIVE = 1.0  # blocks of excess that cost a vertex its edges, in the first sweep
HARD_GIVE = 0.01  # the same in the last; stiffer sweeps gain nothing, and draining is quicker
NOISE = 0.7  # at first, in a vertex's edge weight over the root of its degree; it breaks ties
DRAIN_GROWTH = 2  # times the stiffness of the sweep before; slowly, so the loosest go first
DRAIN_SWEEPS = 24  # at most; by then any vertex that fits elsewhere has gone

FROZEN, RIGID = 1e-200, 1e200
"""A temperature and a stiffness at which no move loses anything, or overloads a block."""


class Schedule(NamedTuple):
    """Each has an entry for each sweep."""

    temperatures: Array
    stiffness: Array  # the price of a squared excess
    may_skip: bool = False  # sweeps, where the graph is so dense that moves are dear


class BorderVertex(NamedTuple):
    """A typical one."""

    strength: float  # the weight of its edges
    load: float
    degree: float


def for_cut(typical: BorderVertex, block_load: float, sweeps: int) -> Schedule:
    give = max(1.0, _give(typical.load, block_load))
    return Schedule(_heat(typical, sweeps), _rising(sweeps) * typical.strength / give**2, True)


def for_anchors(typical: BorderVertex, block_load: float, sweeps: int) -> Schedule:
    """Its stiffness is the slope of a price, which is twice that of a square."""
    give = max(LEAST_GIVE * typical.load, _give(typical.load, block_load))
    return Schedule(_heat(typical, sweeps), _rising(sweeps) * 2 * typical.strength / give**2, True)


def for_volume(size: float, load: float, block_load: float, sweeps: int) -> Schedule:
    """`size` and `load` are those of a mean vertex."""
    stiffness = _rising(sweeps) * VOLUME_EDGES * size / max(1.0, _give(load, block_load)) ** 2
    return Schedule(np.linspace(VOLUME_HOT, VOLUME_COLD, sweeps) * size, stiffness)


def thrift(mean_degree: float, is_plain_mesh: bool) -> tuple[float, float]:
    """The fields of a kernel's `Thrift`. A plain mesh sends its vertices, all of one size."""
    return HUB * mean_degree, float(MOST_LEAD) if is_plain_mesh else np.inf


def arcs_a_sweep(border: int) -> int:
    return ARCS_AN_OFFER * border + FREE_ARCS


def sweeps_a_call(border: int) -> int:
    return max(SWEEPS_A_ROUND, OFFERS_A_CALL // max(1, border))


def sweeps_a_round(sweeps: int) -> int:
    return max(SWEEPS_A_ROUND, sweeps // MOST_ROUNDS)


def quench(sweeps: int) -> Schedule:
    return Schedule(np.full(sweeps, FROZEN), np.full(sweeps, RIGID))


def for_propagation(strength: float, load: float, block_load: float, sweeps: int) -> Schedule:
    """Its temperatures are noise. `strength` is the edge weight for a unit of load."""
    first, last = max(SOFT_GIVE * block_load, load), max(HARD_GIVE * block_load, load)
    return Schedule(np.linspace(NOISE, 0, sweeps), strength / between(first, last, sweeps))


def between(first: float, last: float, sweeps: int) -> Array:
    """In equal factors. It is `np.geomspace`, at a tenth of the time."""
    return first * (last / first) ** (np.arange(sweeps) / max(1, sweeps - 1))


def _heat(typical: BorderVertex, sweeps: int) -> Array:
    """The more edges share a vertex's weight, the more ways a border has to melt."""
    sparseness = min(1, SPARSE_DEGREE / typical.degree) ** DENSITY_POWER
    return np.linspace(HOT, COLD, sweeps) * (typical.strength * sparseness)


def _give(load: float, block_load: float) -> float:
    return min(GIVE_VERTICES * load, GIVE_SHARE * block_load)


def _rising(sweeps: int) -> Array:
    return between(FIRST_STIFFNESS, 1, sweeps)
