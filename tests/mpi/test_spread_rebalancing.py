import collections
import re
import sys
from itertools import pairwise

import numpy as np
import pytest
from spread_cases import checked, outcomes, rows_of, shared_error
from support import ROOT, mpirun

import partmap as pm

MESH = pm.generate.delaunay(9000, seed=1)
POINTS = MESH.coordinates
N, CUTS, MACHINE = MESH.num_vertices, [2000, 2000], pm.Machine.hierarchy("3:2", "1:10")
HOT = MESH.replace(vertex_weights=np.where((POINTS / POINTS.max()).sum(axis=1) < 0.4, 3, 1))
SIZES = np.random.default_rng(0).integers(1, 5, N)
PRICES = 0.001, 0.1, 1000
FLAT = pm.Machine.hierarchy([6])  # with distances, two short moves may beat one long one
# A spread run may not bring even half of the graph to one rank, as a whole or as ghosts.
SPREAD = """
import partmap.mpi.gathering as gathering
from partmap.mpi.local_graph import LocalGraph
def problem(local, *settings, inner=LocalGraph.problem):
    assert local.halo.ghosts < 1500, "a rank holds too much"
    return inner(local, *settings)
LocalGraph.problem = problem
presets = pm.mpi.mapping.presets
presets.GATHERED, presets.COARSE_EDGES = 0, (3000, 3000)
gathering.available_memory = lambda: presets.BYTES_GATHERED * 18_000
"""
TWO_NODES = "pm.mpi.team.Team.nodes = lambda team: np.array([0, 1, 0])"


def case(graph, old, cuts=CUTS, sizes=None, **options):
    ranks = rows_of(graph, cuts, **{"machine": MACHINE, "migration": 1} | options)
    for own, (first, stop) in zip(ranks, pairwise([0, *cuts, N]), strict=True):
        own["initial"] = None if old is None else old[first:stop]
        own["vertex_sizes"] = None if sizes is None else sizes[first:stop]
    return ranks


def pairs_within(blocks):
    """Labels that pair most vertices with a neighbour in their own block."""
    labels = np.full(N, -1)
    for v, u in zip(*MESH.to_scipy().nonzero(), strict=True):
        if labels[v] == labels[u] == -1 and blocks[v] == blocks[u]:
            labels[v] = labels[u] = v
    return labels


def on_rank_2(ranks, **changes):
    return [*ranks[:2], ranks[2] | changes]


@pytest.fixture(scope="module")
def olds():
    good = pm.map_graph(MESH, MACHINE, "fast", reproducible=True).assignment
    eight = pm.partition(MESH, 8, reproducible=True).assignment
    return {"good": good, "gone": eight, "new": np.where(np.arange(N) % 50 == 0, -1, good)}


