import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from soak import oracle
from support import cut, is_balanced

import partmap as pm
from partmap.graph.csr import Anchors
from partmap.multilevel.renaming import renamed

K, MESH = 16, pm.generate.delaunay(12_000, seed=3)
POINTS = MESH.coordinates / MESH.coordinates.max()
MACHINE = pm.Machine.hierarchy("4:4", "1:20")
SAME = {"preset": "fast", "reproducible": True}


def heated(x, y=0.5, radius=0.17):
    hot = ((POINTS - [x, y]) ** 2).sum(axis=1) < radius**2
    return MESH.replace(vertex_weights=np.where(hot, 8, 1))


BEFORE, AFTER = heated(0.4), heated(0.47)


@pytest.fixture(scope="module")
def old():
    return pm.partition(BEFORE, K, **SAME).assignment


def excess(graph, blocks, k):
    bound = int(1.03 * -(-graph.vertex_weights.sum() // k))
    return (np.bincount(blocks, graph.vertex_weights) - bound).clip(0).sum()


def test_a_higher_price_moves_less_and_the_highest_the_least(old):
    results = [
        pm.partition(AFTER, K, initial=old, migration=price, **SAME)
        for price in (0.001, 0.05, 1, 1e3, 1e300)
    ]
    fresh, least = pm.partition(AFTER, K, **SAME), excess(AFTER, old, K)
    for result in results:
        oracle.check_migration(result, AFTER, old.tolist())
        assert is_balanced(AFTER, result.assignment, K, 0.03)
        assert result.least_migration == least
    moved = [result.migration_volume for result in results]
    assert all(later <= 1.01 * earlier for earlier, later in itertools.pairwise(moved))
    assert results[0].cut < 1.05 * fresh.cut
    assert moved[-1] < 1.02 * least < moved[0] / 1.2
    assert cut(AFTER, results[-1].assignment) < 1.25 * fresh.cut
    assert results[-1].pieces < 2 * K


@pytest.mark.parametrize("price", [1e-6, 0.1, 100])
def test_a_good_start_with_nothing_changed_moves_nothing(old, price):
    result = pm.partition(BEFORE, K, initial=old, migration=price, **SAME)
    assert result.assignment.tolist() == old.tolist()
    assert (result.migration_volume, result.least_migration, len(result.transfers)) == (0, 0, 0)


@pytest.mark.parametrize("preset", ["fast", "eco"])
@pytest.mark.parametrize("seed", range(2))
def test_scattered_blocks_shed_only_their_excess_at_a_huge_price(preset, seed):
    mesh = pm.generate.delaunay(3000, seed=seed)
    old = np.random.default_rng(seed).integers(8, size=3000) if seed else np.arange(3000) % 8
    old[:80] = 0
    result = pm.partition(mesh, 8, preset=preset, initial=old, migration=1000, threads=1)
    assert is_balanced(mesh, result.assignment, 8, 0.03)
    assert 0 < (result.assignment != old).sum() <= 1.02 * excess(mesh, old, 8)


@settings(max_examples=6)
@given(st.sampled_from([8, 12, 16, 20, 32]), st.floats(0.3, 0.7), st.integers(0, 9))
def test_no_other_price_and_no_fresh_partition_is_much_better_at_a_price(old, k, x, seed):
    graph, prices = heated(x), (0.01, 0.1, 1, 10)
    found = [pm.partition(graph, k, initial=old, migration=p, seed=seed, **SAME) for p in prices]
    rivals = [own.assignment for own in (*found, pm.partition(graph, k, seed=seed, **SAME))]
    figures = [(cut(graph, new), graph.vertex_weights[new != old].sum()) for new in rivals]
    for price, (own_cut, own_data) in zip(prices, figures, strict=False):
        best = min(edges + price * data for edges, data in figures)
        assert own_cut + price * own_data <= 1.03 * best, price


@pytest.mark.parametrize("k", [K, K - 1, K + 4])
def test_a_limit_is_kept_and_a_wider_one_buys_a_lower_cut(old, k):
    limits = 1.1, 1.5, 5
    found = [pm.partition(AFTER, k, initial=old, migration_limit=own, **SAME) for own in limits]
    for limit, result in zip(limits, found, strict=True):
        oracle.check_migration(result, AFTER, old.tolist())
        assert is_balanced(AFTER, result.assignment, k, 0.03)
        assert result.migration_volume <= limit * result.least_migration
    dearest = pm.partition(AFTER, k, initial=old, migration=1000, **SAME)
    assert found[2].cut < found[0].cut and found[1].cut < dearest.cut


def test_under_a_limit_a_balanced_start_stays(old):
    result = pm.partition(BEFORE, K, initial=old, migration_limit=3, **SAME)
    assert result.assignment.tolist() == old.tolist()


def test_a_limit_that_whole_vertices_cannot_keep_is_reported():
    path = pm.Graph.from_edges([(0, 1), (1, 2), (2, 3)], vertex_weights=[4, 4, 3, 1])
    with pytest.warns(pm.InputWarning, match="migration_limit"):
        result = pm.partition(path, 2, imbalance=0.2, initial=[0, 0, 1, 1], migration_limit=1.5)
    assert result.balanced and (result.least_migration, result.migration_volume) == (1, 5)


@pytest.mark.parametrize("price", [0, 1])
def test_a_balanced_start_is_not_moved_for_no_gain(price):
    loose, old = pm.Graph.from_edges([], num_vertices=400), np.arange(400) % 4
    assert pm.partition(loose, 4, initial=old, migration=price).migration_volume == 0


def test_weightless_vertices_are_shared_out_evenly_with_a_warning(old):
    idle = MESH.replace(vertex_weights=np.zeros(len(old)))
    for options in {}, {"initial": old, "migration": 1}:
        with pytest.warns(pm.InputWarning, match="zero"):
            result = pm.partition(idle, K, **options, **SAME)
        assert is_balanced(MESH, result.assignment, K, 0.03)


def test_old_blocks_that_count_from_one_get_a_warning(old):
    with pytest.warns(pm.InputWarning, match="if it counts from 1") as said:
        pm.partition(BEFORE, K, initial=old + 1, migration=1, **SAME)
    assert said[0].filename == __file__


def test_a_poor_start_is_given_up_only_if_moving_is_cheap():
    scattered, fresh = np.arange(MESH.num_vertices) % K, pm.partition(MESH, K, **SAME)
    cheap, dear = (
        pm.partition(MESH, K, initial=scattered, migration=p, **SAME) for p in (0.01, 1e3)
    )
    assert cheap.cut < 1.1 * fresh.cut
    assert dear.migration_volume == 0


@pytest.mark.parametrize("k", [1, K - 3, K + 3, 3 * K])
def test_the_number_of_blocks_may_change(old, k):
    result = pm.partition(BEFORE, k, initial=old, migration=10, **SAME)
    gone = BEFORE.vertex_weights[old >= k].sum()
    oracle.check_migration(result, BEFORE, old.tolist())
    assert is_balanced(BEFORE, result.assignment, k, 0.03)
    assert result.lightest_block >= 0.5
    assert result.least_migration >= gone
    assert result.migration_volume < 1.05 * result.least_migration
    assert result.cut <= 1.5 * pm.partition(BEFORE, k, **SAME).cut


def test_new_vertices_go_anywhere_for_nothing(old):
    some = np.where(POINTS[:, 0] > 0.8, -1, old)
    result = pm.partition(BEFORE, K, initial=some, migration=100, **SAME)
    assert result.balanced and result.migration_volume < 0.001 * len(old)
    assert result.cut < 1.15 * cut(BEFORE, old)
    nothing = pm.partition(BEFORE, K, initial=np.full(len(old), -1), migration=100, **SAME)
    assert nothing.balanced and nothing.cut < 1.1 * cut(BEFORE, old)


@pytest.mark.parametrize("weights", [[0, 1, 1], [0, 0, 0], [0, 1e-40, 1e-40], [1e40, 1e40, 0]])
def test_the_price_keeps_its_unit_whatever_the_edges_weigh(weights):
    path = pm.Graph.from_edges([(0, 1), (1, 2), (2, 3)], edge_weights=weights)
    price = 10 * max(weights) or 1
    result = pm.partition(path, 2, imbalance=0, initial=[0, 1, 0, 1], migration=price)
    assert result.migration_volume == 0


def test_sizes_are_the_data_and_the_small_vertices_go():
    path = pm.Graph.from_edges(
        [(v, v + 1) for v in range(7)], vertex_sizes=[1, 1, 9, 9, 9, 9, 1, 1]
    )
    result = pm.partition(path, 2, imbalance=0, initial=[0] * 6 + [1] * 2, migration=5)
    assert result.assignment.tolist() == [1, 1, 0, 0, 0, 0, 1, 1]
    assert result.transfers.tolist() == [(0, 1, 2)]
    assert result.least_migration == 2


def test_data_moves_within_a_node_before_it_crosses_the_network():
    old = pm.map_graph(MESH, MACHINE, imbalance=0.005, **SAME).assignment
    weights = np.select([old == 0, old < 4], [16, 8], 10)  # the first node stays balanced
    result = pm.refine(MESH.replace(vertex_weights=weights), old, MACHINE, migration=1, **SAME)
    moves = result.transfers
    assert result.balanced
    assert (
        moves["data"][moves["sender"] // 4 != moves["receiver"] // 4].sum()
        < 0.03 * moves["data"].sum()
    )


@pytest.mark.parametrize(
    "options",
    [
        {"connected": True},
        {"fixed": np.where(POINTS[:, 0] < 0.02, 3, -1)},
        {"groups": np.arange(len(POINTS)) // 2 * (POINTS[:, 0] < 0.01) - 1},
        {"least": 0.95},
        {"objective": "volume"},
        {"objective": "time"},
        {"backend": "metis"},
        {"time_limit": 0.3, "reproducible": False},
    ],
    ids=lambda options: next(iter(options)),
)
@pytest.mark.parametrize("terms", [{"migration": 3}, {"migration_limit": 2.5}], ids=min)
def test_it_combines_with_each_rule_and_objective(options, terms):
    options = SAME | options
    old = pm.map_graph(BEFORE, MACHINE, **options).assignment
    free, dear = (pm.refine(AFTER, old, MACHINE, **own, **options) for own in ({}, terms))
    oracle.check_rules(dear, AFTER, [1] * K, options)
    assert is_balanced(AFTER, dear.assignment, K, 0.03)
    assert dear.migration_volume <= 2.5 * dear.least_migration
    assert dear.migration_volume < free.migration_volume or "migration_limit" in terms


def test_several_weights_are_rebalanced_at_once():
    before, after = (
        MESH.replace(vertex_weights=np.column_stack([g.vertex_weights, MESH.vertex_weights]))
        for g in (BEFORE, AFTER)
    )
    old = pm.partition(before, 8, **SAME).assignment
    result = pm.partition(after, 8, initial=old, migration=3, **SAME)
    assert all(
        is_balanced(column, result.assignment, 8, 0.03)
        for column in after.vertex_weights.T.tolist()
    )
    assert result.migration_volume < 1.5 * result.least_migration


@pytest.mark.parametrize("objective", ["cut", "time"])
def test_steps_set_the_price_and_tell_whether_it_pays(objective):
    old = pm.map_graph(BEFORE, MACHINE, **SAME).assignment
    step = pm.Step("40ns", 40, state="100kB")
    before = pm.evaluate(AFTER, old, MACHINE, step=step).step_time
    soon, late = (
        pm.refine(AFTER, old, MACHINE, step=step, steps=steps, objective=objective, **SAME)
        for steps in (1, 10**6)
    )
    assert soon.settings["migration"] == pytest.approx(10**6 * late.settings["migration"])
    assert (soon.pays, late.pays) == (False, True)
    assert "does not pay" in soon.payoff and "Rebalancing pays" in late.payoff
    assert before - soon.step_time < soon.migration_time
    assert soon.migration_time > 1e5 * soon.transfers["data"].max() / 100e9
    assert soon.balanced and soon.migration_volume < late.migration_volume


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": [0, 1], "migration": 1}, "initial has 2 entries, but the graph has 3"),
        ({"initial": [0, 1, -2], "migration": 1}, r"initial\[2\] is -2"),
        ({"initial": [0, 1, 1], "migration": -1}, "migration must be 0 or more"),
        ({"initial": [0, 1, 1], "migration": np.nan}, "migration must be a finite number"),
        ({"initial": [0, 1, 1], "steps": 0}, "steps must be"),
        ({"initial": [0, 1, 1], "migration": 0, "repair": False}, "cannot apply with repair"),
        ({"initial": [0, 1, 1], "migration_limit": 0.5}, "a multiple of the least"),
        ({"initial": [0, 1, 1], "migration_limit": 2, "migration": 1}, "but not both"),
        ({"migration_limit": 2}, "migration_limit needs the old assignment"),
        ({"migration": 1}, "migration needs the old assignment; give it as initial"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(pm.InputError, match=message):
        pm.partition(pm.Graph.from_edges([(0, 1), (1, 2)]), 2, **options)


@given(st.lists(st.tuples(*[st.integers(0, 5)] * 2, st.integers(0, 9)), min_size=1, max_size=30))
def test_renaming_keeps_distances_and_on_a_flat_machine_the_most_data(vertices):
    pes, homes, ties = np.array(vertices, np.int32).T
    anchors = Anchors(homes, ties.astype(float))
    flat = renamed(pm.Machine.hierarchy([6]), np.ones(6), pes, anchors)
    orders = np.array(list(itertools.permutations(range(6))))
    assert ties[flat == homes].sum() == ((orders[:, pes] == homes) @ ties).max()
    shares = np.array([1, 2, 1, 2, 1, 1.0])
    for tree in pm.Machine.hierarchy("2:3"), pm.Machine.tree([2, 3, 1]):
        new = renamed(tree, shares, pes, anchors)
        assert (tree.distance(new[:, None], new) == tree.distance(pes[:, None], pes)).all()
        assert (shares[new] == shares[pes]).all()
