"""``partmap enhance``."""

from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import Reading, Writing
from partmap.cli.modelling import Modelling, node_rows
from partmap.cli.options import option
from partmap.cli.printing import number, progress_bar, report


def command(
    graph: o.GraphFile,
    *,
    speeds: Annotated[
        str | None,
        option("The speed of each node; 2*4 stands for four nodes of speed 2.", metavar="LIST"),
    ] = None,
    modelling: Modelling,
    initial: Annotated[str | None, option("The partition to start from.", metavar="FILE")] = None,
    lost: Annotated[
        str | None,
        option("Nodes that get nothing, while the others keep their numbers.", metavar="LIST"),
    ] = None,
    max_moves: Annotated[int | None, option("The most vertices to move.", metavar="N")] = None,
    move_cost: Annotated[float, option("The price of moving one vertex.", metavar="C")] = 0.0,
    method: Annotated[
        str, option("The method: compact, or paper for the published one.", metavar="M")
    ] = "compact",
    backend: o.Backend = None,
    seeds: Annotated[
        int | None, option("Keep the best of this many runs. Default: 4.", metavar="N")
    ] = None,
    threads: o.Threads = None,
    seed: o.Seed = 0,
    writing: Writing,
    reading: Reading,
) -> None:
    """Partition for the least predicted run time.

    Example: partmap enhance roads.graph --speeds 1,2,1,2 --comm-cost 0.01 -o roads.part
    """
    from partmap.checks import MAX_PES

    writing.check([graph, initial, *modelling.files, *reading.files])
    model, loaded = modelling.build(o.listed(speeds, "--speeds", float)), reading.read(graph)
    gone = [node - writing.base for node in o.listed(lost, "--lost", int) or []]
    start = None
    if initial is not None:
        k = model.num_nodes if method == "paper" else MAX_PES
        start = pm.read_assignment(initial, loaded, k=k, free=k == MAX_PES, base=writing.base)
    with progress_bar("enhancing") as progress:
        result = pm.enhance(
            loaded,
            model,
            start,
            seed,
            method=method,
            backend=backend,
            seeds=seeds,
            max_moves=max_moves,
            move_cost=move_cost,
            lost=gone,
            threads=threads,
            progress=progress,
            **modelling.arguments(loaded, model),
        )
    writing.write(result.assignment, loaded)
    summary = {
        "nodes": f"{result.num_blocks:,}" + _changes(start, model.num_nodes, gone, writing.base),
        "predicted cost": f"{number(result.tpc)}, from {number(result.initial_tpc)}",
        "computation": f"{number(result.pcc)} on the slowest node",
        **node_rows(result, model, writing.base),
        "cut": number(result.cut),
    }
    if start is not None:
        summary["moved"] = f"{result.moved:,} vertices, to gain {number(result.gain)}"
    costs = result.node_costs.tolist()
    report(result, summary, writing.as_json, writing.output, loaded, node_costs=costs)


def _changes(start: Any, k: int, gone: list[int], base: int) -> str:
    import numpy as np

    before = set(range(k) if start is None else np.unique(start[start >= 0]).tolist())
    now = set(range(k)) - set(gone)
    changes = {"lost": sorted(before - now), "new": sorted(now - before)}
    return "".join(
        f"; {what}: {', '.join(str(node + base) for node in nodes)}"
        for what, nodes in changes.items()
        if nodes
    )
