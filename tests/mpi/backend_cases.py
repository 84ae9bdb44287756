"""What every distributed backend is put through."""

from pathlib import Path

import numpy as np
from spread_cases import checked, rows_of, shared_error
from support import cut, edges, relabelled, run, write

import partmap as pm

LOW_LIMITS = """
from partmap.tuning import presets
presets.GATHERED, presets.COARSE_EDGES = 0, (500, 4000)
from partmap.scheduler import workers
workers.shutdown = lambda: None  # starting them anew would take most of the time
"""
RNG, TREE = np.random.default_rng(0), pm.Machine.hierarchy("2:2:3", "1:10:100")
MESH = relabelled(pm.generate.delaunay(6000, dimensions=3))
SMALL = relabelled(pm.generate.delaunay(2000))
PAIRS = list(edges(SMALL))


def weighted(loads, ties=None):
    return pm.Graph.from_edges(PAIRS, vertex_weights=loads, edge_weights=ties)


# A graph, a machine and an imbalance.
GOOD = {
    "mesh": (MESH, TREE, 0.03),
    "exact": (SMALL, pm.Machine.tree([[2, 3], [4]]), 0),
    "tight": (relabelled(pm.generate.delaunay(32_000)), pm.Machine.hierarchy("8:4"), 0),
    "loose": (SMALL, TREE, 50),
    "speeds": (
        weighted(RNG.integers(0, 9, 2000), RNG.integers(0, 9, len(PAIRS))),
        pm.Machine.hierarchy("2:3", speeds=[1, 2, 1, 1, 3, 1]),
        0.01,
    ),
    "fractions": (
        weighted(RNG.random(2000), RNG.random(len(PAIRS))),
        pm.Machine.torus("2x3"),
        0.03,
    ),
    "huge": (
        weighted(RNG.integers(1, 10**18, 2000), RNG.integers(1, 10**17, len(PAIRS))),
        TREE,
        0.03,
    ),
    "weightless": (weighted(np.zeros(2000)), TREE, 0.03),
    "star": (
        pm.Graph.from_edges([(0, v) for v in range(1, 2000)]),
        pm.Machine.hierarchy("2:2"),
        0.03,
    ),
    "no edges": (pm.Graph.from_edges([], num_vertices=2000), pm.Machine.hierarchy("3"), 0.03),
    "one PE": (SMALL, pm.Machine.hierarchy("1"), 0.03),
}


# These are too small, or too uneven, for the libraries to get right by themselves.
TINY = {
    "as many PEs": (pm.generate.grid([3, 4]), TREE, 0.03),
    "more PEs": (pm.generate.grid([5]), TREE, 0.03),
    "few vertices": (pm.generate.grid([2, 7]), TREE, 0.03),
    "one edge": (pm.Graph.from_edges([(0, 1)], num_vertices=30), TREE, 0.03),
    "lumps": (weighted(np.where(np.arange(2000) < 12, 5000, 1)), TREE, 0.001),
}


def cases_for(graphs, **options):
    """Of three ranks, the middle one has no vertices."""
    return {
        name: rows_of(
            graph,
            [graph.num_vertices * 3 // 7] * 2,
            machine=machine,
            imbalance=imbalance,
            **options,
        )
        for name, (graph, machine, imbalance) in graphs.items()
    }


def plain_cases(backend):
    return cases_for(GOOD | TINY, backend=backend) | {
        "one holds all": rows_of(MESH, [0, 0], machine=TREE, backend=backend),
        "single vertices": rows_of(MESH, [1, 2], machine=TREE, backend=backend),
        "again": cases_for({"": GOOD["mesh"]}, backend=backend)[""],
        "nothing": [{"xadj": [0], "adjncy": [], "backend": backend}] * 3,
    }


def check_plain(found, backend):
    graphs = GOOD | TINY
    if backend == "parhip":
        kind, message = shared_error(found["speeds"])
        assert kind is pm.errors.CapabilityError and "unequal speeds" in message
        del graphs["speeds"]
        for name in "few vertices", "one edge":
            kind, message = shared_error(found[name])
            assert kind is pm.errors.CapabilityError and "vertices a block" in message
            del graphs[name]
    for name, (graph, machine, imbalance) in graphs.items():
        checked(graph, machine, found[name], imbalance)
        for result, said in found[name]:
            assert [result.settings[key] for key in ("backend", "preset")] == [backend, None]
            assert len(said) == (name == "weightless"), name
    assert [result.num_vertices for result, _ in found["nothing"]] == [0, 0, 0]
    weighted = sorted(graphs.keys() & {"speeds", "fractions", "huge"})
    for name in "mesh", "one holds all", "single vertices", *weighted:
        graph, machine, imbalance = GOOD.get(name, GOOD["mesh"])
        pes = checked(graph, machine, found[name], imbalance)
        alone = pm.partition(graph, machine.num_pes, preset="fast", reproducible=True)
        assert cut(graph, pes) <= 2 * alone.cut, name  # lost edge weights or ids cost far more
    raw = np.concatenate([result.raw_assignment for result, _ in found["mesh"]])
    assert (raw == checked(MESH, TREE, found["mesh"])).mean() > 0.95
    assert (checked(MESH, TREE, found["again"]) == checked(MESH, TREE, found["mesh"])).all()


def using(backend, path):
    return f"import os; os.environ['PARTMAP_{backend.upper()}'] = {str(path)!r}"


def compiled(name, code):
    run("gcc", "-shared", "-fPIC", write("stand_in.c", "#include <stdlib.h>\n" + code), "-o", name)
    return Path(name).resolve()


def foreign_libraries():
    """Stand-ins that bring an MPI of their own, of either family, and crash if they are called."""
    calls = "SCOTCH_numSizeof", "METIS_SetDefaultOptions", "ParHIPPartitionKWay"
    code = "int MPI_Comm_size() { return 0; }" + "".join(f"int {f}() {{ abort(); }}" for f in calls)
    return compiled("libmpich_kind.so", code), compiled(
        "libopen_kind.so", code + "char ompi_mpi_int;"
    )
