import math
import re
import sys
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import BACKENDS, ROOT, cut, edges, graphs, run, write

import partmap as pm
from partmap.io.features import read_coordinates
from partmap.kernels.methods import formulas

MESH = pm.generate.delaunay(3000)
SPEEDS = [1, 2, 1, 2, 4, 1]
LINEAR = pm.CostModel.linear(SPEEDS, 0.01)
FEATURES = np.column_stack([1 + 9 * MESH.coordinates[:, 0] ** 3, 1 + 5 * MESH.coordinates[:, 1]])
QUADRATIC = pm.CostModel.polynomial({(2, 0): 1e-3, (1, 1): 1e-4, (0, 1): 1}, 0.05, speeds=SPEEDS)
BOUND = 3000 / sum(SPEEDS)


@pytest.fixture(scope="module")
def equal():
    return pm.partition(MESH, 6).assignment


@pytest.mark.parametrize("own_edges", [False, True])
def test_predictions_match_plain_python(equal, own_edges):
    pairs = list(edges(MESH))
    ties = np.array([[1 + u % 3, v % 5] for u, v in pairs])
    model = pm.CostModel.polynomial(
        {(2, 0): 0.5, (0, 1): 3}, {(1, 1): 0.1, (0, 0): 2}, speeds=SPEEDS
    )
    result = pm.predict(
        MESH, equal, model, features=FEATURES, edge_features=ties, own_edges=own_edges
    )

    def talk(node=None):
        ends = [{equal[u], equal[v]} for u, v in pairs]
        x, y = ties[[len(e) == 2 and (node is None or node in e) for e in ends]].sum(axis=0)
        return 0.1 * x * y + 2

    totals = [FEATURES[equal == node].sum(axis=0) for node in range(6)]
    work = [(0.5 * x * x + 3 * y) / speed for (x, y), speed in zip(totals, SPEEDS, strict=True)]
    own = max(time + talk(node) for node, time in enumerate(work))
    assert result.pcc == pytest.approx(max(work))
    assert result.tpc == pytest.approx(own if own_edges else max(work) + talk())


@pytest.mark.parametrize("method", ["compact", "paper"])
@pytest.mark.parametrize("own_edges", [False, True])
def test_equal_parts_adapt_to_unequal_speeds(equal, method, own_edges):
    result = pm.enhance(MESH, LINEAR, equal, method=method, own_edges=own_edges)
    assert result.tpc < (1.04 if method == "compact" else 1.1) * BOUND
    assert result.cut == cut(MESH, result.assignment)
    assert result.moved == (result.assignment != equal).sum()
    assert result.gain == pytest.approx(
        pm.predict(MESH, equal, LINEAR, own_edges=own_edges).tpc - result.tpc
    )


@pytest.mark.parametrize("backend", BACKENDS)
def test_any_backend_starts_knowing_the_speeds(backend):
    result = pm.enhance(MESH, LINEAR, backend=backend, seeds=1)
    assert result.tpc <= result.initial_tpc < 1.15 * BOUND


def test_borders_stay_compact(equal):
    result = pm.enhance(MESH, pm.CostModel.linear(SPEEDS, 0), equal)
    assert result.pcc == pytest.approx(BOUND, rel=0.005)
    assert result.cut < 1.2 * cut(MESH, equal)
    network = nx.Graph(list(edges(MESH)))
    pieces = [
        nx.number_connected_components(network.subgraph(np.flatnonzero(result.assignment == i)))
        for i in range(6)
    ]
    assert sum(pieces) <= 8


def test_a_quadratic_model_beats_balancing_either_feature():
    result = pm.enhance(MESH, QUADRATIC, features=FEATURES)
    for column in FEATURES.T:
        alone = pm.partition(
            MESH.replace(vertex_weights=column), 6, imbalance=0.001, target_weights=SPEEDS
        )
        assert result.tpc < pm.predict(MESH, alone.assignment, QUADRATIC, features=FEATURES).tpc
    assert result.imbalance < 0.02


@given(graphs(25), st.data())
def test_never_worse_and_never_past_the_limit(graph, data):
    n = graph.num_vertices
    initial = data.draw(st.lists(st.integers(0, 2), min_size=n, max_size=n))
    terms = data.draw(st.sampled_from([{(1,): 1}, {(2,): 1, (0,): 3}, {(0,): 0}]))
    model = pm.CostModel.polynomial(terms, data.draw(st.sampled_from([0, 0.5])), speeds=[1, 2, 5])
    limit, price = data.draw(st.sampled_from([None, 0, 3])), data.draw(st.sampled_from([0, 0.3]))
    own = data.draw(st.booleans())
    result = pm.enhance(
        graph, model, initial, seeds=1, max_moves=limit, move_cost=price, own_edges=own
    )
    assert result.tpc + price * result.moved <= pm.predict(graph, initial, model, own_edges=own).tpc
    assert limit is None or result.moved <= limit


