import itertools

import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from scipy.sparse import csr_array
from support import cut, graphs, is_balanced, needs_backend, relabelled

import partmap as pm
from partmap.graph.csr import to_csr
from partmap.kernels.graphs.coarsen import coarsen_in_order
from partmap.kernels.graphs.subgraphs import reordered
from partmap.kernels.graphs.walks import in_rows
from partmap.multilevel import parallel, survey
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.scheduler.engine import Engine
from partmap.tuning import presets


def matrix(csr):
    return sparse.csr_array((csr.edge_weights, csr.adjncy, csr.xadj), (csr.n, csr.n))


@pytest.fixture
def small_slabs(monkeypatch):
    monkeypatch.setattr(presets, "SLAB_SIZE", 2000)
    monkeypatch.setattr(presets, "LARGE", 500)


@pytest.mark.parametrize("shape", [[120, 90], [60, 14, 13]])
@pytest.mark.parametrize("holes", [0, 0.3])
def test_coarsening_in_slabs_is_a_true_contraction(small_slabs, shape, holes):
    grid = pm.generate.grid(shape)
    graph = to_csr(pm.restrict(grid, np.random.default_rng(0).random(grid.num_vertices) >= holes))
    engine = Engine(2)
    levels = engine.run(parallel.coarsen(Level(graph), 200, 0))
    assert len(engine.trace) > 4 * len(levels) > 4
    for fine, coarse in itertools.pairwise(levels):
        n = fine.graph.n
        merge = sparse.csr_array((np.ones(n), (np.arange(n), coarse.clusters)))
        expected = (merge.T @ matrix(fine.graph) @ merge).toarray()
        np.fill_diagonal(expected, 0)
        assert (matrix(coarse.graph).toarray() == expected).all()
        assert (merge.T @ fine.graph.vertex_weights == coarse.graph.vertex_weights).all()


def test_refining_in_slabs_keeps_the_rules_and_ignores_the_threads(small_slabs):
    graph, fixed = pm.generate.grid([150, 100]), np.full(15_000, -1)
    fixed[[0, 7000, -1]] = 5, 0, 2
    one, three = (
        pm.map_graph(graph, "3:2", "fast", 0.01, t, fixed=fixed, reproducible=True) for t in (1, 3)
    )
    assert (one.assignment == three.assignment).all()
    assert one.assignment[[0, 7000, -1]].tolist() == [5, 0, 2]
    assert is_balanced(graph, one.assignment, 6, 0.01)
    assert sum(task.backend == "refine" for task in one.trace) > 4
    assert cut(graph, one.assignment) < 600  # six squares cut 350


@given(graphs())
def test_reordering_permutes_the_matrix(graph):
    csr, order = to_csr(graph), np.random.default_rng(0).permutation(graph.num_vertices)
    new, images = reordered(csr, order.astype(np.int32))
    assert (matrix(new).toarray() == matrix(csr).toarray()[order][:, order]).all()
    assert (new.vertex_weights[images] == csr.vertex_weights).all()


def test_a_scrambled_grid_is_cut_flat():
    assert pm.partition(relabelled(pm.generate.grid([40, 40, 40])), 2).cut <= 1.05 * 40**2


def test_networks_are_told_from_meshes():
    pairs = np.random.default_rng(0).integers(5000, size=(25_000, 2))
    networks = pm.generate.kronecker(11), pm.Graph.from_edges(pairs)
    meshes = pm.generate.delaunay(5000, dimensions=3), relabelled(pm.generate.grid([20] * 3))
    assert [survey.is_network(to_csr(g)) for g in networks + meshes] == [True, True, False, False]


@needs_backend("metis")
def test_the_core_of_a_skewed_graph_gathers_in_one_block():
    graph = pm.generate.kronecker(12, seed=5)
    assert pm.partition(graph, 4).cut < 0.8 * pm.partition(graph, 4, "metis").cut


@pytest.mark.parametrize("shape", [(81, 40, 36), (700, 300)])
def test_a_grid_is_boxed_in_layers_as_it_is_whole(shape):
    graph = to_csr(pm.generate.grid(shape))
    engine = Engine(threads=2)
    levels = engine.run(parallel.coarsen(Level(graph), graph.n // 12, seed=0))
    assert max(task.size for task in engine.trace) < graph.n
    whole, clusters = coarsen_in_order(graph, np.zeros(graph.n, np.int32), 48)
    assert (levels[1].clusters == clusters).all()
    ours, theirs = (csr_array((g.edge_weights, g.adjncy, g.xadj)) for g in (levels[1].graph, whole))
    assert (ours != theirs).nnz == 0


@pytest.mark.parametrize("shape", [(32, 24, 16), (24, 24, 24), (160, 80)])
def test_a_scrambled_grid_is_boxed_whole_once_it_is_renumbered(shape):
    order = np.random.default_rng(1).permutation(n := int(np.prod(shape)))
    graph = to_csr(pm.Graph.from_scipy(pm.generate.grid(shape).to_scipy()[order][:, order]))
    walk = in_rows(graph, int(np.diff(graph.xadj).argmin()))
    assert sorted(walk) == list(range(n))
    boxes, _ = coarsen_in_order(reordered(graph, walk)[0], np.zeros(n, np.int32), 8)
    assert set(boxes.vertex_weights) == {8}


def test_slabs_never_both_move_the_ends_of_one_edge():
    graph = to_csr(pm.generate.grid([60, 40]))
    blocks = np.random.default_rng(0).integers(4, size=graph.n, dtype=np.int32)
    halves = parallel._between(graph, np.array([0, 1200, 2400]))
    job = parallel._side_by_side(
        Refiner(np.full(4, 700), sweeps=20), Level(graph), halves, blocks, 0
    )
    moved = Engine(threads=2).run(job) != blocks
    tails, heads = matrix(graph).nonzero()
    across = (tails < 1200) & (heads >= 1200)
    assert moved[heads[across]].any()
    assert not (moved[tails[across]] & moved[heads[across]]).any()
