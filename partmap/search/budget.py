"""Share a preset's work among the splits of a tree, by the gain that each can be expected to bring.

Work is counted in vertices and arcs that METIS could partition in the same time. It is modelled
and not timed, so that results repeat.
"""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.machine import Tree
from partmap.search.presets import LADDER, Effort

RACE_SIZE = 100  # vertices a block, where the tries of a start are made
_A_BLOCK, _A_CALL = 3000, 5000  # what METIS takes for each block, and handing it a graph
_COARSENING, _AN_OFFER, _AN_EXPERT = 0.35, 0.5, 30


def cost_shares(machine: Tree, network: bool = False) -> Array:
    """Each level's expected share of J: its distance times the cut that its splits add.

    The cut of a mesh grows about as the square root of the number of blocks, and a network's far
    more slowly.
    """
    counts = np.array([machine.num_pes, *(len(firsts) - 1 for firsts in machine.firsts)])
    cuts = np.log(counts) if network else np.sqrt(counts)
    costs = machine.distances.astype(float) * -np.diff(cuts)
    return costs / costs.sum() if costs.any() else np.full(len(costs), 1 / len(costs))


def work_shares(machine: Tree, network: bool) -> Array:
    """Gains level off as effort grows, so the small shares get a little more than their part."""
    shares = cost_shares(machine, network) ** 0.8
    return shares / shares.sum()


def plain_work(size: float, k: int) -> float:
    """One run of METIS on a graph of this size."""
    return size + _A_BLOCK * k + _A_CALL


def affordable(work: float, graph: Csr, k: int, network: bool) -> Effort:
    """The highest rung of the ladder that this much work pays for, or else the lowest."""
    paid = [effort for effort in LADDER if work_of(effort, graph, k, network) <= work]
    return paid[-1] if paid else LADDER[0]


def work_of(effort: Effort, graph: Csr, k: int, network: bool) -> float:
    n, size = max(1, graph.n), graph.size
    border = size / 6 if network else n * min(1.0, 3.5 * (k / n) ** 0.4)
    cycle = _COARSENING * size + _AN_OFFER * border * (effort.sweeps + 10)
    race = effort.tries * plain_work(size * min(1.0, 1.5 * RACE_SIZE * k / n), k)
    cycles = effort.starts + sum(effort.generations)
    return (
        cycles * cycle
        + (effort.starts - effort.experts) * race
        + effort.experts * _AN_EXPERT * plain_work(size, k)
    )
