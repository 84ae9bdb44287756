"""Performance profiles, and cost against time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from partmap.bench.records import Record
from partmap.bench.tables import by_entrant, summarize, value_of
from partmap.checks import one_of
from partmap.plot.canvas import axes, literal

WIDTH = 7.6  # inches
# Their lengths have no common factor, so that lines differ in grey too. Yellow would vanish.
_MARKERS = "osD^v<>PX*h"
_DASHES = "-", (0, (5, 2)), (0, (1, 1.5)), (0, (5, 1.5, 1, 1.5))
_COLOURS = "#000000", "#0072b2", "#d55e00", "#009e73", "#882255", "#8a6d00", "#666666"
_MARKS = 6  # on each line of a profile
_CLOSE = 0.03  # above a factor of 1, up to which a profile's scale is about linear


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
    groups = by_entrant(records)
    ax = axes(ax, WIDTH, height_for(len(groups)))
    instances = list(dict.fromkeys(i for group in groups.values() for i in group))
    values = np.full((len(groups), len(instances)), np.inf)
    for row, group in zip(values, groups.values(), strict=True):
        for i, record in enumerate(map(group.get, instances)):
            row[i] = value_of(record, metric) if record and record["status"] == "ok" else np.inf
    best = values.min(axis=0, initial=np.inf)
    with np.errstate(all="ignore"):
        ratios = np.sort(np.where((values == best) & np.isfinite(best), 1, values / best), axis=1)
    end = max(1.01, ratios[np.isfinite(ratios)].max(initial=1))
    end = float(_unstretched(1.04 * _stretched(end)))
    spots = _unstretched(np.linspace(0, _stretched(end), _MARKS * len(groups) + 2)[1:-1])
    for i, (name, row) in enumerate(zip(groups, ratios, strict=True)):
        own = spots[i :: len(groups)]  # no two lines have their markers in one place
        factors = np.unique([1, *row[row < end], *own, end])
        shares = np.searchsorted(row, factors, "right") / len(instances)
        marked = {"markevery": np.searchsorted(factors, own).tolist(), "linewidth": 1.2}
        ax.step(factors, shares, where="post", label=literal(name), **marked, **_style(i))
    ax.set_xscale("function", functions=(_stretched, _unstretched))
    ax.set_xticks(ticks := _ticks(end), [f"{tick:g}" for tick in ticks])
    ax.set(xlabel=f"{metric.replace('_', ' ')} as a factor of the best", xlim=(1, end))
    ax.set(ylabel="share of instances, if balanced", ylim=(-0.02, 1.02))
    ax.grid(alpha=0.3)
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, handlelength=4)
    return ax


def height_for(entrants: int) -> float:
    """The inches of a plot that has a line of text for each."""
    return max(4.2, 1 + 0.23 * entrants)


def _stretched(factors: Any) -> Any:
    """Close races happen just above 1, and one poor entrant must not squeeze them together."""
    return np.arcsinh((np.asarray(factors) - 1) / _CLOSE)


def _unstretched(places: Any) -> Any:
    return 1 + _CLOSE * np.sinh(places)


def _ticks(end: float) -> list[float]:
    """Round factors, far enough apart to be read."""
    near = [1 + step for step in (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)]
    ticks = [1.0]
    for factor in [*near, *(digit * 10.0**power for power in range(19) for digit in (2, 5, 10))]:
        if factor <= end and _stretched(factor) - _stretched(ticks[-1]) > _stretched(end) / 11:
            ticks.append(factor)
    return ticks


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
    rows = summarize(records, baseline)
    ax = axes(ax, WIDTH, height_for(len(rows)))
    from matplotlib.lines import Line2D  # the axes have shown that it is installed

    drawn = {i: row for i, row in enumerate(rows) if row["cost"] and row["seconds"]}
    # Names stand beside the plot, evenly spaced and in the order of cost, so none hides another.
    by_cost = sorted(drawn, key=lambda i: drawn[i]["cost"])
    for i, row in drawn.items():
        point, style = (row["seconds"], row["cost"]), _style(i)
        style |= {"linestyle": "", "markersize": 7}
        style["fillstyle"] = "none" if row["unbalanced"] else "full"
        ax.plot(*point, **style)
        leader = {"arrowstyle": "-", "color": "0.6", "lw": 0.5, "shrinkB": 5, "relpos": (0, 0.5)}
        height = (by_cost.index(i) + 0.5) / len(drawn)
        key = Line2D([1.025], [height], transform=ax.transAxes, clip_on=False, **style)
        ax.figure.add_artist(key)
        ax.annotate(
            f"    {literal(row['entrant'])}",
            point,
            (1.015, height),
            textcoords="axes fraction",
            va="center",
            color=style["color"],
            arrowprops=leader,
        )
    unit = f", relative to {literal(baseline)}" if baseline else ""
    ax.set(xscale="log", xlabel=f"time{unit or ', seconds'}", ylabel=f"cost{unit}")
    ax.set_title("Geometric means; hollow if any result was unbalanced", fontsize="medium")
    costs = [row["cost"] for row in drawn.values()]
    ax.set_yscale("log" if costs and max(costs) > 3 * min(costs) else "linear")
    ax.margins(0.1)
    for axis in ax.xaxis, ax.yaxis:
        _label_plainly(axis)
    ax.grid(alpha=0.3)
    return ax


def _label_plainly(axis: Any) -> None:
    """A short logarithmic axis would get crowded labels in powers of ten."""
    from matplotlib import ticker

    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        steps = (1,) if high > 300 * low else (1, 2, 5)
        axis.set_major_locator(
            ticker.LogLocator(subs=steps) if high > 5 * low else ticker.MaxNLocator(6)
        )
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(ticker.NullLocator())


def _style(i: int) -> dict[str, Any]:
    looks = {"marker": _MARKERS, "linestyle": _DASHES, "color": _COLOURS}
    return {key: own[i % len(own)] for key, own in looks.items()} | {"markersize": 5}
