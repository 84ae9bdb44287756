import json
import sys
from itertools import chain

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from spread_cases import checked, outcomes, rows_of, shared_error
from support import graphs, relabelled, run

import partmap as pm
from partmap.kernels.distributed.rows import asymmetry, local_numbers

MESH, CUTS = relabelled(pm.generate.delaunay(600)), [250, 250]
RNG = np.random.default_rng(0)
UPPER = np.column_stack(np.triu(MESH.to_scipy().toarray()).nonzero())
WEIGHTED = pm.Graph.from_edges(
    UPPER, vertex_weights=RNG.random(600), edge_weights=RNG.integers(1, 9, len(UPPER))
)
UNEQUAL = pm.Machine.hierarchy("2:3", "1:10", speeds=[1, 2, 1, 1, 3, 1])
HEAVY_STEP = pm.Step(seconds=1)
NO_LIBRARY = """
pm.mpi.backends.library.libraries.find = lambda *_: None
pm.mpi.mapping.presets.GATHERED = 100
"""


def spoilt(**changes):
    """The mesh, with other arguments on rank 2."""
    case = rows_of(MESH, CUTS, machine="2:2")
    case[2] |= {name: new(case[2][name]) if callable(new) else new for name, new in changes.items()}
    return case


def with_first(value):
    return lambda array: np.append(value, array[1:])


def by_hand(*rows, **options):
    return [
        {"xadj": np.cumsum([0, *map(len, own)]), "adjncy": [*chain(*own)]} | options for own in rows
    ]


BAD = {
    "range": (spoilt(adjncy=with_first(2**40)), "rank 2: adjncy[0], a neighbour of vertex 250, is"),
    "one way": (by_hand([[1, 2]], [[0]], [[]]), "vertex 0 lists vertex 2, which does not list"),
    "other way": (by_hand([[1]], [[0]], [[0]]), "vertex 2 lists vertex 0, which does not list"),
    "two weights": (spoilt(edge_weights=with_first(7)), "and 250 has two weights, 1 and 7"),
    "negative": (spoilt(vertex_weights=with_first(-1)), "rank 2: vertex_weights[0] is -1"),
    "no weights": (spoilt(edge_weights=None), "rank 0 gives edge_weights, and rank 2 does not"),
    "offsets": (spoilt(xadj=lambda x: x[:-1]), "rank 2: xadj must run from 0"),
    "text": (spoilt(adjncy="abc"), "rank 2: adjncy must be real numbers"),
    "seed": (spoilt(seed=1), "rank 2: seed is 1, but 0 on rank 0"),
    "preset": (spoilt(preset="best"), "rank 2: unknown preset 'best'"),
    "backend": (spoilt(backend="metis"), "rank 2: unknown backend 'metis'; choose from ptscotch"),
    "no name": (spoilt(backend=["parhip"]), "rank 2: unknown backend ['parhip']"),
    "one backend": (spoilt(backend="parhip"), "rank 2: backend is parhip, but None on rank 0"),
    "speeds": (spoilt(machine=pm.Machine.hierarchy("2:2", speeds=[1, 1, 1, 2])), "2: machine is"),
    "misspelt": (spoilt(conected=True), "conected"),
    "objective": (spoilt(objective="time"), "rank 2: objective is time, but cut on rank 0"),
    "executor": (spoilt(executor="mpi"), "executor cannot apply to a collective call"),
    "fixed": (spoilt(fixed=[0]), "rank 2: fixed has 1 entr"),
    "torn group": (
        [rows | {"groups": [7], "fixed": [r]} for r, rows in enumerate(by_hand([[]], [[]], [[]]))],
        "vertices with the label 7 are in one group, but are fixed to",
    ),
    "no machine": (spoilt(machine=None), "rank 2: machine is None"),
}


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    """The good cases follow the bad on one communicator, which must have stayed usable."""
    two_nodes = "pm.mpi.team.Team.nodes = lambda team: np.array([0, 1, 0])"
    no_memory = "import partmap.mpi.gathering as g; g.available_memory = lambda: 1000"
    cases = {name: case for name, (case, _) in BAD.items()} | {
        "weighted": rows_of(WEIGHTED, CUTS, machine=UNEQUAL, seed=3),
        "ranks": rows_of(MESH, [0, 0]),
        "nothing": by_hand([], [], []),
        "loops": by_hand([[0, 1, 1]], [[0, 0, 2]], [[1, 2]]),
        "heavy": [
            rows | {"vertex_weights": [weight]}
            for rows, weight in zip(by_hand([[1]], [[0]], [[]]), [1, 1, 50], strict=True)
        ],
        "nodes": rows_of(pm.generate.grid([90]), [10, 20], before=two_nodes, imbalance=0),
        "round robin": [
            rows | {"fixed": np.full(len(rows["xadj"]) - 1, r), "imbalance": 2, "least": 0}
            for r, rows in enumerate(
                rows_of(pm.generate.grid([90]), [10, 80], step=HEAVY_STEP, before=two_nodes)
            )
        ],
        "large": rows_of(MESH, CUTS, machine="2:2", before=NO_LIBRARY),
        "missing": rows_of(MESH, CUTS, backend="parmetis"),
        "too large": rows_of(MESH, CUTS, before=no_memory),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("spread"))
        return outcomes(cases)


