"""Draw what a step of the program waits for."""

from __future__ import annotations

from typing import Any

import numpy as np

from partmap.graph import as_graph
from partmap.machine import Machine, as_machine
from partmap.metrics.contacts import contacts_of
from partmap.metrics.quality import evaluate
from partmap.metrics.run_model import RunTimes
from partmap.metrics.run_time import run_times
from partmap.metrics.step_model import StepModel, Timeline, link_name
from partmap.plot.canvas import axes, literal
from partmap.step import Step, as_step
from partmap.units import shown

_LINKS = 8


def step_time(
    graph: Any,
    assignment: Any,
    machine: Machine | None = None,
    *,
    step: Step | None = None,
    ax: Any = None,
) -> Any:
    """Draw each rank's predicted time, and beside that the busiest links.

    Parameters
    ----------
    graph, assignment, machine, ax
        As for `partition`.
    step : Step, optional
        By default, typical figures.

    Returns
    -------
    matplotlib.axes.Axes
        Its ``child_axes`` are the panel of ranks and, if any link is used, that of links.
    """
    graph, frame = as_graph(graph), axes(ax, 11, 3.8)
    frame.set_axis_off()
    result = evaluate(graph, getattr(assignment, "assignment", assignment), machine, step=step)
    k, pes = result.num_blocks, result.assignment
    machine = Machine.hierarchy([k]) if machine is None else as_machine(machine)
    model = StepModel.of(machine, as_step(step), graph)
    loads = result.loads.reshape(k, -1)[:, 0].astype(float)
    contacts = contacts_of(graph, pes, graph.vertex_sizes, len(loads))
    line: Timeline | RunTimes = model.timeline(loads * model.seconds, model.messages(contacts))
    if model.is_run:  # of the first profile, with a bar for each rank
        line, k = next(run_times(graph, model, as_step(step), pes)), len(pes)
    what = "run" if model.is_run else "step"
    busiest = np.argsort(-line.busy)[: min(_LINKS, np.count_nonzero(line.busy))][::-1]
    ax = frame.inset_axes([0, 0, 0.68 if len(busiest) else 1, 1])

    parts = {
        "computation": line.computation,
        "messages": line.for_messages,
        "bytes": line.for_bytes,
    }
    edges, below = np.arange(k + 1) - 0.5, np.zeros(k)
    for name, seconds in parts.items():
        ax.stairs(below + 1e6 * seconds, edges, baseline=below, fill=True, label=name)
        below = below + 1e6 * seconds
    ax.axhline(1e6 * line.seconds, color="black", linewidth=1, label=f"end of the {what}")
    title = f"Predicted {what}: {shown(line.seconds, 's')}"
    ax.set(xlabel="rank", ylabel="µs", title=title + ", with typical figures" * bool(model.assumed))
    ax.margins(x=0)
    ax.locator_params("x", integer=True)
    ax.legend(loc="lower left", ncols=2)

    if len(busiest):
        side = frame.inset_axes([0.71, 0, 0.29, 1])
        names = [literal(link_name(machine, link)) for link in busiest]
        side.barh(range(len(names)), 1e6 * line.busy[busiest], color="C2", alpha=0.5)
        for row, name in enumerate(names):
            side.text(0.02, row, name, va="center", transform=side.get_yaxis_transform())
        side.set(yticks=[], xlabel="µs busy", title="Busiest links")
    return frame