def test_more_moves_buy_more_gain(equal):
    few, many = (pm.enhance(MESH, LINEAR, equal, max_moves=limit) for limit in (60, 600))
    assert few.moved <= 60 < many.moved <= 600
    assert 15 < few.gain < many.gain  # three slow nodes shed 20 vertices each at best
    assert pm.enhance(MESH, LINEAR, equal, move_cost=10).moved == 0


def test_functions_give_the_same_passes_compiled_or_not(equal):
    def compilable(x):
        return x[0] * x[0] + 3 * x[0]

    def stubborn(x):
        return float(Fraction(x[0]) ** 2 + 3 * Fraction(x[0]))

    models = [
        pm.CostModel.function(f, lambda x: 2 * x[0], speeds=SPEEDS) for f in (compilable, stubborn)
    ]
    models.append(pm.CostModel.polynomial({(2,): 1, (1,): 3}, 2, speeds=SPEEDS))
    results = [pm.enhance(MESH, model, equal, method="paper") for model in models]
    assert results[0].tpc == results[1].tpc == results[2].tpc < 0.7 * results[0].initial_tpc
    native = formulas.pack([compilable, stubborn], 1)[1]
    assert [hasattr(function, "owner") for function in native] == [True, False]


@pytest.mark.parametrize("method", ["compact", "paper"])
def test_counting_distinct_road_types(method):
    graph = pm.generate.grid([10, 10])
    types = np.column_stack([np.ones(100), np.arange(100) // 50])
    model = pm.CostModel.function(
        lambda x: x[0] + 30 * x[1],
        0.01,
        speeds=[1, 1],
        aggregate=lambda rows: [len(rows), len(set(rows[:, 1]))],
    )
    result = pm.enhance(graph, model, np.arange(100) >= 51, features=types, method=method)
    assert result.initial_tpc == pytest.approx(111.11)
    parts = [types[result.assignment == i, 1] for i in (0, 1)]
    slowest = max(len(part) + 30 * len(set(part)) for part in parts)
    assert result.tpc == pytest.approx(slowest + 0.01 * cut(graph, result.assignment))
    assert result.tpc < 111
    assert method == "paper" or result.tpc == pytest.approx(80.1)


@pytest.mark.parametrize("features", [None, FEATURES])
def test_an_empty_part_receives_work(features):
    model = LINEAR if features is None else QUADRATIC
    result = pm.enhance(MESH, model, np.zeros(3000, int), features=features)
    assert result.imbalance < 0.03
    assert pm.enhance(MESH, model, np.zeros(3000, int), features=features, max_moves=100).moved > 80


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pm.CostModel.linear([1, 0]), r"speeds\[1\] is zero"),
        (lambda: pm.enhance(MESH, LINEAR, [0, 1]), "initial has 2 entries"),
        (lambda: pm.enhance(MESH, QUADRATIC), "takes 2 vertex features, but each vertex has 1"),
        (
            lambda: pm.enhance(MESH, pm.CostModel.function([lambda x: x[1]] * 2)),
            "failed on 1 features",
        ),
        (lambda: pm.enhance(MESH, pm.CostModel.function([lambda x: math.nan] * 2)), "returned NaN"),
        (
            lambda: pm.enhance(MESH, pm.CostModel.polynomial([{(1,): -1}] * 2)),
            r"returned -1501\.5",
        ),
        (lambda: pm.enhance(MESH, LINEAR, max_moves=3), "needs an initial partition"),
    ],
)
def test_bad_models_and_starts(call, message):
    with pytest.raises(pm.InputError, match=message):
        call()


def test_a_cost_that_turns_bad_during_the_passes():
    model = pm.CostModel.function(lambda x: -1.0 if x[0] == 7 else x[0], speeds=[1, 1])
    with pytest.raises(pm.InputError, match=r"returned -1.0 for the features \[7.0\]"):
        pm.enhance(pm.generate.grid([12]), model, [0] * 9 + [1] * 3, method="paper")


def measurements():
    rows = ["node_type,agents,lanes,bytes,seconds"]
    for x, y in np.random.default_rng(0).integers(1, 10**5, (20, 2)).tolist():
        rows += [f"fast,{x},{y},,{1e-9 * x * x + 2e-5 * y}", f"slow,{x},{y},,{3e-4 * x + 1}"]
        rows += [f"communication,,,{x},{1e-6 * x + 0.5}"]
    return "\n".join(rows)


def test_fitting_recovers_the_model_and_saves_it():
    model = pm.fit(write("m.csv", measurements()), 2)
    assert model.r_squared == pytest.approx({"fast": 1, "slow": 1, "communication": 1})
    assert pm.fit("m.csv").r_squared["fast"] < 0.99
    pm.write_model("model.json", model.on(["slow", "fast"]))
    saved = pm.read_model("model.json")
    result = pm.predict(pm.generate.grid([2]), [0, 1], saved, features=[[1e3, 5], [2e4, 1e4]])
    assert [*result.node_costs, result.tpc] == pytest.approx([1.3, 0.6, 1.800001], rel=1e-6)
    assert (saved.feature_names, saved.edge_feature_names) == (("agents", "lanes"), ("bytes",))


