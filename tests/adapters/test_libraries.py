"""Each adapter against the habits of its own library."""

import os
import sys

import numpy as np
import pytest
from scipy.sparse import block_diag, csgraph
from support import cut, edges, is_balanced, needs_backend, run, script

import partmap as pm
from partmap.adapters import registry

pytestmark = pytest.mark.filterwarnings("ignore::partmap.errors.BalanceWarning")
GRID = pm.generate.grid([20, 20])
STAR = pm.Graph.from_edges([(0, leaf) for leaf in range(1, 40)])


def own_answer(graph, k, backend, imbalance=0.03, **settings):
    settings = {"threads": 1, "timeout": 60, "repair": False} | settings
    return pm.partition(graph, k, backend, imbalance, **settings).assignment


def volume(graph, blocks):
    copies = {(u, blocks[v]) for a, b in edges(graph) for u, v in [(a, b), (b, a)]}
    return sum(graph.vertex_sizes[u] for u, block in copies if block != blocks[u])


@needs_backend("mtkahypar")
@pytest.mark.parametrize("config", ["deterministic", "deterministic-quality"])
def test_seeds_count_in_deterministic_presets(config):
    graph, backend = pm.generate.delaunay(500), f"mtkahypar:{config}"
    answers = [own_answer(graph, 5, backend, seed=seed) for seed in range(4)]
    assert len({cut(graph, blocks) for blocks in answers}) > 1
    assert (own_answer(graph, 5, backend, seed=3, threads=2) == answers[3]).all()


@needs_backend("mtkahypar")
def test_a_seed_renumbers_weights_pins_and_the_start_alike():
    random = np.random.default_rng(0)
    ends = np.array(list(edges(GRID)))
    halves = np.arange(400) % 20 // 10
    weights = np.where(halves[ends[:, 0]] == halves[ends[:, 1]], random.integers(50, 99, 760), 1)
    graph = pm.Graph.from_edges(ends, edge_weights=weights).replace(vertex_weights=1 + 2 * halves)
    fixed = np.where(random.random(400) < 0.1, halves, -1)
    settings = {"seed": 7, "fixed": fixed, "target_weights": [1, 3]}
    for initial in None, halves:
        blocks = own_answer(graph, 2, "mtkahypar:deterministic", initial=initial, **settings)
        assert (blocks == halves).all()


@needs_backend("mtkahypar")
@pytest.mark.parametrize("config", ["default", "highest-quality", "deterministic"])
@pytest.mark.parametrize("seed", range(3))
def test_mtkahypar_keeps_weightless_vertices_fixed(config, seed):
    random = np.random.default_rng(seed)
    weights = random.integers(3, size=301)
    fixed = np.where(random.random(301) < 0.2, random.integers(64, size=301), -1)
    weights[fixed >= 0] *= seed > 0
    path = pm.generate.grid([301]).replace(vertex_weights=weights)
    result = pm.partition(path, 64, f"mtkahypar:{config}", 0.3, None, fixed, seed, timeout=60)
    assert (result.raw_assignment == fixed)[fixed >= 0].all()
    assert is_balanced(path, result.assignment, 64, 0.3)


@needs_backend("mtkahypar")
def test_loose_bounds_do_not_overflow_mtkahypar():
    graph = GRID.replace(vertex_weights=[10**12] + [1] * 399)
    for k in 5, 8, 16:
        blocks = own_answer(graph, k, "mtkahypar", 10**6, target_weights=np.arange(1, k + 1))
        assert cut(graph, blocks) < 300


@pytest.mark.parametrize(
    "backend",
    [pytest.param(name, marks=needs_backend(name)) for name in ("metis", "mtkahypar")],
)
def test_the_volume_objective_counts_vertex_sizes(backend):
    mesh = pm.generate.delaunay(1000)
    sizes = np.random.default_rng(0).choice([0, 1, 50], 1000, p=[0.1, 0.6, 0.3])
    graph = pm.Graph((mesh.xadj, mesh.adjncy, mesh.edge_weights), vertex_sizes=sizes)
    blind = own_answer(mesh, 6, backend, objective="volume")
    aware = own_answer(graph, 6, backend, objective="volume")
    assert volume(graph, aware) < 0.85 * volume(graph, blind)
    assert is_balanced(graph, aware, 6, 0.04)


@needs_backend("metis")
@pytest.mark.parametrize(
    ("config", "options", "message"),
    [
        ("kway", {"ctype": 2}, r"ctype of metis:kway must be 0 \(random matching\) or 1 .*not 2"),
        ("kway", {"contig": 5}, r"contig .* 0 \(off\) or 1 \(on\), not 5"),
        ("kway", {"ncuts": 0}, "ncuts must be at least 1, not 0"),
        ("kway", {"ufactor": -7}, "ufactor must be at least 1"),
        ("kway", {"niter": 2.5}, "niter must be a whole number, not 2.5"),
        ("recursive", {"objtype": 1}, "only metis:kway has the volume"),
        ("recursive", {"iptype": 3}, "iptype of metis:recursive must be 0"),
    ],
)
def test_a_wrong_metis_option_is_named(config, options, message):
    with pytest.raises(pm.InputError, match=message):
        own_answer(GRID, 4, f"metis:{config}", options=options)


