"""Plan an M × N repartitioning: which old part feeds which new ones, in few messages."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.graph.csr import Csr

_WALKS = 16
_SLACK_USED = 0.8  # of a new part's slack, to spare a message; refinement needs the rest


class Plan(NamedTuple):
    """Old parts laid end to end along `walk`, and new parts that end at `ends` on that line."""

    walk: Array
    ends: Array
    allowed: Array  # old part by new part


def plan(parts: Csr, k: int, capacity: int, rng: np.random.Generator) -> Plan:
    """`parts` has a vertex for each old part, and an edge for each border."""
    walk = max((_walk(parts, rng) for _ in range(_WALKS)), key=lambda w: _contact(parts, w))
    borders = np.append(0, np.cumsum(parts.vertex_weights[walk]))
    ends = _ends(borders, k, capacity)
    starts = np.append(0, ends[:-1])
    allowed = np.zeros((parts.n, k), np.bool_)
    allowed[walk] = (starts < borders[1:, None]) & (ends > borders[:-1, None])
    # A weightless old part goes with whichever new part passes by.
    allowed[walk, np.searchsorted(ends, borders[:-1], side="right").clip(max=k - 1)] = True
    return Plan(walk, ends, allowed)


def _ends(borders: Array, k: int, capacity: int) -> Array:
    """Let as many new parts as possible end where an old one does, since each saves a message.

    With balanced old parts, that finds at least the gcd(M, N) independent groups.
    """
    weight = max(1, int(borders[-1]))
    most = weight / k + _SLACK_USED * max(0, capacity - weight / k) + 1e-9
    least = weight / k - 3 * (most - weight / k)  # one light part may make up for several full ones
    counts = np.rint(borders / weight * k).astype(np.int64)
    counts[-1] = k
    found, before = np.zeros(len(borders)), np.zeros(len(borders), np.int64)
    for i in range(1, len(borders)):
        spans, loads = counts[i] - counts[:i], borders[i] - borders[:i]
        fits = (spans > 0) & (loads <= most * spans) & (loads >= least * spans)
        scores = np.where(fits, found[:i] + 1, -np.inf)
        before[i], found[i] = scores.argmax(), scores.max()
    stops = [len(borders) - 1]
    while stops[-1]:
        stops.append(int(before[stops[-1]]))
    return np.rint(np.interp(np.arange(1, k + 1), counts[stops[::-1]], borders[stops[::-1]]))


def _walk(parts: Csr, rng: np.random.Generator) -> Array:
    """Visit all parts, going on to the neighbour with the fewest ways left, so none is stranded."""
    xadj, adjncy, _, weights = parts
    ways, walk = np.diff(xadj) + 2 * rng.random(parts.n), np.empty(parts.n, np.int64)
    part = int(ways.argmin())
    for i in range(parts.n):
        arcs = slice(xadj[part], xadj[part + 1])
        walk[i], ways[part] = part, np.inf
        ways[adjncy[arcs]] -= 1
        options = ways[adjncy[arcs]] - weights[arcs] / (weights[arcs].max(initial=0) or 1)
        is_stuck = not np.isfinite(options).any()
        part = int(ways.argmin() if is_stuck else adjncy[arcs][options.argmin()])
    return walk


def _contact(parts: Csr, walk: Array) -> tuple[int, float]:
    """How many consecutive parts touch, and how broadly."""
    turns = np.argsort(walk)
    consecutive = np.repeat(turns, np.diff(parts.xadj)) + 1 == turns[parts.adjncy]
    return int(consecutive.sum()), float(np.sqrt(parts.edge_weights[consecutive]).sum())
