"""What a search costs, and how much of it a split deserves.

Work is modelled and not timed, so that results repeat.
"""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.machine import Tree
from partmap.tuning import presets
from partmap.tuning.presets import Preset, SplitConfig
from partmap.tuning.traits import SplitShape, Traits


def cost_shares(machine: Tree, is_network: bool = False) -> Array:
    """Each level's expected share of J: its distance times the cut that its splits add.

    The cut of a mesh grows about as the square root of the number of blocks, and a network's far
    more slowly.
    """
    counts = np.array([machine.num_pes, *(len(firsts) - 1 for firsts in machine.firsts)])
    cuts = np.log(counts) if is_network else np.sqrt(counts)
    costs = machine.distances.astype(float) * -np.diff(cuts)
    return costs / costs.sum() if costs.any() else np.full(len(costs), 1 / len(costs))


def slack_claims(machine: Tree) -> Array:
    """Slack goes where the distance is. The root of a level's share measured better than it."""
    return np.sqrt(cost_shares(machine))


def allowance(preset: Preset, traits: Traits, split: SplitShape) -> float:
    """A split's part of the preset's work. More blocks do not make a second try worth more."""
    assert isinstance(traits.machine, Tree)
    shares, runs = cost_shares(traits.machine, traits.is_network), preset.flat_work
    if len(shares) > 1:
        runs = preset.work + preset.lower_work * shares[:-1].sum()
    runs *= preset.network_work if traits.is_network else 1
    blocks, shares = presets.WORK_PER_BLOCK * traits.machine.num_pes, shares**presets.SHARE_POWER
    credit = presets.BLOCK_CREDIT * min(blocks, presets.WORK_PER_BLOCK * presets.CREDITED_BLOCKS)
    work = runs * (traits.size + credit + presets.SMALL_CREDIT) + blocks
    return work * (shares[split.level] / shares.sum() * split.n / traits.n)


def work_of(config: SplitConfig, split: SplitShape) -> float:
    return (
        (config.starts + sum(config.generations)) * cycle_work(config, split)
        + (config.starts - config.flow_starts) * config.tries * try_work(split)
        + config.flow_starts * presets.WORK_PER_FLOW_START * _metis_work(split.size, split.k)
    )


def cycle_work(config: SplitConfig, split: SplitShape) -> float:
    n, (factor, power) = max(1, split.n), presets.MESH_BORDER
    border = n * min(1.0, factor * (split.k / n) ** power)
    border = split.size / presets.NETWORK_BORDER if config.label_propagation else border
    offers = border * (config.sweeps + presets.FM_SWEEPS)
    return presets.WORK_PER_COARSENING * split.size + presets.WORK_PER_MOVE * offers


def try_work(split: SplitShape) -> float:
    kept = 1.5 * presets.LEAN_SIZE * split.k / max(1, split.n)  # between once and twice its aim
    return _metis_work(split.size * min(1.0, kept), split.k)


def _metis_work(size: float, k: int) -> float:
    return size + presets.WORK_PER_BLOCK * k + presets.WORK_PER_CALL


def time_allowance(preset: Preset, traits: Traits) -> float:
    """The offers that one search against the time of a step may make."""
    credit = presets.TIME_CREDIT + presets.TIME_PE_CREDIT * traits.machine.num_pes
    return preset.time_work * (traits.size + credit)


def time_sweeps(
    offers: float, border: tuple[float, float], messages: int, sends_vertices: bool
) -> int:
    """The sweeps that so many offers pay for, over a border of so many vertices and arcs."""
    vertices, arcs = border
    each = vertices + presets.MESSAGE_OFFERS * messages
    each += sends_vertices * (vertices + arcs // presets.ARCS_AN_OFFER)
    return max(presets.TIME_LEAST_SWEEPS, int(offers / each))


def swap_offers(offers: float, k: int, messages: int, most_sweeps: int) -> int:
    """A swap routes the messages of two ranks, in and out, before and after."""
    routes = 8 * messages / k + 1
    return int(
        min(offers * presets.ROUTES_AN_OFFER / routes, presets.SWAP_OFFERS * most_sweeps * k)
    )


def vertex_work(degrees: Array, is_border: Array) -> Array:
    """What each vertex adds to the time of its region."""
    return (degrees + 1) * (1 + presets.BORDER_WORK * is_border)
