"""``partmap fit``."""

import json
from typing import Annotated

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
    if as_json:
        print(json.dumps({"r_squared": model.r_squared, "features": model.feature_names}))
    else:
        rows = {name: f"R² = {value:.4f}" for name, value in model.r_squared.items()}
        rows.setdefault("communication", "not measured; give `partmap enhance` a --comm-cost")
        show(rows, to_stderr=output == "-")
