"""Draw a node: its cores, GPUs and adapters, and the links between the GPUs."""

from __future__ import annotations

from typing import Any

import numpy as np

from partmap.errors import InputError
from partmap.machine import Machine, Tree
from partmap.plot.canvas import axes, literal
from partmap.units import shown

_ADAPTERS, _CORES, _GPUS = 0.0, 1.0, 2.0  # the heights of their rows


def node(machine: Machine, *, ax: Any = None) -> Any:
    """Draw the first node of a machine. Cores have the colour of the GPU whose ranks run on them.

    Parameters
    ----------
    machine : Machine
        One from `partmap.cluster`, with a file that describes its node.
    ax : matplotlib.axes.Axes, optional
        By default, new ones.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(machine, Tree) or not (machine.hardware.cpus or machine.hardware.gpus):
        raise InputError("only a node from --hwloc or --gpus (hwloc=, gpus=) can be drawn")
    ax, hardware = axes(ax, 11, 5), machine.hardware
    count = len(hardware.cpus) or int(machine.core_sets().max()) + 1
    colours = {gpu.number: f"C{i % 10}" for i, gpu in enumerate(hardware.gpus)}
    _draw_cores(ax, machine, count, colours)
    order = sorted(hardware.gpus, key=lambda gpu: np.mean(gpu.cores or [0]))
    places = {gpu.number: (i + 0.5) * count / len(order) for i, gpu in enumerate(order)}
    for gpu in hardware.gpus:
        x, colour = places[gpu.number], colours[gpu.number]
        _box(ax, x, _GPUS, f"GPU {gpu.number}", colour)
        if gpu.cores:
            fan = [x, min(gpu.cores), max(gpu.cores) + 1], [_GPUS, _CORES + 0.15, _CORES + 0.15]
            ax.fill(*fan, color=colour, alpha=0.15, linewidth=0)
    # In the order of their GPUs, with unused ones last.
    adapters = dict.fromkeys([*filter(None, (gpu.adapter for gpu in order)), *hardware.adapters])
    for i, name in enumerate(adapters):
        users = [str(gpu.number) for gpu in order if gpu.adapter == name]
        text = literal(name) + f"\nfor GPU {', '.join(users)}" * bool(users)
        _box(ax, (i + 0.5) * count / len(hardware.adapters), _ADAPTERS, text, "grey")
    _draw_links(ax, machine, [places[gpu.number] for gpu in hardware.gpus], count)
    ax.set(xlim=(-0.5, count + 0.5), ylim=(-0.4, _GPUS + 1.6 if places else _CORES + 0.6))
    ax.set_axis_off()
    ax.set_title(f"The node {literal(machine.hosts[0] if machine.hosts else '')}")
    return ax


def _box(ax: Any, x: float, y: float, text: str, colour: str) -> None:
    frame = {"boxstyle": "round", "facecolor": "white", "edgecolor": colour, "linewidth": 2}
    ax.text(x, y, text, ha="center", va="center", fontsize=8, bbox=frame, zorder=3)


def _draw_cores(ax: Any, tree: Tree, count: int, colours: dict[int, str]) -> None:
    faces = ["white"] * count
    for pe, cores in enumerate(tree.core_sets()[: tree.node_firsts()[1]]):
        for core in cores:
            faces[core] = "lightgrey" if tree.gpus is None else colours[int(tree.gpus[pe])]
    ax.bar(range(count), 0.3, 1, _CORES - 0.15, align="edge", color=faces, edgecolor="grey", lw=0.5)
    memories = np.array(tree.hardware.memories or [-1] * count)
    starts = np.flatnonzero(np.diff(memories, prepend=-2))
    for first, stop in zip(starts, [*starts[1:], count], strict=True):
        text = f"cores {first}-{stop - 1}" + f"\nmemory {memories[first]}" * int(
            memories[first] >= 0
        )
        ax.plot([first + 0.2, stop - 0.2], [_CORES - 0.22] * 2, color="black", linewidth=1)
        ax.text((first + stop) / 2, _CORES - 0.28, text, ha="center", va="top", fontsize=8)


def _draw_links(ax: Any, tree: Tree, places: list[float], count: int) -> None:
    links, (a, b) = np.array(tree.hardware.links), np.triu_indices(len(places), 1)
    speeds, turn = np.unique(links[a, b]) if len(a) else np.zeros(0), np.linspace(0, np.pi, 40)
    for step, speed in enumerate(speeds, 1):
        weight, label = step / len(speeds), shown(speed, "B/s")
        label += "" if tree.hardware.has_links else ", assumed"
        for i, j in zip(a[links[a, b] == speed], b[links[a, b] == speed], strict=True):
            middle, reach = (places[i] + places[j]) / 2, abs(places[i] - places[j]) / 2
            x, y = middle + reach * np.cos(turn), _GPUS + (0.2 + 2.6 * reach / count) * np.sin(turn)
            width = 0.5 + 2.5 * (step - 1) / len(speeds)
            ax.plot(x, y, color=str(0.85 * (1 - weight)), linewidth=width, label=label)
            label = "_"
    if len(speeds):
        ax.legend(loc="upper right", fontsize=8)
