from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain import cases, dense

import partmap as pm
from partmap.graph.csr import Csr, to_csr
from partmap.kernels.distributed.rows import take_rows
from partmap.kernels.graphs import assemble, borders, boxes, clustering, subgraphs, symmetry, walks


@given(cases)
def test_cost_and_groups(case):
    assert subgraphs.cost_of(case.csr, case.topology, case.blocks) == case.cost(case.blocks)
    starts, members = subgraphs.group(case.blocks, case.k)
    for block in range(case.k):
        own = [v for v in range(case.n) if case.blocks[v] == block]
        assert members[starts[block] : starts[block + 1]].tolist() == own


@given(cases)
def test_splitting_and_contracting(case):
    matrix, merge = dense(case.csr), np.eye(case.k)[case.blocks]
    for block, (own, part) in enumerate(subgraphs.split(case.csr, case.blocks, case.k)):
        assert own.tolist() == np.flatnonzero(case.blocks == block).tolist()
        assert (dense(part) == matrix[own][:, own]).all()
        assert (part.vertex_weights == case.loads[own]).all()
    coarse = subgraphs.contract(case.csr, case.blocks, case.k)
    assert (dense(coarse) == merge.T @ matrix @ merge * (1 - np.eye(case.k))).all()
    assert (coarse.vertex_weights == case.block_loads(case.blocks)).all()


@given(cases, st.sampled_from([{}, {"pairs": True}, {"rounds": 3}]))
def test_clusters_keep_their_labels_and_their_limit(case, how):
    labels = case.blocks % 2
    clusters, count = clustering.cluster(case.csr, labels, 7, case.rng, **how)
    assert sorted(set(clusters)) == list(range(count))
    for members in (np.flatnonzero(clusters == cluster) for cluster in range(count)):
        assert len(set(labels[members])) == 1
        assert case.loads[members].sum() <= 7
        assert len(members) <= 2 or "pairs" not in how
    assert count < case.n or not case.within(labels).number_of_edges()


def test_a_grid_is_matched_into_cubes():
    grid = pm.generate.grid([4, 6, 8])
    _, clusters = boxes.coarsen_in_order(to_csr(grid), np.zeros(192, np.int32), 8)
    cubes = [tuple(point // 2) for point in grid.coordinates]
    assert len(set(zip(cubes, clusters, strict=True))) == len(set(clusters)) == 24


@given(cases)
def test_borders_and_pieces(case):
    arcs, tails, is_copy = borders.border_of(case.graph, case.blocks)
    found = list(zip(tails.tolist(), case.graph.adjncy[arcs].tolist(), strict=True))
    cut = [(u, v) for u in case.nx for v in case.nx[u] if case.blocks[u] != case.blocks[v]]
    assert sorted(found) == sorted(cut)
    copies = [(u, case.blocks[v]) for (u, v), copy in zip(found, is_copy, strict=True) if copy]
    assert sorted(copies) == sorted({(u, case.blocks[v]) for u, v in cut})
    pieces = list(nx.connected_components(case.within(case.blocks)))
    count, roots = borders.pieces_of(case.graph, case.blocks)
    assert count == len(pieces)
    assert all(roots[v] == min(piece) for piece in pieces for v in piece)


@given(cases)
def test_walks_meet_vertices_by_rising_distance(case):
    hops = nx.shortest_path_length(case.nx, 0)
    for order in walks.breadth_first(case.csr), walks.in_rows(case.csr, 0):
        assert sorted(order) == list(range(case.n))
        assert [hops[v] for v in order[: len(hops)]] == sorted(hops.values())
    assert walks.growth(case.csr, 0, 1) == 1 + case.nx.degree(0)


@given(cases)
def test_each_vertex_takes_the_block_of_a_nearest_seed(case):
    blocks = np.append([0, 1, 2], np.full(case.n - 3, -1)).astype(np.int32)
    walks.spread(case.csr, blocks)
    hops = [nx.shortest_path_length(case.nx, seed) for seed in range(3)]
    for v in range(case.n):
        reach = {seed: hops[seed][v] for seed in range(3) if v in hops[seed]}
        assert reach[blocks[v]] == min(reach.values()) if reach else blocks[v] == -1


@given(cases)
def test_two_vertices_are_linked_by_a_shortest_path(case):
    labels = np.append([0, 0], np.full(case.n - 2, -1)).astype(np.int32)
    walks.link(case.csr, labels, borders.components_of(case.csr), np.zeros(1, int), cross=False)
    between = nx.shortest_path_length(case.nx, 0).get(1, 1) - 1
    assert (labels == 0).sum() == 2 + between
    assert nx.has_path(case.within(labels), 0, 1) == nx.has_path(case.nx, 0, 1)


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 70), st.integers(1, 9)), max_size=400))
def test_arcs_add_up_and_the_heavier_direction_counts(arcs):
    sums = Counter()
    for tail, head, weight in arcs:
        sums[tail, head] += weight * (tail != head)
    table = np.array(arcs, np.int64).reshape(-1, 3)
    xadj, adjncy, weights = assemble.from_ends(71, table[:, :2].ravel(), table[:, 2])
    matrix = dense(Csr(xadj, adjncy, None, weights))
    assert all(matrix[u, v] == max(sums[u, v], sums[v, u]) for u in range(6) for v in range(71))


@given(cases, st.booleans())
def test_symmetry_is_recognized(case, spoil):
    xadj, adjncy = case.csr.xadj.copy(), case.csr.adjncy.copy()
    adjncy[0] = (adjncy[0] + spoil) % case.n
    assert (symmetry.sort_if_symmetric(xadj, adjncy, positions=False) is None) == spoil
    assert (symmetry.copy_if_clean(xadj, adjncy, None) is None) == spoil


@given(cases)
def test_rows_are_taken_in_order(case):
    xadj, values = case.csr.xadj, case.csr.edge_weights
    consecutive = np.arange(*np.sort(case.rng.integers(case.n + 1, size=2)))
    for rows in case.rng.integers(case.n, size=9), consecutive:
        expected = [value for row in rows for value in values[xadj[row] : xadj[row + 1]]]
        assert take_rows(xadj, values, rows).tolist() == pytest.approx(expected)
