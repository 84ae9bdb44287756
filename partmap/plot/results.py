"""Draw a partition, its traffic, its loads and its schedule."""

from __future__ import annotations

import heapq
import itertools
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.errors import InputError, import_extra
from partmap.graph import as_graph
from partmap.graph.arcs import tails_of
from partmap.kernels.graphs.borders import border_of
from partmap.machine import Machine, Tree
from partmap.metrics.quality import block_shares, evaluate
from partmap.plot.canvas import axes, literal
from partmap.plot.layout import layout
from partmap.result import Report, TaskRecord

_MOST_EDGES, _MOST_CELLS, _MOST_LINES = 150_000, 512, 64


def partition(
    graph: Any, assignment: Any, machine: Machine | None = None, *, ax: Any = None
) -> Any:
    """Draw the blocks on the graph's coordinates, or else on a spectral layout.

    Parameters
    ----------
    graph : Graph, SciPy sparse matrix or NetworkX graph
    assignment : array_like or Result
    machine : Machine, optional
        On a tree, the PEs of one top-level domain get shades of one colour.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    graph, ax = as_graph(graph), axes(ax, 6, 5.6)
    result = evaluate(graph, getattr(assignment, "assignment", assignment), machine)
    (points, nearness), blocks = layout(graph), result.assignment
    colours, tails = _colours(result.num_blocks, machine)[blocks], tails_of(graph.xadj)
    if graph.num_edges <= _MOST_EDGES and not nearness.any():
        ends = np.column_stack([tails, graph.adjncy])[tails < graph.adjncy]
        inside = blocks[ends[:, 0]] == blocks[ends[:, 1]]
        lines = import_extra("matplotlib.collections", "plot").LineCollection
        width = np.clip(60 / (graph.num_edges + 1) ** 0.5, 0.1, 1.5)
        ax.add_collection(lines(points[ends[~inside]], colors="0.8", linewidths=width / 2))
        ax.add_collection(
            lines(points[ends[inside]], colors=colours[ends[inside, 0]], linewidths=width)
        )
    order = np.argsort(nearness, kind="stable")
    area = 1e5 / (len(points) + 1) ** (2 / 3) / 3 if nearness.any() else 3e4 / (len(points) + 1)
    ax.scatter(
        *points[order].T,
        c=colours[order],
        s=np.clip(area, 0.3, 120),
        linewidths=0,
        zorder=2,
        rasterized=True,
    )
    cost = "" if result.cost is None else f", cost {result.cost:,.10g}"
    ax.set(aspect="equal", title=f"{result.num_blocks} blocks, cut {result.cut:,.10g}{cost}")
    ax.set_axis_off()
    return ax


def traffic(graph: Any, assignment: Any, machine: Machine | None = None, *, ax: Any = None) -> Any:
    """Draw the weight between each pair of PEs, with a tree's domains outlined.

    Parameters
    ----------
    graph, assignment, machine, ax
        As for `partition`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    graph, ax = as_graph(graph), axes(ax, 6.4, 5.4)
    result = evaluate(graph, getattr(assignment, "assignment", assignment), machine)
    (arcs, tails, _), k = border_of(graph, result.assignment), result.num_blocks
    ends, box = (result.assignment[tails], result.assignment[graph.adjncy[arcs]]), (-0.5, k - 0.5)
    weights = graph.edge_weights[arcs].astype(float)
    matrix = np.histogram2d(*ends, min(k, _MOST_CELLS), [box, box], weights=weights)[0]
    shown, norm = np.ma.masked_equal(matrix, 0), "log" if matrix.any() else "linear"
    image = ax.imshow(shown, "viridis_r", norm, extent=(*box, *box[::-1]), interpolation="nearest")
    ax.figure.colorbar(image, ax=ax, label="edge weight", shrink=0.85)
    levels = machine.firsts[:-1] if isinstance(machine, Tree) else []
    for depth, firsts in enumerate(reversed([f for f in levels if len(f) <= _MOST_LINES + 1])):
        for first, stop in zip(firsts[:-1] - 0.5, firsts[1:] - 0.5, strict=True):
            corners = [first, stop, stop, first, first], [first, first, stop, stop, first]
            ax.plot(
                *corners, color="crimson" if depth == 0 else "0.45", linewidth=1.1 / (1 + depth)
            )
    ax.set(xlabel="PE", ylabel="PE", title="Traffic between PEs", xlim=box, ylim=box[::-1])
    ax.locator_params(integer=True)
    return ax


