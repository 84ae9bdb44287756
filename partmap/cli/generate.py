"""``partmap generate``."""

import re
from typing import Annotated

import partmap as pm
from partmap.cli import options as o
from partmap.cli.convert import OutputFormat
from partmap.cli.files import check_files
from partmap.cli.options import argument, option
from partmap.errors import InputError


def command(
    kind: Annotated[
        str, argument("The kind of graph: grid, geometric, delaunay or kronecker.", "KIND")
    ],
    size: Annotated[
        str,
        argument(
            "The number of vertices. For grid, the sides, as in 100x100. For kronecker, the "
            "number's base-2 logarithm.",
            "SIZE",
        ),
    ],
    output: Annotated[
        str, option("The new file, or - for standard output.", "-o", "--output", metavar="FILE")
    ] = "-",
    to: OutputFormat = None,
    dimensions: Annotated[
        int, option("The dimensions of a geometric or delaunay graph.", metavar="N")
    ] = 2,
    degree: Annotated[float, option("The mean degree of a geometric graph.", metavar="D")] = 10,
    edge_factor: Annotated[
        int, option("The edges drawn for each vertex of a kronecker graph.", metavar="N")
    ] = 16,
    seed: o.Seed = 0,
) -> None:
    """Make a graph to try things on.

    Example: partmap generate grid 100x100x100 -o cube.graph
    """
    from partmap.checks import one_of
    from partmap.io.graphs.formats import output_format

    one_of(kind, "kind of graph", ("grid", "geometric", "delaunay", "kronecker"))
    if not re.fullmatch(r"\d{1,18}(x\d{1,18}){0,7}" if kind == "grid" else r"\d{1,18}", size):
        raise InputError(
            f"the size must be like {'100x100' if kind == 'grid' else '16'}, not {size!r}"
        )
    check_files([output], [])
    to, sides = output_format(output, to), [int(side) for side in size.split("x")]
    if kind == "grid":
        graph = pm.generate.grid(sides)
    elif kind == "geometric":
        graph = pm.generate.geometric(sides[0], degree=degree, dimensions=dimensions, seed=seed)
    elif kind == "delaunay":
        graph = pm.generate.delaunay(sides[0], dimensions=dimensions, seed=seed)
    else:
        graph = pm.generate.kronecker(sides[0], edge_factor=edge_factor, seed=seed)
    pm.write_graph(output, graph, to)
