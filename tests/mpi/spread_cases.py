"""Run `pm.mpi.map_graph` under mpirun, and check it against the whole graph."""

import pickle
import sys
import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import support
from support import as_weighed

import partmap as pm

METRICS = (
    *("num_vertices", "num_edges", "num_blocks", "balanced", "imbalance", "cut", "cost", "loads"),
    *("level_cuts", "total_volume", "max_volume", "volume_cost", "pieces", "empty_blocks"),
    *("lightest_block", "step_time"),
)


def rows_of(graph, cuts, **options):
    """Each rank's arguments, where `cuts` are the first vertices of ranks 1 and up."""
    bounds, x = [0, *cuts, graph.num_vertices], graph.xadj
    return [
        {
            "xadj": x[a : b + 1] - x[a],
            "adjncy": graph.adjncy[x[a] : x[b]].copy(),
            "vertex_weights": graph.vertex_weights[a:b].copy(),
            "edge_weights": graph.edge_weights[x[a] : x[b]].copy(),
            **options,
        }
        for a, b in pairwise(bounds)
    ]


def outcomes(cases, setup="", **options):
    """For each case, each rank's result or error, and its warnings. One job runs them all."""
    Path("cases.pickle").write_bytes(pickle.dumps(cases))
    ranks = len(next(iter(cases.values())))
    paths = ":".join(str(support.ROOT / folder) for folder in ("tests", "tests/mpi"))
    code = f"import sys; sys.path += {paths!r}.split(':'); import spread_cases as s; s.serve()"
    support.mpirun(ranks, sys.executable, "-c", code, setup, **options)
    return pickle.loads(Path("outcomes.pickle").read_bytes())


def serve():
    from mpi4py import MPI

    world, found = MPI.COMM_WORLD, {}
    exec(sys.argv[1], {"pm": pm, "mapping": sys.modules[pm.mpi.map_graph.__module__]})
    for name, case in pickle.loads(Path("cases.pickle").read_bytes()).items():
        arguments = dict(case[world.rank])
        exec(arguments.pop("before", ""))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                outcome = pm.mpi.map_graph(world, **arguments)
            except pm.PartmapError as error:
                outcome = error
        found[name] = world.gather((outcome, [str(warning.message) for warning in caught]))
    if world.rank == 0:
        Path("outcomes.pickle").write_bytes(pickle.dumps(found))


def checked(graph, machine, outcome, imbalance=0.03):
    """The whole mapping, after checking each rank's metrics, the balance and that no PE idles."""
    results = [result for result, _ in outcome]
    assert all(isinstance(result, pm.Result) for result in results), results
    pes = np.concatenate([result.assignment for result in results])
    graph = as_weighed(graph)
    whole = pm.evaluate(graph, pes, machine, imbalance=imbalance)
    for result in results:
        for name in METRICS:
            own, expected = (np.array(getattr(r, name), float) for r in (result, whole))
            assert np.allclose(own, expected, rtol=1e-9, equal_nan=True), name
    assert np.isclose(float(results[0].cut), float(support.cut(graph, pes)))
    assert support.is_balanced(graph, pes, machine.speeds.tolist(), imbalance)
    assert len(set(pes.tolist())) == min(machine.num_pes, graph.num_vertices)
    assert (
        graph.vertex_weights.max() != 1
        or graph.num_vertices < 2 * machine.num_pes
        or whole.lightest_block >= 0.5
    )
    return pes


def shared_error(outcome):
    (error,) = {(type(error), str(error)) for error, _ in outcome}
    return error
