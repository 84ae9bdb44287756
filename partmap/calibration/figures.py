"""Choose the exchanges that show each figure of the model of a step, and fit it to their times.

In that model, an exchange between two ranks takes two overheads, the latency of their level, twice
a core's time for the bytes, and the time for all bytes on the busiest link.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from partmap.calibration.stopwatch import Stopwatch
from partmap.checks import Array
from partmap.machine import Tree
from partmap.tuning import calibration, typical


class Figures(NamedTuple):
    bandwidths: Array
    latencies: Array
    overhead: float
    copy_times: Array
    unmeasured: list[int]  # the levels on which no two ranks meet; they keep typical figures


def measure(watch: Stopwatch, machine: Tree, ranks: Array) -> Figures:
    """`ranks` has the rank on each PE, or -1."""
    levels = range(machine.num_levels)
    teams = {level: own for level in levels if (own := _teams(machine, level, ranks))}
    bandwidths, latencies = typical.figures(machine)
    nearest = teams[min(teams)][0][:1]
    sizes = telling_sizes(lambda size: watch.seconds(nearest, size)[0])
    orders = [(calibration.TINY, calibration.BURST), (calibration.TINY, 1)]
    usual = _usual(watch, nearest, orders + [(size, 1) for size in sizes])
    burst, tiny, seconds = usual[0], usual[1], usual[2:]
    overhead = min(burst / calibration.BURST, tiny) / 2
    copying = np.maximum(seconds - tiny, calibration.LEAST_SHARE * seconds * sizes / sizes[-1]) / 2
    copying *= _own_share(watch, teams.get(0, []))
    bandwidths[0] = sizes[-1] / copying[-1]
    for level, own in teams.items():
        farther = np.median(watch.seconds(np.array([team[0] for team in own]), calibration.TINY))
        latencies[level] = max(0, (farther if level > min(teams) else tiny) - 2 * overhead)
        if level:
            start = 2 * overhead + latencies[level]
            bandwidths[level] = _link(watch, own, start, 2 / bandwidths[0])
    copy_times = np.column_stack([sizes, copying])
    return Figures(bandwidths, latencies, overhead, copy_times, sorted({*levels} - {*teams}))


def _teams(machine: Tree, level: int, ranks: Array) -> list[Array]:
    """Each is the pairs of ranks between two children of a domain. No child is in two teams."""
    teams = []
    for first, stop in itertools.pairwise(machine.firsts[level].tolist()):
        spans = itertools.pairwise(machine.children(level, first, stop).tolist())
        children = [own[own >= 0] for own in (ranks[a:b] for a, b in spans)]
        children = sorted(filter(len, children), key=len, reverse=True)
        for left, right in zip(children[::2], children[1::2], strict=False):
            teams.append(np.column_stack([left[: len(right)], right]))
    return teams


def _link(watch: Stopwatch, teams: list[Array], start: float, slope: float) -> float:
    """The bandwidth of the links that the pairs of a team share, with all teams at work."""
    counts = np.array(list(map(len, teams)))
    size = int(np.clip(calibration.MOST_LINK_BYTES // counts.max(), 1, calibration.LINK_BYTES))
    seconds = watch.seconds(np.concatenate(teams), size)
    on_link = np.maximum(seconds - start - slope * size, calibration.LEAST_SHARE * seconds)
    return float(np.median(counts.repeat(counts) * size / on_link))


def _own_share(watch: Stopwatch, teams: list[Array]) -> float:
    """How much of a pair's time is the cores' own, and not that of memory which others share."""
    if len(teams) < 2:
        return 1.0
    alone = watch.seconds(teams[0], calibration.LINK_BYTES)[0]
    together = np.median(watch.seconds(np.concatenate(teams), calibration.LINK_BYTES))
    hosts = [watch.hosts[team[0, 0]] for team in teams]
    others = max(1, hosts.count(hosts[0]) - 1)
    return float(np.clip(1 - (together / alone - 1) / others, calibration.LEAST_OWN_SHARE, 1))


def _usual(watch: Stopwatch, pair: Array, orders: list[tuple[int, int]]) -> Array:
    """The median seconds of each order, over passes that outlast a machine's passing moods."""
    passes: list[list[float]] = []
    due = time.monotonic() + calibration.PASSES_SECONDS
    while not passes or time.monotonic() < due:
        passes.append([watch.seconds(pair, *order)[0] for order in orders])
        if len(passes) == 2 and np.allclose(passes[0], passes[1], rtol=calibration.STEADY, atol=0):
            break
    return np.median(passes, axis=0)


def telling_sizes(seconds_for: Callable[[int], float]) -> Array:
    """The sizes to measure. Where MPI changes its protocol, they lie closer together."""
    found = {size: seconds_for(size) for size in calibration.SIZES}
    gaps = list(itertools.pairwise(calibration.SIZES))
    while gaps and len(found) < calibration.MOST_SIZES:
        low, high = gaps.pop(0)
        middle = (low + high) // 2
        found[middle] = seconds_for(middle)
        is_bent = abs((found[low] + found[high]) / 2 / found[middle] - 1) > calibration.BEND
        if is_bent and high - low > calibration.FINEST_GAP * low:
            gaps += [(low, middle), (middle, high)]
    return np.array(sorted(found))
