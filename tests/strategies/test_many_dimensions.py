import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cost, needs_backend, relabelled

import partmap as pm
from partmap.strategies.placement import folded


def hops(kind, shape):
    points = list(itertools.product(*map(range, shape)))

    def distance(a, b):
        gaps = [(abs(x - y), n) for x, y, n in zip(points[a], points[b], shape, strict=True)]
        return sum(min(gap, n - gap) if kind == "torus" else gap for gap, n in gaps)

    return distance


def shuffled_torus(shape):
    distance, pairs = hops("torus", shape), itertools.combinations(range(math.prod(shape)), 2)
    return relabelled(pm.Graph.from_edges([pair for pair in pairs if distance(*pair) == 1]))


@given(st.lists(st.integers(1, 3), min_size=6, max_size=8))
def test_folding_keeps_neighbours_together(shape):
    pes, machine = folded(tuple(shape)), pm.Machine.mesh(shape)
    assert pes.ndim <= 5 and sorted(pes.ravel()) == list(range(machine.num_pes))
    for axis in range(pes.ndim):
        rows = np.moveaxis(pes, axis, 0)
        assert (machine.distance(rows[:-1], rows[1:]) == 1).all()


@pytest.mark.parametrize("backend", [None, pytest.param("scotch", marks=needs_backend("scotch"))])
@pytest.mark.parametrize("kind", ["mesh", "torus"])
@pytest.mark.parametrize("shape", [[2] * 6, [3, 1, 2, 2, 2, 3, 2]])
def test_one_rank_a_pe_costs_far_less_than_their_order(shape, kind, backend):
    graph, distance = shuffled_torus(shape), hops(kind, shape)
    pes = pm.map_graph(graph, getattr(pm.Machine, kind)(shape), backend=backend).assignment
    assert sorted(pes) == list(range(len(pes)))
    assert cost(graph, pes, distance) < 0.6 * cost(graph, range(len(pes)), distance)


def test_fixed_vertices_on_a_folded_torus():
    graph, fixed = relabelled(pm.generate.grid([16, 16])), np.full(256, -1)
    fixed[:3] = 63, 17, 42
    result = pm.map_graph(graph, pm.Machine.torus([2] * 6), "fast", fixed=fixed)
    assert result.balanced and result.assignment[:3].tolist() == [63, 17, 42]
    assert result.cost < 0.4 * cost(graph, np.arange(256) // 4, hops("torus", [2] * 6))
