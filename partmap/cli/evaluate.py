"""``partmap evaluate``."""

import time
from dataclasses import replace
from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import Base, Reading
from partmap.cli.modelling import Modelling, node_rows
from partmap.cli.options import option
from partmap.cli.printing import number, quality, report
from partmap.cli.target import Target
from partmap.errors import InputError


def command(
    graph: o.GraphFiles,
    assignment: o.AssignmentFile,
    target: Target,
    *,
    k: Annotated[
        int | None, option("The number of blocks, if you describe no machine.", "-k", metavar="K")
    ] = None,
    imbalance: o.Imbalances = "0.03",
    target_weights: Annotated[
        str | None, option("The share of the weight for each block, such as 1,1,2.", metavar="LIST")
    ] = None,
    balance: o.Balance = "weight",
    stepping: o.Stepping,
    modelling: Modelling,
    bfs_roots: Annotated[
        int | None, option("Model the traffic of this many breadth-first searches.", metavar="N")
    ] = None,
    decomposition: Annotated[
        str, option("How those searches spread the edges over PEs: 1d or 2d.", metavar="NAME")
    ] = "1d",
    seed: o.Seed = 0,
    base: Base = 0,
    as_json: o.Json = False,
    reading: Reading,
) -> None:
    """Score any partition or mapping, and predict its step time.

    Example: partmap evaluate mesh.graph mesh.map --hierarchy 4:8:6

    With a model from `partmap fit`, it predicts each node's cost instead.
    """
    machine, loaded = target.optional(), reading.read(graph)
    if modelling != Modelling():
        is_plain = (imbalance, balance, stepping) == ("0.03", "weight", o.Stepping())
        if modelling.model is None or machine or k or target_weights or bfs_roots or not is_plain:
            raise InputError(
                "a cost model needs --model, and takes the place of a machine, of -k, and of the "
                "flags for balance and for a step"
            )
        return _predict(loaded, assignment, modelling, base, as_json)
    blocks = pm.read_assignment(assignment, loaded, k=machine.num_pes if machine else k, base=base)
    shares, started = o.listed(target_weights, "--target-weights", float), time.perf_counter()
    bound = o.imbalances(imbalance)
    options = {"target_weights": shares, "balance": balance, "step": stepping.step()}
    result = pm.evaluate(loaded, blocks, machine, k=k, imbalance=bound, **options)
    result = replace(result, seconds=time.perf_counter() - started)
    rows = quality(result, machine, bound)
    more: dict[str, Any] = {}
    if bfs_roots is not None:
        if machine is None:
            raise InputError("--bfs-roots counts messages by level, so it needs a machine")
        traffic = pm.bfs_traffic(
            loaded, blocks, machine, roots=bfs_roots, decomposition=decomposition, seed=seed
        )
        more["bfs_traffic"] = vars(traffic)
        rows["model: messages"] = " : ".join(map(number, traffic.raw)) + " a search"
        rows["model: grouped"] = " : ".join(map(number, traffic.grouped))
    report(result, rows, as_json, None, loaded, **more)


def _predict(graph: "pm.Graph", path: str, modelling: Modelling, base: int, as_json: bool) -> None:
    model = modelling.build()
    blocks = pm.read_assignment(path, graph, k=model.num_nodes, base=base)
    result = pm.predict(graph, blocks, model, **modelling.arguments(graph, model))
    rows = {
        "predicted cost": number(result.tpc),
        "computation": f"{number(result.pcc)} on the slowest node",
        **node_rows(result, model, base),
        "cut": number(result.cut),
    }
    report(result, rows, as_json, None, graph, node_costs=result.node_costs.tolist())
