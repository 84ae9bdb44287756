"""Mapping onto meshes and tori."""

from common import main, parser_for, read, sweep
from tables import geomean

import partmap as pm

# The communication cost and the imbalance that Gürsoy and Atun report.
PAPER = {
    ("3elt", "4x4"): (1110, 0.0045),
    ("3elt", "4x8"): (1660, 0.0147),
    ("airfoil1", "4x4"): (1040, 0.0057),
    ("airfoil1", "4x8"): (1560, 0.0082),
    ("crack", "4x4"): (1510, 0.0021),
    ("crack", "4x8"): (2370, 0.0042),
}


def som(arguments):
    """The hop-weighted cut of self-organizing maps relative to the paper's, over three seeds."""
    graphs = read(arguments, {name for name, _ in PAPER})
    pm.map_graph(graphs["3elt"], pm.Machine.mesh("4x4"), method="som")
    for refine in True, False:
        for multilevel in True, False:
            settings = {"method": "som", "refine": refine, "options": {"multilevel": multilevel}}
            runs = [
                (
                    pm.map_graph(
                        graphs[name], pm.Machine.mesh(shape), None, slack, seed=seed, **settings
                    ),
                    cost,
                )
                for (name, shape), (cost, slack) in PAPER.items()
                for seed in range(3)
            ]
            row = {
                "form": "multilevel" if multilevel else "plain",
                "refined": "yes" if refine else "no",
            }
            row["cost"] = geomean(run.cost / 2 / cost for run, cost in runs)
            row["worst cost"] = max(run.cost / 2 / cost for run, cost in runs)
            row["seconds"] = geomean(run.seconds for run, _ in runs)
            row["slowest"] = max(run.seconds for run, _ in runs)
            yield row | {"unbalanced": sum(not run.balanced for run, _ in runs)}


def placement(arguments):
    """The benchmark set on a 4x8 mesh and a 4x4x4 torus, relative to Scotch's own mapping."""
    entrants = ["fast", "eco", "som", "scotch-mapping:quality"]
    yield from sweep(arguments, read(arguments), ["mesh:4x8", "torus:4x4x4"], entrants)


if __name__ == "__main__":
    main(parser_for(__doc__), som, placement)
