"""The flags that give a cost model and its features."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import partmap as pm
from partmap.cli.options import listed, option
from partmap.cli.printing import number
from partmap.errors import InputError

_LISTED = 32  # nodes, beyond which a summary has only the slowest


@dataclass
class Modelling:
    model: Annotated[str | None, option("A model from `partmap fit`.", metavar="FILE")] = None
    nodes: Annotated[
        str | None,
        option("The type of each node in that model, such as fast*4,slow*4.", metavar="LIST"),
    ] = None
    comm_cost: Annotated[
        float | None, option("The cost of a unit of cut. Default: the model's, or 0.", metavar="C")
    ] = None
    features: Annotated[
        str | None,
        option("A table with the features of each vertex. Default: its weights.", metavar="FILE"),
    ] = None
    edge_features: Annotated[
        str | None,
        option("A table with the two ends and the features of each edge.", metavar="FILE"),
    ] = None
    own_edges: Annotated[
        bool, option("Let each node pay for its own cut edges.", "--own-edges")
    ] = False

    @property
    def files(self) -> list[str | None]:
        return [self.model, self.features, self.edge_features]

    def build(self, speeds: list[float] | None = None) -> "pm.CostModel":
        nodes = listed(self.nodes, "--nodes", str)
        if self.model is None:
            if speeds is None or nodes is not None:
                raise InputError("give --speeds, or --model with --nodes")
            return pm.CostModel.linear(speeds, self.comm_cost or 0.0)
        model = pm.read_model(self.model)
        types = model.type_names
        if nodes is None and len(types) > 1 and model.nodes.tolist() == list(range(len(types))):
            raise InputError(
                f"{self.model} has {len(types)} types of node, so say which nodes there are, as in "
                f"--nodes '{','.join(f'{name}*2' for name in types)}'"
            )
        if nodes is not None or speeds is not None:
            own = [types[kind] for kind in model.nodes]
            alike = own[:1] * len(speeds or []) if len(set(own)) == 1 else own
            model = model.on(nodes or alike, speeds)
        if self.comm_cost is None:
            return model
        plain = pm.CostModel.linear([1], self.comm_cost).communication
        return replace(model, communication=plain, edge_feature_names=())

    def arguments(self, graph: "pm.Graph", model: "pm.CostModel") -> dict[str, Any]:
        """The keywords of `predict` and `enhance`."""
        from partmap.errors import warn

        given: dict[str, Any] = {"own_edges": self.own_edges}
        if self.features is not None:
            given["features"] = pm.read_features(self.features, graph, model.feature_names)
        elif len(names := model.feature_names) > 1:
            warn(
                f"the graph's weights have no names, and are taken as {', '.join(names)}, in that "
                "order; --features takes the columns of a table by name"
            )
        if (path := self.edge_features) is not None:
            given["edge_features"] = pm.read_edge_features(path, graph, model.edge_feature_names)
        return given


def node_rows(result: "pm.Prediction", model: "pm.CostModel", base: int) -> dict[str, str]:
    """The summary's row for each node."""
    import numpy as np

    sizes, costs = np.bincount(result.assignment, minlength=model.num_nodes), result.node_costs
    rows = {}
    for node in np.sort(np.argsort(-costs, kind="stable")[:_LISTED]).tolist():
        kind = f"{model.type_names[model.nodes[node]]}, " if model.type_names else ""
        cost = number(float(costs[node]))
        rows[f"node {node + base}"] = f"{cost} ({kind}{sizes[node]:,} vertices)"
    if len(costs) > _LISTED:
        rows["other nodes"] = f"{len(costs) - _LISTED:,}, down to {number(float(costs.min()))}"
    return rows
