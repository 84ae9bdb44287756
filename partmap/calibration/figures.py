"""Choose the exchanges that show each figure of the model of a step, and fit it to their times.

In that model, an exchange between two ranks takes two overheads, the latency of their level, twice
a core's time for the bytes, and the time for all bytes on the busiest link.
"""

from __future__ import annotations

import itertools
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
    misfit: float  # the largest relative error over the sizes, for the nearest two ranks
    unmeasured: list[int]  # the levels on which no two ranks meet; they keep typical figures


def measure(watch: Stopwatch, machine: Tree, ranks: Array) -> Figures:
    """`ranks` has the rank on each PE, or -1."""
    levels = range(machine.num_levels)
    teams = {level: own for level in levels if (own := _teams(machine, level, ranks))}
    bandwidths, latencies = typical.figures(machine)
    nearest = teams[min(teams)][0][:1]
    curve = np.array([watch.seconds(nearest, size)[0] for size in calibration.SIZES])
    start, slope, misfit = fitted_line(np.array(calibration.SIZES), curve)
    tiny = watch.seconds(nearest, calibration.TINY)[0]
    burst = watch.seconds(nearest, calibration.TINY, calibration.BURST)[0]
    overhead = min(burst / calibration.BURST, tiny, start) / 2
    bandwidths[0] = 2 / slope
    for level, own in teams.items():
        farther = np.median(watch.seconds(np.array([team[0] for team in own]), calibration.TINY))
        latencies[level] = max(0, start - 2 * overhead + (farther - tiny) * (level > min(teams)))
        if level:
            bandwidths[level] = _link(watch, own, 2 * overhead + latencies[level], slope)
    return Figures(bandwidths, latencies, overhead, misfit, sorted({*levels} - {*teams}))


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
    on_link = np.maximum(seconds - start - slope * size, calibration.LEAST_LINK_SHARE * seconds)
    return float(np.median(counts.repeat(counts) * size / on_link))


def fitted_line(sizes: Array, seconds: Array) -> tuple[float, float, float]:
    """The start and the slope of the line whose largest relative error is least, and that error.

    Real times bend where MPI changes its protocol and where a cache ends, so no line fits all.
    """
    from scipy.optimize import linprog

    scales = np.array([seconds[0], seconds[-1] / sizes[-1]])  # so that all unknowns are near 1
    terms, ones = (
        np.column_stack([sizes**0, sizes]) * scales / seconds[:, None],
        np.ones(len(sizes)),
    )
    rows = np.block([[terms, -ones[:, None]], [-terms, -ones[:, None]]])
    start, slope, error = linprog([0, 0, 1], rows, np.append(ones, -ones), bounds=(1e-6, None)).x
    return float(start * scales[0]), float(slope * scales[1]), float(error)
