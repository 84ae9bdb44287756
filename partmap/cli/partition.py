"""``partmap partition``."""

from typing import Annotated

import partmap as pm
from partmap.cli import options as o
from partmap.cli.executors import open_executor
from partmap.cli.files import Reading, Writing
from partmap.cli.options import option
from partmap.cli.printing import quality, report
from partmap.cli.solving import Solving


def command(
    graph: o.GraphFile,
    k: Annotated[int, option("The number of blocks.", "-k", metavar="K")],
    solving: Solving,
    *,
    target_weights: Annotated[
        str | None, option("The share of the weight for each block, such as 1,1,2.", metavar="LIST")
    ] = None,
    initial: Annotated[
        str | None, option("A partition to improve or to rebalance.", metavar="FILE")
    ] = None,
    options: Annotated[
        list[str] | None,
        option(
            "A native option of the backend. You may repeat this.", "--option", metavar="NAME=VALUE"
        ),
    ] = None,
    raw: Annotated[bool, option("Keep the backend's answer, balanced or not.", "--raw")] = False,
    writing: Writing,
    reading: Reading,
) -> None:
    """Split a graph into k balanced blocks with a small cut.

    The default preset is fast. A backend without a preset gives one plain run of that backend.

    Example: partmap partition mesh.graph -k 8 -o mesh.part
    """
    solving.warm_up()
    with open_executor(solving.executor) as pool:
        writing.check([graph, initial, *solving.files, *reading.files])
        loaded = reading.read(graph)
        with solving.arguments(loaded, k, pool, "partitioning") as shared:
            result = pm.partition(
                loaded,
                k,
                target_weights=o.listed(target_weights, "--target-weights", float),
                initial=solving.read_old(initial, loaded, k, writing.base),
                options=o.settings(options),
                repair=not raw,
                **shared,
            )
    writing.write(result.assignment, loaded)
    how = "preset" if result.settings["preset"] else "backend"
    rows = {how: result.settings[how]} | quality(result, None, shared["imbalance"])
    report(result, rows, writing.as_json, writing.output, loaded)