def test_bad_input_on_one_rank_is_one_error_on_all(found):
    for name, (_, text) in BAD.items():
        kind, message = shared_error(found[name])
        assert kind is pm.InputError and text in message, name


def test_a_small_graph_gets_the_mapping_of_one_process(found):
    pes = checked(WEIGHTED, UNEQUAL, found["weighted"])
    alone = pm.map_graph(WEIGHTED, UNEQUAL, "fast", seed=3, reproducible=True)
    assert pes.tolist() == alone.assignment.tolist()
    assert [len(result.assignment) for result, _ in found["weighted"]] == [250, 0, 350]
    assert not any(said for _, said in found["weighted"])


def test_odd_graphs(found):
    assert [result.num_vertices for result, _ in found["nothing"]] == [0, 0, 0]
    assert [(result.num_edges, result.cut) for result, _ in found["loops"]] == [(2, 3)] * 3
    assert all("not balanced" in said[0] and not r.balanced for r, said in found["heavy"])


def test_without_a_machine_the_pes_are_the_ranks_by_node(found):
    checked(MESH, pm.Machine.hierarchy([3]), found["ranks"])
    pes = np.concatenate([result.assignment for result, _ in found["nodes"]])
    assert pes[45] != 1  # the rank that is alone on its node takes an end of the path
    assert found["nodes"][0][0].cost == 2 * (1 + 10)


def test_the_figures_name_ranks_when_those_are_dealt_out_to_the_nodes(found):
    for result, _ in found["round robin"]:
        assert result.loads.tolist() == [10, 70, 10]
        assert result.step_parts.rank == 1 and "rank 1" in result.bottleneck


def test_without_a_backend_a_large_graph_is_gathered_if_it_fits(found):
    checked(MESH, pm.Machine.hierarchy("2:2"), found["large"])
    assert all("libptscotch-dev" in warning for _, (warning,) in found["large"])
    kind, message = shared_error(found["too large"])
    assert kind is pm.errors.CapabilityError and "libptscotch-dev" in message


def test_a_named_backend_must_be_installed(found):
    kind, message = shared_error(found["missing"])
    assert kind is pm.errors.CapabilityError and "ParMETIS was not found" in message


def test_one_rank():
    found = outcomes({"": rows_of(MESH, [], machine="2:2", before=NO_LIBRARY)})[""]
    checked(MESH, pm.Machine.hierarchy("2:2"), found)
    assert found[0][1] == []


def test_backends_says_why_ptscotch_is_missing(monkeypatch):
    monkeypatch.setenv("PARTMAP_PTSCOTCH", "nowhere.so")
    listed = json.loads(run(sys.executable, "-m", "partmap", "backends", "--json").stdout)
    assert "'nowhere.so', which is no file" in listed["ptscotch"]["missing"]
    assert listed["ptscotch"].keys() == listed["metis"].keys()


@given(graphs(), st.integers(0, 2**62))
def test_the_checksum_sees_any_lost_arc_whatever_the_ids(graph, first):
    xadj, heads = graph.xadj.copy(), graph.adjncy.astype(np.int64) + first
    assert asymmetry(first, xadj, heads, graph.edge_weights.copy()) == 0
    if len(heads):
        assert asymmetry(first, xadj.clip(0, len(heads) - 1), heads, None) != 0


@given(st.lists(st.integers(0, 2**63 - 1), unique=True), st.integers(0, 5))
def test_local_numbers_lead_back_to_the_ids(ids, own):
    ids = np.array(ids, np.int64)
    heads = np.concatenate([ids[::-1], ids, np.arange(100)])
    known, numbers = local_numbers(ids[:own], heads)
    assert known[numbers].tolist() == heads.tolist()
    assert known[: len(ids[:own])].tolist() == ids[:own].tolist()
    assert len(known) == len(set(heads.tolist()))
