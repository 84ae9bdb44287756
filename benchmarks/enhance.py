"""The in-vitro experiment of the ENHANCE paper, against METIS told the speeds."""

import itertools
import warnings

import numpy as np
from common import main, parser_for, read
from families import roads

import partmap as pm

GRAPHS = "t60k", "wing", "PGPgiantcompo", "astro-ph"
PARTS = 2, 8, 32, 128, 512
COMMUNICATION = 0.01


def speeds_for(k, heterogeneity):
    return np.resize(np.linspace(1, 2, heterogeneity), k)


def metis(graph, k, imbalance=0.03, targets=None):
    with warnings.catch_warnings(action="ignore", category=pm.BalanceWarning):
        return pm.partition(graph, k, "metis", imbalance, targets, repair=False)


def told_speeds(graph, model, targets, **features):
    runs = (metis(graph, len(targets), slack, targets) for slack in (0.001, 0.03))
    return min(pm.predict(graph, run.assignment, model, **features).tpc for run in runs)


def compare(graph, k, heterogeneity):
    speeds = speeds_for(k, heterogeneity)
    model = pm.CostModel.linear(speeds, COMMUNICATION)
    baseline, equal = told_speeds(graph, model, speeds), metis(graph, k).assignment
    costs = {
        "own start": pm.enhance(graph, model).tpc,
        "from equal targets": pm.enhance(graph, model, equal).tpc,
        "paper's method": pm.enhance(graph, model, equal, method="paper").tpc,
        "METIS, equal targets": pm.predict(graph, equal, model).tpc,
    }
    return {name: cost / baseline for name, cost in costs.items()}


def in_vitro(arguments):
    """TPC relative to METIS told the speeds; 2, 8, … 512 parts; heterogeneity 1, 4 and 16."""
    graphs = read(arguments, GRAPHS) | {"roads": roads(10**6)}
    for (name, graph), k, speeds in itertools.product(graphs.items(), PARTS, (1, 4, 16)):
        yield {"graph": name, "blocks": k, "speeds": speeds, "ratios": compare(graph, k, speeds)}


def quadratic(arguments):
    """A cost x + y²/ȳ in two features, on 8 and 64 nodes, relative to the better METIS."""
    rng = np.random.default_rng(0)
    for name, graph in read(arguments, GRAPHS).items():
        n, row = graph.num_vertices, {"graph": name}
        # The second feature is high in some regions, as traffic is.
        busy = rng.choice([1, 1, 1, 6], 40)[metis(graph, 40).assignment]
        features = np.column_stack([rng.integers(1, 5, n), busy])
        for k in 8, 64:
            speeds, terms = speeds_for(k, 4), {(1, 0): 1, (0, 2): k / busy.sum()}
            model = pm.CostModel.polynomial(terms, COMMUNICATION, speeds=speeds)
            best = min(
                told_speeds(graph.replace(vertex_weights=column), model, speeds, features=features)
                for column in features.T
            )
            row[f"{k} nodes"] = pm.enhance(graph, model, features=features).tpc / best
        yield row


def speed(_):
    """One seed on the million-vertex graph with 256 parts, medians of three."""
    graph, speeds = roads(10**6), speeds_for(256, 4)
    model, rows = pm.CostModel.linear(speeds, COMMUNICATION), []
    for _ in range(4):
        call = metis(graph, 256, 0.03, speeds).timings["backend"]
        ours = pm.enhance(graph, model, seeds=1, threads=1).seconds
        rows.append((call, ours, ours / call))
    yield dict(zip(("METIS, s", "enhance, s", "ratio"), np.median(rows[1:], axis=0), strict=True))


if __name__ == "__main__":
    main(parser_for(__doc__), in_vitro, quadratic, speed)
