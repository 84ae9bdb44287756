"""``partmap fit``."""

import json
from typing import Annotated

import partmap as pm
from partmap.cli import options as o
from partmap.cli.files import check_files
from partmap.cli.options import argument, option
from partmap.cli.printing import show


def command(
    measurements: Annotated[str, argument("A table of node type, features, seconds.", "CSV")],
    degree: Annotated[int, option("Of each node type's polynomial.", metavar="N")] = 1,
    comm_degree: Annotated[int, option("Of that for `communication` rows.", metavar="N")] = 1,
    output: Annotated[
        str | None, option("Save the model.", "-o", "--output", metavar="FILE")
    ] = None,
    as_json: o.Json = False,
) -> None:
    """Fit a cost model to measurements."""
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
