"""Renumber the blocks of a fresh mapping, at no cost in J, so that the most data stays in place."""

from __future__ import annotations

import itertools

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Anchors
from partmap.halo import ALONE, Halo
from partmap.machine import Machine, Tree


def renamed(
    machine: Machine, shares: Array, pes: Array, anchors: Anchors, halo: Halo = ALONE
) -> Array:
    """From the top of a tree down, the children of a domain that are alike change places."""
    if not isinstance(machine, Tree):
        return pes
    tied = anchors.ties > 0
    k, homes = machine.num_pes, anchors.homes[tied]
    pairs, which = np.unique(pes[tied].astype(np.int64) * k + homes, return_inverse=True)
    pairs, ties = halo.joined(pairs, np.bincount(which, anchors.ties[tied]).astype(np.float64))
    news, homes = np.divmod(pairs, k)
    names = np.arange(k)
    for level in reversed(range(machine.num_levels)):
        firsts = machine.firsts[level - 1] if level else np.arange(k + 1)
        children = np.repeat(np.arange(len(firsts) - 1), np.diff(firsts))
        kinds = _kinds(machine, shares, level, firsts)
        here, there = children[names[news]], children[homes]
        alike = kinds[here] == kinds[there]
        places = _matching(here[alike], there[alike], ties[alike], kinds)
        names += (firsts[places] - firsts[:-1])[children[names]]
    return names.astype(np.int32)[pes]


def _kinds(machine: Tree, shares: Array, level: int, firsts: Array) -> Array:
    """Equal for the children that have one parent, one shape and the same shares."""
    marks = np.column_stack(
        [shares, *(np.isin(np.arange(len(shares)), f) for f in machine.firsts[:level])]
    )
    parents, known = machine.domains(level), dict[tuple[int, bytes], int]()
    keys = ((parents[a], marks[a:b].tobytes()) for a, b in itertools.pairwise(firsts))
    return np.array([known.setdefault(key, len(known)) for key in keys])


def _matching(rows: Array, columns: Array, weights: Array, kinds: Array) -> Array:
    """A permutation within `kinds` that has the most weight."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    n, own = len(kinds), np.arange(len(kinds))
    # A spare column for each row makes a full matching exist. No entry may be zero.
    gains = csr_array((weights / (weights.sum() or 1), (rows, columns)), shape=(n, n)).tocoo()
    ends = (
        np.append(gains.row, own).astype(np.int32),
        np.append(gains.col, own + n).astype(np.int32),
    )
    costs = csr_array((np.append(2 - gains.data, np.full(n, 2.0)), ends), shape=(n, 2 * n))
    places = min_weight_full_bipartite_matching(costs)[1]
    homeless, free = np.flatnonzero(places >= n), np.setdiff1d(own, places)
    places[homeless[np.argsort(kinds[homeless], kind="stable")]] = free[
        np.argsort(kinds[free], kind="stable")
    ]
    return places
