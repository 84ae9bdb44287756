"""Reductions that serve groups and fixed vertices."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap.checks import Array, first_true
from partmap.errors import InputError
from partmap.kernels.graphs.borders import components_of
from partmap.kernels.graphs.subgraphs import contract
from partmap.kernels.graphs.walks import link
from partmap.multilevel.instance import Instance
from partmap.multilevel.reductions import Reduction
from partmap.tuning import presets


def link_groups(instance: Instance) -> tuple[Instance, None] | None:
    """For connected blocks, a group takes in the paths between its members."""
    if not instance.connected or instance.groups is None:
        return None
    groups, fixed, k = instance.groups.copy(), instance.fixed, instance.balance.k
    if fixed is not None:  # what is fixed to one block is one group
        groups = np.where(fixed >= 0, fixed, np.where(groups >= 0, groups + k, -1)).astype(np.int32)
    components = components_of(instance.graph)
    link(instance.graph, groups, components, np.arange(groups.max() + 1), cross=True)
    if fixed is not None:
        homes = np.full(groups.max() + 2, -1, np.int32)
        homes[groups[fixed >= 0]] = fixed[fixed >= 0]
        if (v := first_true((fixed >= 0) & (homes[groups] != fixed))) is not None:
            raise _walled_in(v)
        fixed = homes[groups]
    return replace(instance, groups=groups, fixed=fixed), None


def link_fixed(instance: Instance) -> tuple[Instance, None] | None:
    """For connected blocks, the paths between a block's fixed vertices are fixed too."""
    if not instance.connected or instance.fixed is None or instance.groups is not None:
        return None
    components = components_of(instance.graph)
    turns = np.unique(instance.fixed[instance.fixed >= 0]).astype(np.int64)
    for _ in range(presets.LINK_ORDERS):
        fixed = instance.fixed.copy()
        if (stuck := link(instance.graph, fixed, components, turns, cross=False)) < 0:
            return replace(instance, fixed=fixed), None
        turns = np.append(fixed[stuck], turns[turns != fixed[stuck]])
    raise _walled_in(stuck)


def contract_groups(instance: Instance) -> tuple[Instance, Array] | None:
    if instance.groups is None:
        return None
    groups, n = instance.groups, instance.graph.n
    firsts = np.full(groups.max() + 2, n)
    np.minimum.at(firsts, groups, np.arange(n))
    leaders = np.where(groups >= 0, firsts[groups], np.arange(n))
    clusters = (np.cumsum(leaders == np.arange(n), dtype=np.int32) - 1)[leaders]
    graph = contract(instance.graph, clusters, int(clusters.max()) + 1)
    return replace(instance.carried_to(graph, clusters), sizes=None), clusters


REDUCTIONS: list[Reduction] = [link_groups, link_fixed, contract_groups]


def _walled_in(v: int) -> InputError:
    return InputError(
        "blocks cannot be connected: vertices fixed to other blocks, or the paths between "
        f"them, part the fixed vertex {v} from the rest of its block or group"
    )
