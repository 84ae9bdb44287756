"""The manual's charts, drawn from the rows that the scripts yield."""

from matplotlib import pyplot
from tables import BASELINES, against_peers, grouped, means

import partmap as pm


def _panels(count, width):
    figure, axes = pyplot.subplots(1, count, figsize=(width, 3.4), layout="constrained", squeeze=0)
    return figure, axes[0]


def ratios(runs):
    """Cost against time, with a panel for each preset and a colour for each graph."""
    presets = grouped(runs, "preset")
    figure, axes = _panels(len(presets), 10)
    for ax, (preset, own) in zip(axes, presets.items(), strict=True):
        for graph, points in grouped(means(against_peers(own), "graph", "target"), "graph").items():
            ax.scatter(*([p[key] for p in points] for key in ("time", "cost")), s=22, label=graph)
        ax.axhline(1, color="grey", linewidth=0.8)
        ax.axvline(1, color="grey", linewidth=0.8)
        ax.set(title=f"{preset} against {own[0]['entrant']}", xlabel="time ratio", xlim=(0, None))
    axes[0].set_ylabel("cost ratio")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def tradeoff(runs):
    return pm.bench.plot_tradeoff(runs, BASELINES["sharedmap.mappers"]).figure


def rebalancing(runs):
    cases = grouped(runs, "case")
    figure, axes = _panels(len(cases), 11)
    for ax, (case, rows) in zip(axes, cases.items(), strict=True):
        for entrant, own in grouped(rows, "entrant").items():
            points = ([row[key] for row in own] for key in ("moved, %", "cut / fresh"))
            ax.plot(*points, "o-", label=entrant, markersize=4)
        ax.set(title=case, xlabel="weight moved in a step, %", xlim=(0, None))
    axes[0].set_ylabel("cut, against a fresh partition")
    axes[0].legend()
    return figure


# For each file in docs/images, the part whose rows it shows and the function that draws them.
CHARTS = {
    "headline-ratios.png": ("wide.headline", ratios),
    "mapping-ratios.png": ("wide.mapping", ratios),
    "partition-ratios.png": ("wide.partition", ratios),
    "tradeoff.png": ("sharedmap.mappers", tradeoff),
    "rebalancing.png": ("rebalancing.cuts", rebalancing),
}
