"""``partmap plot``."""

from typing import Annotated

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import Base, Reading, check_files
from partmap.cli.options import argument, option
from partmap.cli.target import Target
from partmap.errors import InputError


def command(
    graph: Annotated[str, argument("The graph or, for a timeline, a file from --trace.", "GRAPH")],
    assignment: Annotated[
        str | None, argument("A file with the block of each vertex.", "[ASSIGNMENT]")
    ] = None,
    *,
    output: Annotated[
        str,
        option(
            "The picture: a .png, .pdf or .svg. A mesh can also be written as .vtu or .vtk.",
            "-o",
            "--output",
            metavar="FILE",
        ),
    ],
    kind: Annotated[
        str,
        option("What to draw: partition, traffic, loads, step-time or timeline.", metavar="NAME"),
    ] = "partition",
    coordinates: Annotated[
        str | None,
        option(
            "A file with a point for each vertex. Default: a mesh's own, or a spectral layout.",
            metavar="FILE",
        ),
    ] = None,
    imbalance: o.Imbalance = 0.03,
    base: Base = 0,
    stepping: o.Stepping,
    target: Target,
    reading: Reading,
) -> None:
    """Draw a result, or write a mesh for ParaView.

    Example: partmap plot wing.msh wing.map --hierarchy 4:8:6 --kind traffic -o traffic.png
    """
    from partmap.checks import one_of
    from partmap.io.features import read_coordinates
    from partmap.io.traces import read_trace
    from partmap.plot import canvas

    one_of(kind, "kind of plot", ("partition", "traffic", "loads", "step-time", "timeline"))
    check_files([output], [graph, assignment, coordinates, *target.files, *reading.files])
    if kind == "timeline":
        canvas.prepare(output)
        canvas.save(pm.plot.timeline(read_trace(graph)), output)
        return
    if assignment is None:
        raise InputError("name the assignment after the graph")
    is_mesh = output.lower().endswith((".vtu", ".vtk"))
    if not is_mesh:
        canvas.prepare(output)
    machine, loaded = target.optional(), reading.read(graph)
    blocks = pm.read_assignment(
        assignment, loaded, k=machine.num_pes if machine else None, base=base
    )
    if is_mesh:
        pm.write_vtk(output, graph, blocks)
        return
    if coordinates is not None:
        loaded = loaded.replace(coordinates=read_coordinates(coordinates, loaded))
    own = {"loads": {"imbalance": imbalance}, "step-time": {"step": stepping.step()}}.get(kind, {})
    canvas.save(getattr(pm.plot, kind.replace("-", "_"))(loaded, blocks, machine, **own), output)
