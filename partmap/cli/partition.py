"""``partmap partition``."""

from typing import Annotated

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import Reading, Writing
from partmap.cli.options import option
from partmap.cli.printing import progress_bar, quality, report


def command(
    graph: o.GraphFile,
    k: Annotated[int, option("The number of blocks.", "-k", metavar="K")],
    *,
    backend: o.Backend = None,
    imbalance: o.Imbalance = 0.03,
    target_weights: Annotated[str | None, option("Each block's share.", metavar="LIST")] = None,
    fixed: Annotated[str | None, option("A block or -1 for each vertex.", metavar="FILE")] = None,
    initial: Annotated[str | None, option("A partition to improve.", metavar="FILE")] = None,
    options: Annotated[
        list[str] | None, option("One of the backend's own.", "--option", metavar="NAME=VALUE")
    ] = None,
    raw: Annotated[bool, option("Keep the backend's answer, balanced or not.", "--raw")] = False,
    timeout: o.Timeout = None,
    threads: o.Threads = None,
    seed: o.Seed = 0,
    reproducible: o.Reproducible = False,
    writing: Writing,
    reading: Reading,
) -> None:
    """Split a graph into k blocks with one backend.

    Example: partmap partition mesh.graph -k 8 --backend kaffpa:eco -o mesh.part
    """
    writing.check([graph, fixed, initial])
    loaded = reading.read(graph)
    with progress_bar("partitioning"):
        result = pm.partition(
            loaded,
            k,
            backend,
            imbalance,
            o.listed(target_weights, "--target-weights", float),
            None if fixed is None else pm.read_assignment(fixed, loaded, k=k, free=True),
            seed,
            initial=None if initial is None else pm.read_assignment(initial, loaded, k=k),
            options=o.settings(options),
            threads=threads,
            reproducible=reproducible,
            repair=not raw,
            timeout=timeout,
        )
    writing.write(result.assignment, loaded)
    rows = {"backend": result.settings["backend"]} | quality(result, None, imbalance)
    report(result, rows, writing.as_json, writing.output)
