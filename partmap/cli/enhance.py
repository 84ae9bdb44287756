"""``partmap enhance``."""

from dataclasses import replace
from typing import Annotated

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import Reading, Writing
from partmap.cli.options import option
from partmap.cli.printing import number, progress_bar, report
from partmap.errors import InputError


def command(
    graph: o.GraphFile,
    *,
    speeds: Annotated[
        str | None,
        option("The speed of each node; 2*4 stands for four nodes of speed 2.", metavar="LIST"),
    ] = None,
    comm_cost: Annotated[
        float | None, option("The cost of a unit of cut. Default: the model's, or 0.", metavar="C")
    ] = None,
    model: Annotated[str | None, option("A model from `partmap fit`.", metavar="FILE")] = None,
    nodes: Annotated[
        str | None,
        option("The type of each node in that model, such as fast*4,slow*4.", metavar="LIST"),
    ] = None,
    features: Annotated[
        str | None,
        option("A table with the features of each vertex. Default: its weights.", metavar="FILE"),
    ] = None,
    edge_features: Annotated[
        str | None,
        option("A table with the two ends and the features of each edge.", metavar="FILE"),
    ] = None,
    own_edges: Annotated[
        bool, option("Let each node pay for its own cut edges.", "--own-edges")
    ] = False,
    initial: Annotated[str | None, option("The partition to start from.", metavar="FILE")] = None,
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
    writing.check([graph, model, features, edge_features, initial, *reading.files])
    costs = _model(
        model, o.listed(nodes, "--nodes", str), o.listed(speeds, "--speeds", float), comm_cost
    )
    loaded = reading.read(graph)
    start = rows = edge_rows = None
    if initial is not None:
        start = pm.read_assignment(initial, loaded, k=costs.num_nodes, base=writing.base)
    if features is not None:
        rows = pm.read_features(features, loaded, costs.feature_names)
    if edge_features is not None:
        edge_rows = pm.read_edge_features(edge_features, loaded, costs.edge_feature_names)
    with progress_bar("enhancing") as progress:
        result = pm.enhance(
            loaded,
            costs,
            start,
            seed,
            features=rows,
            edge_features=edge_rows,
            own_edges=own_edges,
            method=method,
            backend=backend,
            seeds=seeds,
            max_moves=max_moves,
            move_cost=move_cost,
            threads=threads,
            progress=progress,
        )
    writing.write(result.assignment, loaded)
    summary = {
        "nodes": f"{result.num_blocks:,}",
        "predicted cost": f"{number(result.tpc)}, from {number(result.initial_tpc)}",
        "computation": f"{number(result.pcc)} on the slowest node",
        "cut": number(result.cut),
        "moved": f"{result.moved:,} vertices, to gain {number(result.gain)}",
    }
    report(result, summary, writing.as_json, writing.output, loaded)


def _model(
    path: str | None, nodes: list[str] | None, speeds: list[float] | None, price: float | None
) -> "pm.CostModel":
    if path is None:
        if speeds is None or nodes is not None:
            raise InputError("give --speeds, or --model with --nodes")
        return pm.CostModel.linear(speeds, price or 0.0)
    model = pm.read_model(path)
    if nodes is not None or speeds is not None:
        own = [model.type_names[kind] for kind in model.nodes]
        model = model.on(
            nodes or (own[:1] * len(speeds or []) if len(set(own)) == 1 else own), speeds
        )
    if price is None:
        return model
    return replace(
        model, communication=pm.CostModel.linear([1], price).communication, edge_feature_names=()
    )