@needs_backend("metis")
@pytest.mark.filterwarnings("ignore::partmap.errors.InputWarning")
@pytest.mark.parametrize("config", ["kway", "recursive"])
def test_the_options_called_unread_are_those_that_metis_ignores(config):
    import pymetis

    graph, adapter = pm.generate.delaunay(2000), registry.load("metis")
    adjacency = pymetis.CSRAdjacency(graph.xadj, graph.adjncy)

    def direct(**options):
        settings = {"recursive": config == "recursive", "options": pymetis.Options(**options)}
        return list(pymetis.part_graph(40, adjacency, **settings).vertex_part)

    for name in "ccorder", "rtype", "iptype", "minconn":
        remarks = adapter.check_options(config, {name: 1})
        assert bool(remarks) == (direct(**{name: 1}) == direct()), name
        assert cut(GRID, own_answer(GRID, 2, f"metis:{config}", options={name: 1})) < 40


@needs_backend("metis")
def test_contig_works_on_a_graph_in_pieces():
    matrix = block_diag([GRID.to_scipy()] * 3, format="csr")
    blocks = own_answer(matrix, 6, "metis", options={"contig": 1})
    assert is_balanced(pm.Graph.from_scipy(matrix), blocks, 6, 0.1)
    labels = 6 * (np.arange(1200) // 400) + blocks
    for label in np.unique(labels):
        inside = np.flatnonzero(labels == label)
        assert csgraph.connected_components(matrix[inside][:, inside])[0] == 1


@needs_backend("mtkahypar")
@pytest.mark.parametrize("options", [{"num_vcycles": -1}, {"config_file": "absent.ini"}])
def test_a_wrong_mtkahypar_option_is_named(options):
    with pytest.raises(pm.InputError, match=next(iter(options))):
        own_answer(GRID, 4, "mtkahypar", options=options)


@needs_backend("kaffpa")
def test_kaffpa_answers_with_less_weight_than_blocks():
    weights = np.arange(40) % 2
    graph = pm.Graph.from_edges([(0, 1), (8, 23), (23, 33)], num_vertices=40)
    graph = graph.replace(vertex_weights=weights)
    assert is_balanced(graph, own_answer(graph, 39, "kaffpa", 0, repair=True), 39, 0)


@needs_backend("kaffpa")
def test_perfect_balance_of_weighted_vertices_is_left_to_repair():
    graph = GRID.replace(vertex_weights=np.random.default_rng(0).integers(1, 5, 400))
    blocks = own_answer(graph, 64, "kaffpa", 0, options={"perfectly_balance": 1}, repair=True)
    assert is_balanced(graph, blocks, 64, 0)


@needs_backend("scotch")
def test_scotch_survives_a_huge_imbalance():
    for k in 3, 7, 16, 39:
        assert len(set(own_answer(STAR, k, "scotch:balance", 10**6))) > 1


@needs_backend("scotch")
@pytest.mark.parametrize("config", ["default", "quality", "speed", "balance"])
@pytest.mark.parametrize(("free", "k"), [(1, 9), (3, 40), (7, 200)])
def test_scotch_ends_with_weightless_vertices_fixed_in_many_blocks(config, free, k):
    path = pm.generate.grid([free + k]).replace(vertex_weights=[1] * free + [0] * k)
    blocks = own_answer(path, k, f"scotch:{config}", fixed=[-1] * free + [*range(k)], timeout=20)
    assert blocks[free:].tolist() == [*range(k)]


@needs_backend("scotch")
@pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="no choice of cores here"
)
def test_scotch_pins_no_thread():
    code = """
        import os
        import numpy as np, partmap as pm
        from partmap.adapters import Request, scotch, scotch_library

        library, grid, seen = scotch_library.library(), pm.generate.grid([60, 60]), []
        call, before = library.call, set(os.listdir("/proc/self/task"))

        def watched(name, *arguments):
            call(name, *arguments)
            if name == "graphMap":
                threads = {*os.listdir("/proc/self/task")} - before | {os.getpid()}
                seen.extend(len(os.sched_getaffinity(int(thread))) for thread in threads)

        library.call = watched
        request = Request(
            xadj=grid.xadj, adjncy=grid.adjncy, vertex_weights=None, edge_weights=None, k=4,
            imbalance=0.03, max_block_weights=np.full(4, 927), threads=2,
        )
        scotch.Scotch().partition(request)
        print(*seen)
    """
    assert run(*script(code)).stdout.split() == [str(len(os.sched_getaffinity(0)))] * 2


@needs_backend("metis")
def test_an_unread_option_warns_the_caller():
    with pytest.warns(pm.InputWarning, match="does not read the option ccorder") as caught:
        own_answer(GRID, 4, "metis", options={"ccorder": 1})
    assert [warning.filename for warning in caught] == [__file__]


@needs_backend("metis")
def test_objtype_counts_vertex_sizes_and_weightless_edges():
    sizes = np.random.default_rng(0).choice([1, 50], 400)
    ends = np.array(list(edges(GRID)))
    holed = pm.Graph.from_edges(ends, edge_weights=ends.sum(axis=1) % 3)
    plain, holed = (
        pm.Graph((g.xadj, g.adjncy, g.edge_weights), vertex_sizes=sizes) for g in (GRID, holed)
    )
    by_option = own_answer(holed, 4, "metis", options={"objtype": 1})
    assert (by_option == own_answer(plain, 4, "metis", objective="volume")).all()