def test_too_few_measurements():
    with pytest.raises(pm.InputError, match="cpu has 2 measurements, but degree 2 in 1 features"):
        pm.fit(write("m.csv", "type,x,seconds\ncpu,1,2\ncpu,2,3\n"), 2)


def jammed(x):
    heat = 20 * np.exp(-((MESH.coordinates - x) ** 2).sum(axis=1) / 0.02)
    return MESH.replace(vertex_weights=1 + heat.astype(int), vertex_sizes=np.ones(3000, int))


@pytest.mark.parametrize("price", [0.02, 0.3, 2])
def test_a_price_on_moves_is_not_beaten_by_rebalancing_or_by_ignoring_it(price):
    speeds, graph = [3, 3, 1.5, 1.5, 1, 1], jammed(0.7)
    model, same = pm.CostModel.linear(speeds, 1.5), {"target_weights": speeds, "threads": 1}
    old = pm.partition(jammed(0.2), 6, **same).assignment
    rivals = [old, pm.enhance(graph, model, old).assignment] + [
        pm.partition(graph, 6, initial=old, migration=own, imbalance=slack, **same).assignment
        for own in (0.1, price / 1.5)
        for slack in (0.005, 0.1)
    ]
    totals = [pm.predict(graph, new, model).tpc + price * (new != old).sum() for new in rivals]
    result = pm.enhance(graph, model, old, move_cost=price)
    assert result.moved == (result.assignment != old).sum()
    assert result.tpc + price * result.moved <= 1.02 * min(totals)


@pytest.mark.parametrize("terms", [{}, {"move_cost": 0.05}, {"max_moves": 1500}], ids=str)
def test_nodes_may_be_lost_and_new_and_vertices_new(terms):
    old = pm.partition(MESH, 5).assignment
    old[:20] = -1
    for speeds, lost in ([1] * 4, []), ([1] * 7, []), ([1, 1, 1, 1, 1, 2], [1]):
        model = pm.CostModel.linear(speeds, 0.05)
        result = pm.enhance(MESH, model, old, lost=lost, **terms)
        sizes = np.bincount(result.assignment, minlength=len(speeds))
        assert result.node_costs.tolist() == (sizes / speeds).tolist() and not sizes[lost].any()
        assert result.pcc < 1.05 * 3000 / np.delete(speeds, lost).sum()
        assert result.moved == (result.assignment != old)[20:].sum() <= (1500 if terms else 3000)
    with pytest.raises(pm.InputError, match="vertices are on nodes that are lost"):
        pm.enhance(MESH, model, old, lost=[0], max_moves=10)


def test_columns_are_taken_by_their_names_in_every_table():
    pair = pm.generate.grid([2, 1])
    table = write("f.csv", "lanes,n (cars),n (vans)\n1,20,3\n2,30,4\n")
    names = ["n (vans)", "Lanes", "n (cars)"]
    assert pm.read_features(table, pair, names).tolist() == [[3, 1, 20], [4, 2, 30]]
    with pytest.raises(pm.InputError, match="columns 2 and 3 may both be 'n'"):
        pm.read_features(table, pair, ["n"])
    assert read_coordinates(write("c.csv", "y,x,h\n1,2,0\n3,4,5\n"), pair)[1].tolist() == [4, 3, 5]
    rows = "".join(f"a,{x},{y},{x + 10 * y}\n" for x in (1, 2) for y in (1, 3))
    model = pm.fit(write("t.csv", f"node_type,cost,lanes,seconds\n{rows}"))
    assert model.feature_names == ("cost", "lanes")
    found = pm.predict(pair, [0, 0], model, features={"Lanes": [1, 1], "cost": [2, 3]})
    assert found.tpc == pytest.approx(25)


def test_the_simulator_goes_from_its_files_to_a_lost_node():
    said = run("sh", ROOT / "examples" / "traffic_simulator.sh").stdout
    assert "2e-05 * vehicles + 1e-05 * lanes" in said and "; lost: 3" in said
    blocks, (_, lanes, vehicles) = (
        pm.read_assignment("night.part"),
        np.loadtxt("evening.csv", delimiter=",", skiprows=1).T,
    )
    work = np.where(blocks < 2, 2 * vehicles + lanes, 4 * vehicles + 3 * lanes) / 1e5
    shown = re.findall(r"^node \d +(\S+) \(", said, re.M)[-6:]
    assert list(map(float, shown)) == pytest.approx(np.bincount(blocks, work), rel=1e-4)
    assert 3 not in blocks
    words = ["-m", "partmap", "enhance", "roads.graph", "--model", "model.json"]
    assert "say which nodes there are" in run(sys.executable, *words, status=2).stderr
