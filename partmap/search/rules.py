"""Make any mapping keep the rules, and serve the objective."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from partmap.checks import Array
from partmap.kernels.graphs.borders import components_of
from partmap.kernels.refinement.volume import anneal_volume, quench_volume
from partmap.scheduler.task import Job, Task
from partmap.search.connectivity import connect, strays
from partmap.search.empty_blocks import fill_empty_blocks
from partmap.search.instance import Instance
from partmap.search.reductions import link_fixed
from partmap.search.refiner import Refiner
from partmap.search.seeds import derive


def repaired(instance: Instance, pes: Array) -> Array:
    """With fixed vertices in their places, and balanced."""
    if instance.fixed is not None:
        pes = np.where(instance.fixed >= 0, instance.fixed, pes)
    return instance.refiner().repair(instance.level, pes)


def obeying(instance: Instance, pes: Array, sweeps: int, seed: int) -> Array:
    """With blocks connected and none empty, where those are rules. They outrank balance."""
    refiner = instance.refiner(sweeps=sweeps, rounds=2, connected=instance.connected)
    if instance.connected:
        pes = connect(refiner, instance.level, pes, np.random.default_rng(seed))
    return _filled(instance, refiner, pes)


def connected_across_components(instance: Instance, pes: Array, seed: int) -> Array:
    """Groups join components, so a block that was one piece may be two once they are expanded."""
    if keeps_rules(instance, pes):
        return pes
    pinned = _groups_fixed(instance, pes)
    linked = link_fixed(replace(pinned, groups=None))
    assert linked is not None
    return obeying(linked[0], repaired(linked[0], pes), 0, seed)


def with_less_volume(instance: Instance, pes: Array, sweeps: int, seed: int) -> Job[list[Array]]:
    """Anneal the true volume, of which the strategy saw only a likeness. Groups stay put."""
    calls = [
        partial(_less_volume, instance, pes, sweeps, derive(seed, "volume", i)) for i in (0, 1)
    ]
    return (yield [Task(call, instance.graph.n, "refine") for call in calls])


def _less_volume(instance: Instance, pes: Array, sweeps: int, seed: int) -> Array:
    instance, rng = _groups_fixed(instance, pes), np.random.default_rng(seed)
    assert instance.sizes is not None
    refiner = instance.refiner(connected=instance.connected)
    state = refiner.state(instance.level, moved := pes.copy())
    anneal_volume(state, instance.sizes, rng, sweeps)
    refiner.rebalance(state)
    quench_volume(state, instance.sizes, rng)
    moved = _filled(instance, refiner, moved)
    # The paths between fixed vertices are free here, and filling a block may have cut one.
    return moved if keeps_rules(instance, moved) else pes


def keeps_rules(instance: Instance, pes: Array) -> bool:
    """Whether a mapping keeps fixed vertices, groups and connectedness, where those are rules."""
    if instance.fixed is not None and ((instance.fixed >= 0) & (instance.fixed != pes)).any():
        return False
    if (groups := instance.groups) is not None:
        homes = np.empty(groups.max() + 2, np.int32)
        homes[groups] = pes
        if ((groups >= 0) & (homes[groups] != pes)).any():
            return False
    return (
        not instance.connected
        or not strays(instance.level, pes, components_of(instance.graph)).any()
    )


def _groups_fixed(instance: Instance, pes: Array) -> Instance:
    if instance.groups is None:
        return instance
    fixed = np.where(instance.groups >= 0, pes, -1 if instance.fixed is None else instance.fixed)
    return replace(instance, fixed=fixed)


def _filled(instance: Instance, refiner: Refiner, pes: Array) -> Array:
    """With fewer vertices than blocks, some must stay empty, and the cost decides which."""
    wanted, fixed = instance.balance.shares > 0, instance.fixed
    if instance.allow_empty:
        return pes
    if fixed is None:
        movable, needed = instance.graph.n, int(wanted.sum())
    else:
        movable = int((fixed < 0).sum())
        needed = int((wanted & (np.bincount(fixed[fixed >= 0], minlength=len(wanted)) == 0)).sum())
    return pes if movable < needed else fill_empty_blocks(refiner, instance.level, pes, wanted)
