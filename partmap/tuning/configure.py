"""Turn a preset, the traits of a problem and a split into the configuration of its search."""

from __future__ import annotations

from dataclasses import replace

from partmap.tuning import presets, work_model
from partmap.tuning.presets import Preset, SplitConfig
from partmap.tuning.traits import SplitShape, Traits


def configure(preset: Preset, traits: Traits, split: SplitShape) -> SplitConfig:
    work, is_top = work_model.allowance(preset, traits, split), split.n == traits.n
    config = _affordable(work, traits, split)
    full = presets.FULL_BLOCK if traits.one_vertex_a_pe else presets.TINY_BLOCK
    bisection = split.is_plain and split.k > 3 and split.n < full * split.k
    if bisection and not traits.one_vertex_a_pe:
        each = _affordable(work / presets.BISECTION_WORK, traits, split)
        config, bisection = (each, True) if each.starts > 1 else (config, False)
    if is_top and traits.one_vertex_a_pe and config.starts == 1:
        config = replace(presets.BISECTION_LEAST, label_propagation=traits.is_network)
    if is_top and config.starts > 1:
        config = replace(config, starts=max(config.starts, preset.top_starts))
    return replace(config, bisection=bisection and config.starts > 1)


def _affordable(work: float, traits: Traits, split: SplitShape) -> SplitConfig:
    """The highest rung of the ladder that this much work pays for, or else the lowest."""
    best, *rungs = (replace(r, label_propagation=traits.is_network) for r in presets.LADDER)
    for rung in rungs:
        tries = presets.TRIES_WORK * work_model.cycle_work(rung, split) / work_model.try_work(split)
        config = replace(rung, tries=max(1, min(rung.tries, int(tries))))
        if work_model.work_of(config, split) > work:
            break
        best = config
    return best


def shared_copy_size(preset: Preset, traits: Traits) -> int:
    """The vertices of the coarse copy on which all splits of a tree are made."""
    if not preset.searches or traits.is_network:
        return traits.n
    return max(presets.LARGE, preset.coarse * traits.machine.num_pes)


def split_copy_size(config: SplitConfig, n: int, k: int) -> int:
    """The vertices of the coarse copy that the starts of one split share."""
    if config.starts == 1 or config.label_propagation:
        return n
    return max(presets.LARGE, presets.SHARED_MARGIN * presets.INITIAL_SIZE * k)


def initial_size(config: SplitConfig, n: int, size: int, k: int, start: int) -> tuple[int, int]:
    """The vertices to which a start coarsens, and its heaviest cluster in their mean weights."""
    if not config.label_propagation:
        return presets.INITIAL_SIZE * k, presets.CLUSTER_LIMIT
    sizes = presets.NETWORK_SIZES
    aim = max(presets.NETWORK_LEAST, sizes[start % len(sizes)] * k)
    return n if size < presets.UNCOARSENED * k else aim, 1


def direct_config(config: SplitConfig, k: int) -> SplitConfig:
    """For the direct split that competes with recursive bisection."""
    once = SplitConfig(sweeps=config.sweeps, label_propagation=config.label_propagation)
    return once if k > presets.MANY_BLOCKS else config


def bisection_config(config: SplitConfig, n: int) -> SplitConfig:
    """For one step of recursive bisection, on `n` vertices."""
    if n <= presets.TINY:
        return SplitConfig(tries=config.starts // 2, label_propagation=config.label_propagation)
    starts = config.starts // 2 if n <= presets.BISECTION_SMALL else config.starts
    return replace(config, starts=starts, generations=())
