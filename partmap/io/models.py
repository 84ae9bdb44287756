"""Our own cost model files."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from partmap.checks import id_array, share_array
from partmap.cost_model import CostModel, Formula, Polynomial
from partmap.errors import InputError
from partmap.io.text.output import write_document
from partmap.io.text.source import PathLike, Source

_KIND, _VERSION = "partmap-cost-model", 1


def write_model(path: PathLike, model: CostModel) -> None:
    """Save a linear, polynomial or fitted model as versioned JSON.

    Parameters
    ----------
    path : path
    model : CostModel
    """
    if not model.is_additive:
        raise InputError("a model with its own aggregation cannot be saved")
    names = model.type_names or [f"type{i}" for i in range(len(model.formulas))]
    content = {
        "features": model.feature_names,
        "edge_features": model.edge_feature_names,
        "node_types": dict(zip(names, map(_terms, model.formulas), strict=True)),
        "communication": _terms(model.communication),
        "nodes": model.nodes.tolist(),
        "speeds": model.speeds.tolist(),
        "r_squared": dict(model.r_squared),
    }
    write_document(path, _KIND, _VERSION, content)


def read_model(path: PathLike) -> CostModel:
    """Read a file from `write_model` or ``partmap fit``.

    Parameters
    ----------
    path : path

    Returns
    -------
    CostModel
    """
    with Source(path).reading(_KIND, _VERSION) as content:
        types = {name: _mapping(terms) for name, terms in content["node_types"].items()}
        model = CostModel.polynomial(list(types.values()), _mapping(content["communication"]))
        nodes = id_array(content["nodes"], "nodes", len(types)).astype("int64")
        return replace(
            model,
            nodes=nodes,
            speeds=share_array(content["speeds"], "speeds", max(1, len(nodes))),
            type_names=tuple(types),
            feature_names=tuple(map(str, content["features"])),
            edge_feature_names=tuple(map(str, content["edge_features"])),
            r_squared=dict(content["r_squared"]),
        )


def _terms(formula: Formula) -> dict[str, Any]:
    if not isinstance(formula, Polynomial):
        raise InputError("a model made of Python functions cannot be saved")
    return {"exponents": formula.exponents.tolist(), "coefficients": formula.coefficients.tolist()}


def _mapping(terms: dict[str, Any]) -> dict[tuple[int, ...], float]:
    mapping = dict(zip(map(tuple, terms["exponents"]), terms["coefficients"], strict=False))
    if not len(mapping) == len(terms["exponents"]) == len(terms["coefficients"]):
        raise InputError("a polynomial needs distinct exponents, and a coefficient for each")
    return mapping
