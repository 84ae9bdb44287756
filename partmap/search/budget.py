"""Share a preset's work among the splits of a tree, by the gain that each can be expected to bring.

Work is counted in vertices and arcs that METIS could partition in the same time. It is modelled
and not timed, so that results repeat.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr
from partmap.machine import Tree
from partmap.search.presets import LADDER, Effort, Preset

RACE_SIZE = 100  # vertices a block, where the tries of a start are made
_A_BLOCK, _A_CALL = 3000, 5000  # what METIS takes for each block, and handing it a graph
_BLOCKS_COUNT, _SMALL, _RACE = 0.5, 50_000, 2.0
_NETWORK = 3.0  # its tries differ far more than a mesh's, so more of them pay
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


def allowance(preset: Preset, size: float, machine: Tree, network: bool) -> float:
    """A preset's work on a whole problem. More blocks do not make a second try worth more."""
    work, k = preset.flat_work, machine.num_pes
    if machine.num_levels > 1:
        work = preset.work + preset.lower_work * cost_shares(machine, network)[:-1].sum()
    work *= _NETWORK if network else 1
    return work * (size + _BLOCKS_COUNT * _A_BLOCK * k + _SMALL) + _A_BLOCK * k


def plain_work(size: float, k: int) -> float:
    """One run of METIS on a graph of this size."""
    return size + _A_BLOCK * k + _A_CALL


def affordable(work: float, graph: Csr, k: int, network: bool) -> Effort:
    """The highest rung of the ladder that this much work pays for, or else the lowest."""
    best = LADDER[0]
    for rung in LADDER[1:]:
        if _work_of(effort := _fitted(rung, graph, k, network), graph, k, network) > work:
            break
        best = effort
    return best


def _fitted(effort: Effort, graph: Csr, k: int, network: bool) -> Effort:
    """With many blocks, tries are dear and all much alike, so refinement gets their work."""
    worth = _RACE * _a_cycle(effort, graph, k, network) / _a_try(graph, k)
    return replace(effort, tries=max(1, min(effort.tries, int(worth))))


def _work_of(effort: Effort, graph: Csr, k: int, network: bool) -> float:
    return (
        (effort.starts + sum(effort.generations)) * _a_cycle(effort, graph, k, network)
        + (effort.starts - effort.experts) * effort.tries * _a_try(graph, k)
        + effort.experts * _AN_EXPERT * plain_work(graph.size, k)
    )


def _a_cycle(effort: Effort, graph: Csr, k: int, network: bool) -> float:
    n = max(1, graph.n)
    border = graph.size / 6 if network else n * min(1.0, 3.5 * (k / n) ** 0.4)
    return _COARSENING * graph.size + _AN_OFFER * border * (effort.sweeps + 10)


def _a_try(graph: Csr, k: int) -> float:
    return plain_work(graph.size * min(1.0, 1.5 * RACE_SIZE * k / max(1, graph.n)), k)
