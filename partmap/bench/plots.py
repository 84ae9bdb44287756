"""Performance profiles, and cost against time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from partmap.bench.records import Record
from partmap.bench.tables import by_entrant, summarize, value_of
from partmap.checks import Array, one_of
from partmap.plot.canvas import axes, literal


def plot_profile(records: Sequence[Record], metric: str = "cost", *, ax: Any = None) -> Any:
    """Draw the share of instances on which each entrant is within a factor of the best.

    Parameters
    ----------
    records : sequence of dict
        A run that failed or is not balanced is within no factor.
    metric : {"cost", "cut", "seconds", "peak_memory"}
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    one_of(metric, "metric", ("cost", "cut", "seconds", "peak_memory"))
    groups, ax = by_entrant(records), axes(ax, 7.6, 4.2)
    instances = list(dict.fromkeys(i for group in groups.values() for i in group))
    values = np.full((len(groups), len(instances)), np.inf)
    for row, group in zip(values, groups.values(), strict=True):
        for i, record in enumerate(map(group.get, instances)):
            row[i] = value_of(record, metric) if record and record["status"] == "ok" else np.inf
    best = values.min(axis=0, initial=np.inf)
    with np.errstate(all="ignore"):
        ratios = np.sort(np.where((values == best) & np.isfinite(best), 1, values / best), axis=1)
    end = max(1.01, ratios[np.isfinite(ratios)].max(initial=1)) * 1.02
    for name, row, style in zip(groups, ratios, _styles(list(groups)), strict=True):
        row = row[row < end]
        shares = np.array([0, *range(1, len(row) + 1), len(row)]) / len(instances)
        ax.step([1, *row, end], shares, where="post", label=literal(name), **style)
    ax.set(xlabel=f"{metric.replace('_', ' ')} as a factor of the best", xlim=(1, end))
    ax.set(
        ylabel="share of instances, if balanced",
        ylim=(0, 1.02),
        xscale="log" if end > 5 else "linear",
    )
    ax.grid(alpha=0.3)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return ax


def plot_tradeoff(records: Sequence[Record], baseline: str | None = None, *, ax: Any = None) -> Any:
    """Draw each entrant's mean cost against its mean time.

    Parameters
    ----------
    records, baseline
        As for `summarize`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    rows, ax = summarize(records, baseline), axes(ax)
    rows = [row for row in rows if row["cost"] and row["seconds"]]
    points = np.array([(row["seconds"], row["cost"]) for row in rows]).reshape(-1, 2)
    styles = _styles([row["entrant"] for row in rows])
    for row, point, style, side in zip(rows, points, styles, _label_sides(points), strict=True):
        colour, fill = style["color"], "none" if row["unbalanced"] else "full"
        ax.plot(*point, "o", color=colour, fillstyle=fill, markersize=8)
        place = {"textcoords": "offset points", "ha": "center", "va": "center"}
        ax.annotate(literal(row["entrant"]), point, (0, 11 * side), color=colour, **place)
    unit = f", relative to {literal(baseline)}" if baseline else ""
    ax.set(xscale="log", xlabel=f"time{unit or ', seconds'}", ylabel=f"cost{unit}")
    ax.set_title("Geometric means; hollow if any result was unbalanced", fontsize="medium")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.margins(0.15, 0.12)
    ax.grid(alpha=0.3, which="both")
    return ax


def _label_sides(points: Array) -> list[int]:
    """1 to write above a point, or -1 to write below where an earlier one's label is in the way."""
    spots = np.column_stack([np.log(points[:, 0]), points[:, 1]])
    label = np.ptp(spots, axis=0) * [0.35, 0.06] if len(spots) else 0
    return [
        -1 if (abs(spots[:i] - s) <= label).all(axis=1).any() else 1 for i, s in enumerate(spots)
    ]


def _styles(names: list[str]) -> list[dict[str, str]]:
    """One colour for entrants that differ only after the colon."""
    families = [name.partition(":")[0] for name in names]
    colours = list(dict.fromkeys(families))
    dashes = ["-", "--", ":", "-."]
    return [
        {"color": f"C{colours.index(family)}", "linestyle": dashes[families[:i].count(family) % 4]}
        for i, family in enumerate(families)
    ]
