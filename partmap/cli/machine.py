"""``partmap machine``."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import check_files
from partmap.cli.nodes import gpu_row, node_lines
from partmap.cli.options import option
from partmap.cli.target import Target

if TYPE_CHECKING:
    from partmap.machine import Tree

_MOST_CHILDREN = 8


def command(
    target: Target,
    output: Annotated[
        str | None,
        option("Save the machine here, for --machine.", "-o", "--output", metavar="FILE"),
    ] = None,
    draw: Annotated[
        str | None, option("Draw one node, as a .png, .pdf or .svg.", metavar="FILE")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Show a machine as it is understood, and save it.

    Example: partmap machine --hwloc node.xml --slurm-topology topology.conf -o job.json
    """
    from partmap.io.machines import describe
    from partmap.machine import Tree

    check_files([output, draw], target.files)
    machine = target.build()
    if draw is not None:
        from partmap.plot import canvas

        canvas.prepare(draw)
        canvas.save(pm.plot.node(machine), draw)
    if output is not None:
        pm.write_machine(output, machine)
    if output == "-":
        return
    if as_json:
        print(json.dumps(describe(machine)))
        return
    print(f"{machine} ({machine.num_pes:,} PEs)")
    if isinstance(machine, Tree):
        if machine.origin:
            print(f"from {machine.origin}")
        if machine.cores is not None:
            unit = "hardware threads" if machine.hardware_threads else "cores"
            print(f"each PE is {machine.cores.shape[1]} {unit}")
        print("\n".join(_lines(machine, machine.num_levels - 1, 0, machine.num_pes)))
        for line in [*node_lines(machine), *(f"GPUs: {row}" for row in gpu_row(machine).values())]:
            print(line)


def _lines(tree: "Tree", level: int, first: int, stop: int, named: bool = False) -> Iterator[str]:
    firsts = tree.children(level, first, stop).tolist()
    if len(firsts) == 2 and level > 0:
        yield from _lines(tree, level - 1, first, stop, named)
        return
    hosts = list(dict.fromkeys(tree.hosts[first:stop])) if tree.hosts and not named else []
    hosts = hosts if len(hosts) == 1 or level == 0 else []
    names = hosts[:_MOST_CHILDREN] + ["..."] * (len(hosts) > _MOST_CHILDREN)
    where = f" on {', '.join(names)}" if names else ""
    if stop == first + 1:
        yield f"PE {first}{where}"
        return
    yield f"PEs {first}-{stop - 1}{where}, {tree.distances[level]:g} apart"
    count = len(firsts) - 1 if level else 0
    for i in range(min(count, _MOST_CHILDREN)):
        lead, rest = ("`- ", "   ") if i == count - 1 else ("|- ", "|  ")
        lines = _lines(tree, level - 1, firsts[i], firsts[i + 1], named or bool(hosts))
        yield from ((rest if number else lead) + line for number, line in enumerate(lines))
    if count > _MOST_CHILDREN:
        yield f"`- and {count - _MOST_CHILDREN:,} more: PEs {firsts[_MOST_CHILDREN]}-{stop - 1}"
