import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    BACKENDS,
    as_weighed,
    cut,
    graphs,
    greedy_fits,
    is_balanced,
    needs_backend,
    run,
    script,
)

import partmap as pm
from partmap.adapters import Adapter, kaffpa, registry
from partmap.adapters.call import make_request
from partmap.adapters.split import Split
from partmap.graph.csr import to_csr

GRID = pm.generate.grid([30, 30])
CONFIGS = [
    pytest.param(f"{param.values[0]}:{config}", marks=param.marks)
    for param in BACKENDS
    for config in registry.load(param.values[0]).configs
]


@pytest.mark.parametrize("backend", CONFIGS)
def test_every_config_conforms(backend):
    pm.testing.check_backend(backend)


@pytest.mark.parametrize("backend", BACKENDS)
@given(graphs().map(as_weighed), st.integers(1, 9), st.sampled_from([0, 0.03, 0.5]))
def test_the_balance_promise(backend, graph, k, imbalance):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = pm.partition(graph, k, backend, imbalance, threads=1, timeout=60)
    assert result.cut == cut(graph, result.assignment)
    assert result.balanced == is_balanced(graph, result.assignment, k, imbalance)
    assert result.balanced == (not any(w.category is pm.BalanceWarning for w in caught))
    assert result.balanced or not greedy_fits(graph.vertex_weights.tolist(), [1] * k, imbalance)


@pytest.mark.parametrize("backend", BACKENDS)
def test_one_huge_edge_among_small_ones(backend):
    matrix = GRID.to_scipy()
    matrix[434, 435] = matrix[435, 434] = 10**15
    assert pm.partition(matrix, 4, backend, timeout=60).cut < 200


@pytest.mark.parametrize("backend", [BACKENDS[2], BACKENDS[3]])
def test_a_fixed_face_stays_fixed_and_balanced(backend):
    cube, fixed = pm.generate.grid([20, 20, 20]), np.full(8000, -1)
    fixed[:400] = np.arange(400) // 16
    result = pm.partition(cube, 128, backend, 0.05, fixed=fixed)
    assert (result.assignment[:400] == fixed[:400]).all()
    assert is_balanced(cube, result.assignment, 128, 0.05)


def test_an_impossible_bound_names_the_vertex():
    graph = pm.generate.grid([6]).replace(vertex_weights=[1, 1, 50, 1, 1, 1])
    with pytest.warns(pm.BalanceWarning, match="vertex 2 alone weighs 50"):
        assert not pm.partition(graph, 2).balanced


@needs_backend("kaffpa")
@needs_backend("scotch")
def test_a_missing_capability_names_those_that_have_it():
    with pytest.raises(pm.CapabilityError, match=r"kaffpa cannot keep vertices fixed.*scotch"):
        pm.partition(GRID, 2, "kaffpa", fixed=[0] + [-1] * 899, repair=False)


@needs_backend("metis")
def test_native_options_reach_the_backend():
    graph = pm.generate.delaunay(3000)
    once, often = (pm.partition(graph, 9, "metis", options={"ncuts": n}).cut for n in (1, 30))
    assert often < once
    with pytest.raises(pm.InputError, match=r"unknown metis option 'cuts'.*ncuts"):
        pm.partition(graph, 9, "metis", options={"cuts": 2})


@needs_backend("kaffpa")
def test_kaffpa_works_without_its_c_library(monkeypatch):
    monkeypatch.setattr(kaffpa, "library", lambda: None)
    request = make_request(Split(to_csr(GRID), np.full(4, 231)), 32, "kaffpa")
    blocks = kaffpa.KaFFPa().partition(type(request)(**vars(request) | {"config": "eco"}))
    assert cut(GRID, blocks) < 100


def test_a_lazy_adapter_is_repaired_but_does_not_conform():
    class Lazy(Adapter):
        name = "lazy"

        def partition(self, request):
            return [0] * request.num_vertices

    pm.register_backend(Lazy)
    result = pm.partition(GRID, 4, "lazy")
    assert is_balanced(GRID, result.assignment, 4, 0.03)
    assert not result.raw_assignment.any()
    with pytest.warns(pm.BalanceWarning, match="repair is off"):
        assert not pm.partition(GRID, 4, "lazy", repair=False).assignment.any()
    with pytest.raises(AssertionError, match="cuts a grid well"):
        pm.testing.check_backend("lazy")


def test_an_answer_that_is_no_partition():
    class Wild(Adapter):
        name = "wild"

        def partition(self, request):
            return np.arange(request.num_vertices)

    pm.register_backend(Wild)
    with pytest.raises(pm.BackendError, match="wild:default returned no partition"):
        pm.partition(GRID, 4, "wild")


def test_entry_points_add_backends_and_a_broken_one_is_listed():
    Path("plug-1.dist-info").mkdir()
    Path("plug-1.dist-info/METADATA").write_text("Name: plug\nVersion: 1\n")
    points = "[partmap.backends]\nstripes = plug:Stripes\nbroken = nowhere:Nothing\n"
    Path("plug-1.dist-info/entry_points.txt").write_text(points)
    code = """
        from partmap.adapters import Adapter

        class Stripes(Adapter):
            name = "stripes"
            def partition(self, request):
                return [v * request.k // request.num_vertices for v in range(request.num_vertices)]
    """
    script(code, "plug.py")
    pm.write_graph("g.graph", GRID)
    command, env = (sys.executable, "-m", "partmap"), os.environ | {"PYTHONPATH": "."}
    assert "broken: missing" in run(*command, "backends", env=env).stdout
    done = run(*command, "partition", "g.graph", "-k", 3, "--backend", "stripes", "--json", env=env)
    assert '"cut": 60' in done.stdout


@pytest.mark.parametrize("only", BACKENDS[:4])
def test_presets_work_with_any_one_backend(only, monkeypatch):
    for name in {"metis", "kaffpa", "mtkahypar", "scotch", "kaminpar"} - {only}:
        monkeypatch.setattr(registry.load(name), "missing", lambda: "it has no wheel")
    result = pm.map_graph(GRID, "2:2", "fast")
    assert result.cut < 80
    assert {task.backend.partition(":")[0] for task in result.trace} - {"combine"} == {only}
