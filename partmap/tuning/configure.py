"""Turn a preset, the traits of a problem and a split into the configuration of its search."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from partmap.graph.csr import Csr
from partmap.machine import Tree
from partmap.tuning import presets, work_model
from partmap.tuning.presets import Preset, SplitConfig, Spread
from partmap.tuning.traits import SplitShape, Traits


def configure(preset: Preset, traits: Traits, split: SplitShape) -> SplitConfig:
    is_top = split.n == traits.n
    if traits.one_vertex_a_pe:
        return _for_ranks(preset.ranks if is_top else preset.lower_ranks, traits, split)
    work = work_model.allowance(preset, traits, split)
    config = _affordable(work, traits, split)
    bisection = split.is_plain and split.k > 3 and split.n < presets.TINY_BLOCK * split.k
    if bisection:
        each = _affordable(work / presets.BISECTION_WORK, traits, split)
        config, bisection = (each, True) if each.starts > 1 else (config, False)
    if traits.has_hubs and config.sweeps:
        # The start by degree is a second partition to combine with, where that matters most.
        generations = config.generations or (1,) * is_top
        config = replace(config, by_degree=True, generations=generations)
    return replace(config, bisection=bisection and config.starts > 1)


def _for_ranks(config: SplitConfig, traits: Traits, split: SplitShape) -> SplitConfig:
    """The whole allocation waits, and the graph is small for its blocks, so effort is fixed."""
    config = replace(
        config, sweeps=int(config.sweeps * min(1, presets.RANK_WORK / traits.size) ** 0.5)
    )
    if traits.is_lattice and split.n > presets.SEARCHED_LATTICE:
        return replace(config, starts=0)
    is_small = has_small_blocks(split.n, split.k)
    bisection = (
        split.is_plain and split.k > 3 and config.starts > 1 and (is_small or config.bisection)
    )
    return replace(config, bisection=bisection)


def _affordable(work: float, traits: Traits, split: SplitShape) -> SplitConfig:
    """The highest rung of the ladder that this much work pays for, or else the lowest."""
    lowest = int(traits.is_network and split.size >= presets.PROPAGATED_SIZE)
    best = replace(presets.LADDER[lowest], label_propagation=traits.is_network, is_lean=True)
    for rung in presets.LADDER[1:]:
        rung = replace(rung, label_propagation=traits.is_network, is_lean=True)
        tries = presets.TRIES_WORK * work_model.cycle_work(rung, split) / work_model.try_work(split)
        config = rung if tries >= rung.tries else replace(rung, tries=max(1, int(tries)))
        if work_model.work_of(config, split) > work:
            break
        best = config
    return best


def joint_level(preset: Preset, traits: Traits) -> int | None:
    """The level from which down a mesh's splits matter so little that they are made as one.

    Bisection keeps to the children only where their number is a power of two.
    """
    machine, found = traits.machine, None
    assert isinstance(machine, Tree)
    if traits.is_network or machine.sizes is None or np.ptp(machine.speeds):
        return None
    shares, spans = np.cumsum(work_model.cost_shares(machine)), np.cumprod(machine.sizes)
    for level, size in list(enumerate(machine.sizes))[1:-1]:
        if size.bit_count() > 1 or shares[level] > preset.joint or spans[level] > presets.JOINT_PES:
            break
        found = level
    return found


def shared_copy_size(preset: Preset, traits: Traits) -> int:
    """The vertices of the coarse copy on which all splits of a tree are made."""
    if not preset.searches or traits.is_network or traits.one_vertex_a_pe:
        return traits.n
    assert isinstance(traits.machine, Tree)
    is_flat, least = traits.machine.num_levels == 1, presets.LARGE
    if not (preset.shares_copy or is_flat):
        return traits.n
    if is_flat and preset.shares_copy and traits.size > (presets.DENSE + 1) * traits.n:
        least = presets.DENSE_LARGE
    return max(least, preset.coarse * traits.machine.num_pes)


def split_copy_size(config: SplitConfig, n: int, k: int) -> int:
    """The vertices of the coarse copy that the starts of one split share."""
    if config.starts == 1 or config.label_propagation:
        return n
    return max(presets.LARGE, presets.SHARED_MARGIN * presets.INITIAL_SIZE * k)


def is_tiny(n: int) -> bool:
    return n <= presets.TINY


def has_small_blocks(n: int, k: int) -> bool:
    return n < presets.SMALL_BLOCK * k


def least_slack(config: SplitConfig, n: int, k: int) -> float:
    """The ε that a backend gets at least, where annealing can take the excess back."""
    return presets.LEAST_SLACK if config.sweeps and n > presets.TINY_BLOCK * k else 0


def gathers_strays(config: SplitConfig, n: int, k: int) -> bool:
    """With little slack, k-way METIS scatters vertices that only annealing gathers again."""
    return config.sweeps > 0 and not has_small_blocks(n, k)


def direct_config(config: SplitConfig, k: int) -> SplitConfig:
    """For the direct split that competes with recursive bisection."""
    once = SplitConfig(sweeps=config.sweeps, label_propagation=config.label_propagation)
    return once if k > presets.MANY_BLOCKS else config


def bisection_config(config: SplitConfig, n: int) -> SplitConfig:
    """For one step of recursive bisection, on `n` vertices."""
    if is_tiny(n):
        return SplitConfig(tries=config.starts // 2, label_propagation=config.label_propagation)
    starts = config.starts // 2 if n <= presets.BISECTION_SMALL else config.starts
    return replace(config, starts=starts, generations=())


class Polish(NamedTuple):
    """The effort of FM on one level."""

    rounds: int
    patience: int  # moves past the best point, after which a search gives up


def polish(rounds: int, graph: Csr, is_lean: bool) -> Polish:
    moves = presets.PATIENCE_ARCS * graph.n // max(1, len(graph.adjncy))
    lean = min(presets.PATIENCE, max(presets.LEAST_PATIENCE, moves))
    return Polish(rounds, lean if is_lean else presets.PATIENCE)


def propagation_passes(sweeps: int) -> int:
    return sweeps // presets.SWEEPS_PER_PROPAGATION


def rival_runs(size: int) -> int:
    return presets.RIVAL_RUNS if size <= presets.RIVALS_SIZE else 1


def survivors(tries: int) -> int:
    """How many tries go on to the next level."""
    return -(-tries // presets.SURVIVORS)


def spread_effort(effort: Spread, k: int, ranks: int) -> Spread:
    """More ranks bring more seams. Among the borders of many PEs, the seams matter less."""
    layouts = effort.layouts + min(presets.MORE_LAYOUTS, (ranks - 1).bit_length() - 1)
    layouts = max(1, round(layouts * min(1, presets.SPREAD_PES * ranks / k) ** 0.5))
    sweeps = max(1, int(effort.sweeps * min(1, presets.SPREAD_PES / k) ** 0.5))
    return effort._replace(layouts=layouts, sweeps=sweeps)


def useful_price(price: float, strength: float, data: float) -> float:
    """The price of migration, for vertices with edges of this `strength` and this much `data`."""
    return min(price, presets.HIGHEST_PRICE * (strength or 1) / data)
