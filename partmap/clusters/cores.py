"""Divide a node's cores among its ranks."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from partmap.checks import MAX_PES, Array
from partmap.clusters.hosts import number_ranges
from partmap.errors import InputError
from partmap.graph.arcs import run_starts
from partmap.hardware import Hardware


class Node(NamedTuple):
    """One compute node. Its cores are hardware threads where those were asked for."""

    domains: list[Array]  # for each level within it, innermost first: the domain of each core
    num_cores: int
    host: str | None = None
    sockets: Array | None = None  # of each core
    kinds: tuple[str, ...] = ()  # each kind of core, in words
    hardware: Hardware = Hardware()


class Seats(NamedTuple):
    """The PEs of one node, in the order of the tree."""

    cores: Array  # a row for each
    starts: list[Array]  # for each level: which of them are the first of a domain
    gpus: tuple[int, ...] = ()  # the number of each one's GPU


def seats(
    node: Node,
    width: int,
    least: int,
    most: int | None,
    reserved: Collection[int] = (),
    spreads: bool = False,
) -> Seats:
    """Up to `most` sets of `width` cores. They straddle sockets only to make up `least`."""
    levels = [np.cumsum(run_starts(domains)) for domains in node.domains]
    sets = _tightest_first(levels, node.num_cores, width, reserved)
    sockets = np.zeros(node.num_cores) if node.sockets is None else node.sockets
    within = int((sockets[sets[:, 0]] == sockets[sets[:, -1]]).sum())
    sets = sets[: max(within, least) if within else None]
    sets = (sets[_in_turns(levels, sets[:, 0])] if spreads else sets)[:most]
    # A set that spans several domains of a level is one of its own, after the last of them.
    spans = [level[sets[:, 0]] != level[sets[:, -1]] for level in levels]
    keys = [2 * level[sets[:, -1]] + wide for level, wide in zip(levels, spans, strict=True)]
    order = np.lexsort([sets[:, 0], *keys])
    starts = [run_starts(key[order]) | wide[order] for key, wide in zip(keys, spans, strict=True)]
    return Seats(sets[order], starts)


def as_ranges(cores: Iterable[int]) -> str:
    """Rising numbers, written as in ``0-3,6``."""
    runs: list[list[int]] = []
    for core in cores:
        if runs and core == runs[-1][1] + 1:
            runs[-1][1] = core
        else:
            runs.append([core, core])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def from_ranges(text: str, name: str) -> list[int]:
    """The numbers in a list such as ``0-3,6``, sorted."""
    try:
        spans = [span for span, _ in number_ranges(text)]
    except InputError:
        raise InputError(f"{name} must be a list such as 0-3,8, not {text[:40]!r}") from None
    if sum(map(len, spans)) > MAX_PES or max(span.stop for span in spans) > MAX_PES:
        raise InputError(f"{name} go past {MAX_PES:,}, which no node has")
    return sorted({number for span in spans for number in span})


def _in_turns(levels: list[Array], cores: Array) -> Array:
    """An order in which the children of every domain take turns."""
    turns = np.argsort(np.argsort(cores))
    for level in [*levels, np.zeros(cores.max() + 1, int)]:
        order = np.lexsort([cores, turns, level[cores]])
        domains = level[cores][order]
        turns[order] = np.arange(len(cores)) - np.searchsorted(domains, domains)
    return np.argsort(turns)


def _tightest_first(
    levels: list[Array], count: int, width: int, reserved: Collection[int]
) -> Array:
    """Each domain makes as many sets as it can, and hands the cores that are left to its parent."""
    free, sets = np.setdiff1d(np.arange(count), np.array(list(reserved), int)), []
    for level in [*levels, np.zeros(count)]:
        own = level[free]
        first, stop = np.searchsorted(own, own), np.searchsorted(own, own, "right")
        taken = np.arange(len(free)) - first < (stop - first) // width * width
        sets.append(free[taken].reshape(-1, width))
        free = free[~taken]
    return np.concatenate(sets)
