"""Make any mapping keep the rules."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from partmap.checks import Array
from partmap.constraints.connectivity import absorb, connect, islands
from partmap.constraints.floors import fill_empty_blocks
from partmap.constraints.groups import link_fixed
from partmap.constraints.slices import sliced
from partmap.kernels.refinement.floors import raise_floors
from partmap.metrics.pieces import has_split_blocks
from partmap.multilevel.driver import refined
from partmap.multilevel.instance import Instance
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.tuning import presets


def enforce(instance: Instance, pes: Array, sweeps: int, seed: int) -> Array:
    """Connect the blocks and fill the light ones, where those are rules."""
    refiner = instance.refiner(
        sweeps=sweeps, rounds=presets.FINAL_ROUNDS, connected=instance.connected
    )
    if instance.connected:
        pes = _connected(instance, refiner, pes, np.random.default_rng(seed))
    elif sweeps and instance.balance.imbalance < presets.LEAST_SLACK and _has_borders(instance):
        stray = islands(instance.level, pes, refiner.capacity)
        pes = absorb(refiner, instance.level, pes, stray, np.random.default_rng(seed))
    return _filled(instance, refiner, pes)


def _connected(instance: Instance, refiner: Refiner, pes: Array, rng: np.random.Generator) -> Array:
    """Joining the pieces of a mapping may undo its balance, so other ways compete with that."""
    level, fixed = instance.level, instance.fixed
    found = [connect(refiner, level, pes, rng)]
    if instance.start is not None:  # it may have been all but connected, before the search
        start = instance.start if fixed is None else np.where(fixed >= 0, fixed, instance.start)
        found.append(connect(refiner, level, start, rng))
    may_slice = instance.extra and fixed is None and _has_borders(instance)
    for _ in range(presets.SLICING_TRIES if may_slice else 0):
        if not all(refiner.overload(level, tried) for tried in found):
            break
        slices = connect(refiner, level, sliced(refiner, level, rng), rng)
        found += slices, refined(refiner, level, slices, rng).blocks
    return instance.ranked(*found)[0] if len(found) > 1 else found[0]


def _has_borders(instance: Instance) -> bool:
    """Whether its blocks are regions of a mesh, and large enough to have a shape."""
    return not instance.is_network and instance.graph.n >= presets.TINY_BLOCK * instance.balance.k


def enforce_expanded(instance: Instance, pes: Array, seed: int) -> Array:
    """Groups join components, so a block that was one piece may be two once they are expanded."""
    if not instance.connected or instance.groups is None or keeps_rules(instance, pes):
        return pes
    pinned = with_groups_fixed(instance, pes)
    linked = link_fixed(replace(pinned, groups=None))
    assert linked is not None
    return enforce(linked[0], linked[0].repair(pes), 0, seed)


def refined_within_rules(
    instance: Instance, pes: Array, refine: Callable[[Refiner, Level, Array], Array]
) -> Array:
    """Let `refine` change a copy of `pes`, with groups held still. Undo it if a rule was broken."""
    instance = with_groups_fixed(instance, pes)
    refiner = instance.refiner(connected=instance.connected)
    moved = refine(refiner, instance.level, pes.copy())
    moved = moved if instance.halo else _filled(instance, refiner, moved)  # ranks have floors alone
    # The paths between fixed vertices are free here, and filling a block may have cut one.
    return moved if keeps_rules(instance, moved) else pes


def keeps_rules(instance: Instance, pes: Array) -> bool:
    """Whether a mapping keeps fixed vertices, groups and connectedness, where those are rules."""
    halo, fixed, groups = instance.halo, instance.fixed, instance.groups
    if fixed is not None and halo.any(halo.own((fixed >= 0) & (fixed != pes)).any()):
        return False
    if groups is not None:
        members = np.flatnonzero(halo.own(groups) >= 0)
        count = max(halo.allgather(int(groups.max(initial=0)))) + 1
        labels, blocks = halo.dealt(groups[members], count, pes[members])
        homes = np.empty(count, np.int32)
        homes[labels] = blocks
        if halo.any((homes[labels] != blocks).any()):
            return False
    return not instance.connected or not has_split_blocks(instance.graph, pes, halo)


def with_groups_fixed(instance: Instance, pes: Array) -> Instance:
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
    wanted &= movable >= needed
    pes = fill_empty_blocks(refiner, instance.level, pes, wanted)
    if not refiner.shortfall(instance.level, pes):
        return pes
    raise_floors(refiner.state(instance.level, pes := pes.copy()))
    return fill_empty_blocks(refiner, instance.level, pes, wanted)  # a tiny share has no floor
