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
    kind: Annotated[str, argument("grid, geometric, delaunay or kronecker.", "KIND")],
    size: Annotated[
        str, argument("A grid's sides, as 100x100; the vertices; or Kronecker's scale.", "SIZE")
    ],
    output: Annotated[
        str, option("The file; - is stdout.", "-o", "--output", metavar="FILE")
    ] = "-",
    to: OutputFormat = None,
    dimensions: Annotated[int, option("Of geometric and delaunay.", metavar="N")] = 2,
    degree: Annotated[float, option("Of geometric, on average.", metavar="D")] = 10,
    edge_factor: Annotated[int, option("Of kronecker: edges drawn a vertex.", metavar="N")] = 16,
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
