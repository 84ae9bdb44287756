"""Group nodes by the latencies between them, where nobody names their switches."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from partmap.calibration.stopwatch import Stopwatch
from partmap.checks import Array
from partmap.tuning import calibration


class Grouping(NamedTuple):
    """One level of switches."""

    groups: Array  # of each node
    within: float  # this and the next are median latencies, in seconds
    between: float
    agreement: float  # the share of the pairs whose latency fits


def survey(watch: Stopwatch, ranks: Array) -> Array | None:
    """The seconds of a tiny exchange between each two of these ranks, twice over; or too late."""
    seconds = np.zeros((2, len(ranks), len(ranks)))
    due = time.monotonic() + calibration.SURVEY_SECONDS
    for matrix in seconds:
        for pairs in _tournament(len(ranks)):
            if time.monotonic() > due:
                return None
            a, b = pairs.T
            matrix[a, b] = matrix[b, a] = watch.seconds(ranks[pairs], calibration.TINY)
    return seconds


def _tournament(n: int) -> Iterator[Array]:
    """Rounds of disjoint pairs, in which each two meet once."""
    seats = n + n % 2
    for turn in range(seats - 1):
        circle = np.append(seats - 1, np.roll(np.arange(seats - 1), turn))
        pairs = np.column_stack([circle[: seats // 2], circle[::-1][: seats // 2]])
        yield pairs[pairs.max(axis=1) < n]


def groupings(seconds: Array) -> list[Grouping]:
    """The levels that stand out from the noise between the two surveys, innermost first."""
    from scipy.cluster import hierarchy

    a, b = np.triu_indices(seconds.shape[1], 1)
    latencies = seconds[:, a, b].min(axis=0)
    noise = np.median(np.ptp(seconds[:, a, b], axis=0))
    tree, found = hierarchy.linkage(latencies, "average"), []
    for low, high in zip(tree[:-1, 2], tree[1:, 2], strict=True):
        if high - low < max(calibration.LEAST_STEP * low, calibration.NOISE_STEPS * noise):
            continue
        groups = hierarchy.fcluster(tree, (low + high) / 2, "distance") - 1
        is_within, is_near = groups[a] == groups[b], latencies < (low + high) / 2
        agreement = min(is_near[is_within].mean(), 1 - is_near[~is_within].mean())
        if agreement >= calibration.LEAST_AGREEMENT:
            medians = (float(np.median(latencies[own])) for own in (is_within, ~is_within))
            found.append(Grouping(groups, next(medians), next(medians), float(agreement)))
    return found


def in_words(found: list[Grouping] | None) -> str:
    if found is None:
        return "none looked for, as there was no time to measure all pairs of nodes"
    if not found:
        return "none found: no groups of nodes are clearly nearer to each other than to the rest"
    return "; then ".join(
        f"{own.groups.max() + 1} groups, "
        f"{'sure' if own.agreement >= calibration.SURE_AGREEMENT else 'likely'}: a tiny exchange "
        f"takes {own.between / own.within - 1:.0%} longer between groups than within, and "
        f"{own.agreement:.0%} of the pairs of nodes agree"
        for own in found
    )
