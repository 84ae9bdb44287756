import numpy as np
import pytest
from hypothesis import given
from scipy import sparse
from scipy.sparse import csr_array
from support import cut, graphs, needs_backend, relabelled

import partmap as pm
from partmap.graph.csr import to_csr
from partmap.kernels.graphs.boxes import coarsen_in_order
from partmap.kernels.graphs.subgraphs import reordered
from partmap.kernels.graphs.walks import in_rows
from partmap.multilevel import survey
from partmap.multilevel.coarsening import coarsen
from partmap.multilevel.levels import Level
from partmap.scheduler.engine import Engine
from partmap.tuning.coarsening_plans import for_shared_copy


def matrix(csr):
    return sparse.csr_array((csr.edge_weights, csr.adjncy, csr.xadj), (csr.n, csr.n))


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
    finest, plan = Level(graph, is_lattice=True), for_shared_copy(graph.n // 12)
    with Engine(threads=2).opened() as engine:
        levels = coarsen(finest, plan, np.random.default_rng(0))
    assert "split" in {loop.backend for loop in engine.trace}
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


@needs_backend("mtkahypar")
@pytest.mark.parametrize("preset", ["fast", "eco"])
def test_the_hubs_of_a_two_sided_graph_stay_together(preset):
    rng, popularity = np.random.default_rng(0), 1 / np.arange(1, 3001) ** 1.1
    buyers = np.repeat(np.arange(10_000), rng.geometric(1 / 7, 10_000))
    goods = 10_000 + rng.choice(3000, len(buyers), p=popularity / popularity.sum())
    graph = pm.Graph.from_edges(np.unique(np.column_stack([buyers, goods]), axis=0))
    ours = pm.partition(graph, 5, imbalance=0.015, preset=preset)
    theirs = pm.partition(graph, 5, "mtkahypar", 0.015, reproducible=True)
    assert cut(graph, ours.assignment) < 1.01 * cut(graph, theirs.assignment)
