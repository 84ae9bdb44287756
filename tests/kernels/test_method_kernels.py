from unittest import mock

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from plain import cases

import partmap as pm
from partmap.kernels.methods import kohonen, streaming, trees
from partmap.kernels.parsing import mesh_text, metis_lists, scan
from partmap.strategies.enhance import passes


@given(cases)
def test_an_unbounded_core_tree_is_a_depth_first_walk_by_falling_degree(case):
    hubs = sorted(case.nx, key=lambda v: -case.nx.degree(v))
    order = []

    def visit(v):
        order.append(v)
        for u in sorted(case.nx[v], key=hubs.index):
            if u not in order:
                visit(u)

    for hub in hubs:
        if hub not in order and case.nx.degree(hub):
            visit(hub)
    assert trees.tree_order(case.csr, 10**6).tolist() == order


@given(cases)
def test_pouring_fills_one_pe_after_another(case):
    expected, pe, held = [], 0, 0
    for load in case.loads:
        pe, held = (pe + 1, load) if held + load > 9 else (pe, held + load)
        expected += [pe] * (pe < 4)
    pes = np.zeros(case.n, np.int32)
    assert trees.pour(np.arange(case.n), case.loads, np.full(4, 9), pes) == len(expected)
    assert pes[: len(expected)].tolist() == expected


@given(cases)
def test_a_step_of_the_map_pulls_the_nearest_vertex_and_its_neighbours(case):
    box, before = np.array([2, 2, 1]), case.rng.random((case.n, 3)) * [2, 2, 0]
    after, one = before.copy(), np.ones(1)
    pes = kohonen.train(case.csr, after, box, np.full(4, 0.25), one, one, case.rng)
    moved = np.flatnonzero((after != before).any(axis=1))
    # At rate 1 the winner lands on the stimulus.
    expected = []
    for winner in moved:
        pulled = before.copy()
        pulled[list(case.nx[winner])] += np.exp(-0.5) * (
            after[winner] - before[list(case.nx[winner])]
        )
        pulled[winner] = after[winner]
        is_nearest = np.linalg.norm(before - after[winner], axis=1).argmin() == winner
        expected.append(is_nearest and np.allclose(pulled, after))
    assert any(expected)
    assert (pes == after[:, 0].astype(int) * 2 + after[:, 1].astype(int)).all()


@given(cases)
def test_a_streaming_pass_keeps_the_books_that_a_fresh_count_gives(case):
    model = pm.CostModel.linear([1] * case.k, 0.3)
    with mock.patch.object(passes, "stream_once", wraps=streaming.stream_once) as spy:
        graph = case.graph.replace(vertex_weights=case.loads)
        pm.enhance(graph, model, case.blocks, method="paper", seeds=1)
    last = spy.call_args.args[0]
    cut = case.nx.size("weight") - case.within(last.blocks).size("weight")
    assert np.allclose(last.costs, [*case.block_loads(last.blocks), 0.3 * cut])


def as_bytes(rows):
    return np.frombuffer("".join(" ".join(map(str, row)) + "\n" for row in rows).encode(), np.uint8)


@given(cases)
def test_lists_of_neighbours_are_read(case):
    text = as_bytes([u + 1 for u in sorted(case.nx[v])] for v in range(case.n))
    xadj, heads = metis_lists.plain_lists(text, case.n, len(case.csr.adjncy))
    assert (xadj.tolist(), heads.tolist()) == (case.csr.xadj.tolist(), case.csr.adjncy.tolist())
    assert metis_lists.plain_lists(text, case.n, len(heads) + 1) is None


ROWS = st.lists(st.lists(st.integers(-(10**17), 10**17), min_size=1, max_size=5), min_size=1)


@given(ROWS)
def test_fields_are_scanned_and_numbered(rows):
    values, _, offsets = scan.scan(as_bytes(rows), 0, blank_rows=False)
    assert [part.tolist() for part in np.split(values, offsets[1:-1])] == rows
    numbers, distinct = scan.number_distinct(values)
    assert distinct.tolist() == list(dict.fromkeys(values.tolist()))
    assert (distinct[numbers] == values).all()


@given(ROWS)
def test_records_that_state_their_length_are_found(rows):
    values = np.array([value for row in rows for value in (len(row), *row)])
    expected = np.cumsum([0] + [1 + len(row) for row in rows]).tolist()
    assert mesh_text.record_starts(values, len(rows), 0).tolist() == expected
    assert scan.walk_records(values, 0, 0, 1, starts := np.zeros(len(rows) + 1, int)) == len(rows)
    assert starts.tolist() == expected
    assert mesh_text.record_starts(values[:-1], len(rows), 0) is None