def loads(
    graph: Any,
    assignment: Any,
    machine: Machine | None = None,
    *,
    imbalance: float = 0.03,
    ax: Any = None,
) -> Any:
    """Draw each PE's load beside its bound.

    Parameters
    ----------
    graph, assignment, machine, ax
        As for `partition`.
    imbalance : float
        The ε of the bound.

    Returns
    -------
    matplotlib.axes.Axes
    """
    graph, ax = as_graph(graph), axes(ax, 7, 3.6)
    result = evaluate(
        graph, getattr(assignment, "assignment", assignment), machine, imbalance=imbalance
    )
    held, k = result.loads.astype(float), result.num_blocks
    shares = block_shares(k, None if machine is None else machine.speeds)
    targets, steps = held.sum() * shares / shares.sum(), np.arange(k + 1) - 0.5
    bounds = (1 + imbalance) * (
        np.ceil(targets - 1e-9) if graph.vertex_weights.dtype.kind == "i" else targets
    )
    ax.stairs(held, steps, fill=True, color="steelblue", label="load")
    if not result.balanced:
        ax.stairs(
            np.where(held > bounds, held, 0), steps, fill=True, color="crimson", label="overloaded"
        )
    ax.stairs(bounds, steps, baseline=None, color="black", label=f"bound, ε = {100 * imbalance:g}%")
    ax.set(xlabel="PE", ylabel="vertex weight", title=f"Loads: imbalance {result.imbalance:.2%}")
    ax.margins(x=0)
    ax.locator_params("x", integer=True)
    ax.legend(loc="lower right")
    return ax


def timeline(result: Report | Sequence[TaskRecord], *, ax: Any = None) -> Any:
    """Draw when each task ran, on a row for each thread.

    Parameters
    ----------
    result : Result, or its ``trace``
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    trace = result.trace if isinstance(result, Report) else result
    if not trace:
        raise InputError("there is no task to draw: the result has an empty trace")
    ax, rows = axes(ax, 8, 3.2), _rows(trace)
    for colour, level in enumerate(sorted({task.level for task in trace}, reverse=True)):
        bars = [
            (row, task.end - task.start, task.start) for row, task in rows if task.level == level
        ]
        names = sorted({task.backend.partition(":")[0] for task in trace if task.level == level})
        label = literal((f"level {level}: " if level >= 0 else "") + ", ".join(names))
        label = textwrap.fill(label, 42)
        y, width, left = zip(*bars, strict=True)
        ax.barh(
            y, width, 0.8, left, color=f"C{colour}", edgecolor="white", linewidth=0.3, label=label
        )
    ax.set(
        xlabel="seconds",
        ylabel="thread",
        title="Schedule",
        ylim=(max(r for r, _ in rows) + 0.5, -0.5),
    )
    ax.locator_params("y", integer=True, min_n_ticks=1)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=2, frameon=False)
    return ax


def _rows(trace: Sequence[TaskRecord]) -> list[tuple[int, TaskRecord]]:
    """Give each thread of each task the row that has been free the longest, or a new one."""
    busy: list[tuple[float, int]] = []
    rows, new_rows = list[tuple[int, TaskRecord]](), itertools.count()
    for task in sorted(trace, key=lambda task: task.start):
        for _ in range(task.threads):
            is_free = busy and busy[0][0] <= task.start
            rows.append((heapq.heappop(busy)[1] if is_free else next(new_rows), task))
        for row, _ in rows[-task.threads :]:
            heapq.heappush(busy, (task.end, row))
    return rows


def _colours(k: int, machine: Machine | None) -> Array:
    to_rgb = import_extra("matplotlib.colors", "plot").hsv_to_rgb
    pes = np.arange(k)
    hues, shades = pes * 0.618034, (pes * 0.381966 * 7) % 1  # golden steps keep neighbours apart
    if isinstance(machine, Tree):
        tops = [i for i, firsts in enumerate(machine.firsts) if len(firsts) > 2]
        if tops:
            groups = machine.domains(tops[-1])
            hues, shades = (groups + 0.25 * shades) / (groups[-1] + 1) + 0.55, hues % 1
    return to_rgb(np.column_stack([hues % 1, 0.9 - 0.55 * shades, 0.55 + 0.42 * shades]))
