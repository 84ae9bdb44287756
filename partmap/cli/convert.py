"""``partmap convert``."""

from typing import Annotated

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import Reading, check_files
from partmap.cli.options import argument, option

OutputFormat = Annotated[
    str | None,
    option(
        "The format to write: metis, scotch, mtx, edgelist, csv or npz. Default: the suffix "
        "decides.",
        "--to",
        metavar="NAME",
    ),
]


def command(
    graph: o.GraphFile,
    output: Annotated[str, argument("The new file, or - for standard output.", "OUTPUT")],
    *,
    to: OutputFormat = None,
    reading: Reading,
) -> None:
    """Write a graph in another format.

    Example: partmap convert wing.msh wing.graph
    """
    from partmap.io.graphs.formats import output_format

    check_files([output], [graph, *reading.files])
    to = output_format(output, to)
    pm.write_graph(output, reading.read(graph), to)
