"""``partmap fit``."""

import json
from typing import Annotated, Any

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import check_files
from partmap.cli.options import argument, option
from partmap.cli.printing import show


def command(
    measurements: Annotated[
        str,
        argument("A table whose rows have a node type, features and the seconds measured.", "CSV"),
    ],
    degree: Annotated[int, option("The degree of each node type's polynomial.", metavar="N")] = 1,
    comm_degree: Annotated[
        int,
        option("The degree of the polynomial for the rows of type `communication`.", metavar="N"),
    ] = 1,
    output: Annotated[
        str | None, option("Save the model.", "-o", "--output", metavar="FILE")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Fit a cost model to measurements, for `partmap enhance`.

    Example: partmap fit times.csv -o model.json
    """
    check_files([output], [measurements])
    model = pm.fit(measurements, degree, communication_degree=comm_degree)
    if output is not None:
        pm.write_model(output, model)
    named = dict(zip(model.type_names, model.formulas, strict=True))
    terms = {name: _terms(formula, model.feature_names) for name, formula in named.items()}
    if "communication" in model.r_squared:
        terms["communication"] = _terms(model.communication, model.edge_feature_names)
    if as_json:
        fitted = {"r_squared": model.r_squared, "features": model.feature_names}
        print(json.dumps(fitted | {"coefficients": terms}))
    else:
        rows = {
            name: f"{_sum(own)}; R² = {model.r_squared[name]:.4f}" for name, own in terms.items()
        }
        rows.setdefault("communication", "not measured; give `partmap enhance` a --comm-cost")
        show(rows, to_stderr=output == "-")


def _terms(polynomial: Any, names: tuple[str, ...]) -> dict[str, float]:
    """The coefficient of each product of features. That of the constant is under "1"."""
    names = names or tuple(f"x{i + 1}" for i in range(polynomial.exponents.shape[1]))
    terms = {}
    for powers, coefficient in zip(polynomial.exponents, polynomial.coefficients, strict=True):
        used = [(name, power) for name, power in zip(names, powers, strict=True) if power]
        product = " * ".join(name + f"^{power}" * bool(power > 1) for name, power in used)
        terms[product or "1"] = float(coefficient)
    return terms


def _sum(terms: dict[str, float]) -> str:
    parts = [
        f"{value:.4g}" + f" * {name}" * (name != "1") for name, value in terms.items() if value
    ]
    return " + ".join(parts) or "0"