@pytest.fixture(scope="module", params=["gathered", "spread"])
def found(request, olds, tmp_path_factory):
    good = case(HOT, olds["good"])
    cases = {
        "short": on_rank_2(good, initial=[0, 1]),
        "below": on_rank_2(good, initial=np.full(N - 2000, -2)),
        "negative": on_rank_2(good, migration=-1),
        "unequal": on_rank_2(good, migration=2),
        "sizes on one": on_rank_2(good, vertex_sizes=SIZES[2000:]),
        **{price: case(HOT, olds["good"], machine=FLAT, migration=price) for price in PRICES},
        "all new": case(MESH, np.full(N, -1)),
        "all in one": case(MESH, np.zeros(N, int), migration=0.001),
        "pairs": [
            rows | {"groups": labels}
            for rows, labels in zip(
                case(HOT, olds["good"], machine=FLAT, migration=1000),
                np.split(pairs_within(olds["good"]), CUTS),
                strict=True,
            )
        ],
        "limit": case(HOT, olds["good"], migration=None, migration_limit=1.5),
        "fractions": case(HOT.replace(vertex_weights=HOT.vertex_weights * 0.37), olds["good"]),
        "huge": case(HOT.replace(vertex_weights=HOT.vertex_weights * 10**16), olds["good"]),
        "weightless": case(MESH.replace(vertex_weights=np.zeros(N)), np.arange(N) // 7000),
        "from one": case(MESH, olds["good"] + 1),
        "still": case(MESH, olds["good"], migration=0.05),
        "gone": case(HOT, olds["gone"], sizes=SIZES),
        "new": case(HOT, olds["new"]),
        "ranks": case(MESH, None, [2000, 5000], machine=None, before=TWO_NODES),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("rebalancing"))
        results = outcomes(cases, SPREAD * (request.param == "spread"))
    assert results["new"][0][0].settings["distribution"] == request.param
    return results


def moved(graph, machine, old, outcome, data):
    """The data that moves and the least that must, after checking what each rank was told."""
    new, moves = checked(graph, machine, outcome), collections.Counter()
    for before, after, size in zip(old.tolist(), new.tolist(), data.tolist(), strict=True):
        if 0 <= before != after:
            moves[before, after] += size
    for result, warnings in outcome:
        assert result.transfers.tolist() == sorted((*pair, size) for pair, size in moves.items())
        assert result.migration_volume == sum(moves.values()) >= result.least_migration
        assert not warnings
    return result.migration_volume, result.least_migration


def test_bad_input_on_one_rank_is_one_error_on_all(found):
    for name, text in {
        "short": "on rank 2: initial",
        "below": "on rank 2: initial[0]",
        "negative": "on rank 2: migration must",
        "unequal": "on rank 2: migration is 2.0, but 1.0 on rank 0",
        "sizes on one": "rank 2 gives vertex_sizes, and rank 0 does not",
    }.items():
        kind, message = shared_error(found[name])
        assert kind is pm.InputError and text in message, name


def test_a_higher_price_moves_less_and_keeps_a_low_cost(found, olds):
    weights = HOT.vertex_weights
    volumes, leasts = zip(
        *(moved(HOT, FLAT, olds["good"], found[price], weights) for price in PRICES), strict=True
    )
    bound = int(1.03 * -(-weights.sum() // 6))
    least = (np.bincount(olds["good"], weights) - bound).clip(0).sum()
    assert np.allclose(leasts, least) and least > 0
    assert volumes[0] >= volumes[1] >= volumes[2] and volumes[2] < 1.2 * least
    fresh = pm.map_graph(HOT, FLAT, "fast", reproducible=True).cost
    assert found[PRICES[0]][0][0].cost < 1.15 * fresh and found[PRICES[2]][0][0].cost < 2 * fresh


def test_a_good_start_moves_nothing(found, olds):
    assert moved(MESH, MACHINE, olds["good"], found["still"], MESH.vertex_weights) == (0, 0)


@pytest.mark.parametrize("name", ["all new", "all in one"])
def test_an_old_block_that_spans_the_ranks_leads_to_the_cost_of_a_fresh_mapping(found, name):
    checked(MESH, MACHINE, found[name])
    assert found[name][0][0].cost < 1.2 * pm.map_graph(MESH, MACHINE, "fast", threads=1).cost


def test_groups_move_as_one_and_no_more_of_them_than_must(found, olds):
    labels, new = pairs_within(olds["good"]), checked(HOT, FLAT, found["pairs"])
    assert (new == new[labels])[labels >= 0].all()
    volume, least = moved(HOT, FLAT, olds["good"], found["pairs"], HOT.vertex_weights)
    assert volume < 1.1 * least


def test_a_limit_on_the_data_is_kept(found, olds):
    volume, least = moved(HOT, MACHINE, olds["good"], found["limit"], HOT.vertex_weights)
    assert 0 < volume <= 1.5 * least


@pytest.mark.parametrize(("name", "unit"), [("fractions", 0.37), ("huge", 1e16)])
def test_the_least_migration_is_in_the_unit_of_the_weights(found, olds, name, unit):
    loads = np.bincount(olds["good"], HOT.vertex_weights * unit)
    forced = (loads - 1.03 * loads.mean()).clip(0).sum()
    for result, _ in found[name]:
        assert result.balanced and float(result.least_migration) == pytest.approx(forced, rel=0.01)
        assert float(result.migration_volume) >= float(result.least_migration)


def test_zero_weights_and_blocks_from_one_are_warned_of_on_all_ranks(found):
    assert np.bincount(checked(MESH, MACHINE, found["weightless"])).max() <= 1.03 * N / 6
    assert all("zero" in said for _, (said,) in found["weightless"])
    assert all("if it counts from 1" in said for _, (said,) in found["from one"])


def test_pes_may_be_gone_and_vertices_new(found, olds):
    volume, least = moved(
        HOT.replace(vertex_sizes=SIZES), MACHINE, olds["gone"], found["gone"], SIZES
    )
    assert SIZES[olds["gone"] >= 6].sum() <= least and volume < 1.3 * least
    volume, least = moved(HOT, MACHINE, olds["new"], found["new"], HOT.vertex_weights)
    assert volume < 1.5 * least


def test_by_default_the_old_block_is_the_rank(found):
    old, results = np.repeat([0, 1, 2], [2000, 3000, 4000]), [r for r, _ in found["ranks"]]
    new = np.concatenate([result.assignment for result in results])
    moves = collections.Counter(
        zip(old[old != new].tolist(), new[old != new].tolist(), strict=True)
    )
    assert results[0].transfers.tolist() == sorted((*pair, size) for pair, size in moves.items())
    assert results[0].loads.tolist() == np.bincount(new).tolist() and results[0].balanced
    assert results[0].least_migration == 4000 - 3090


def test_scattered_blocks_are_mapped_afresh_unless_moving_is_dear():
    old, nearly = (np.random.default_rng(0).integers(0, k, N) for k in (40, 6))
    nearly[:300] = 0
    setup = (
        "p = mapping.presets; p.GATHERED, p.COARSE_EDGES, p.SPREAD_UNSHRUNK = 0, (3000, 3000), 3"
    )
    cases = {"cheap": case(MESH, old, migration=0.001), "dear": case(MESH, nearly, migration=1000)}
    found = outcomes(cases, setup)
    checked(MESH, MACHINE, found["cheap"])
    assert found["cheap"][0][0].cost < 1.3 * pm.map_graph(MESH, MACHINE, "fast").cost
    volume, least = moved(MESH, MACHINE, nearly, found["dear"], MESH.vertex_weights)
    assert 0 < volume <= 1.05 * least


def test_the_example_solver_keeps_its_answer():
    printed = mpirun(3, sys.executable, ROOT / "examples" / "moving_flame.py", 48).stdout
    steps = np.array(re.findall(r"imbalance (\S+)% -> (\S+)%, (\d+) cells", printed), float)
    assert len(steps) == 6 and steps[:, 0].max() > 10 and steps[:, 1].max() < 3.2
    assert steps[:, 2].sum() > 0 and "equals that of one process" in printed
