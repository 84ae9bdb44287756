"""What any build of a library must pass. As a program, it checks the backend that it is given."""

import json
import os
import sys
from dataclasses import asdict

import numpy as np
from scipy.sparse import csr_array
from support import cut, is_balanced, run, write

import partmap as pm
from partmap.scheduler.native import describe

GRID = pm.generate.grid([40, 40])


def checked(backend, env):
    """Run the checks in a process of their own, and return what it knows of the backend."""
    tests = __file__.rpartition("adapters")[0]
    env = env | {"PYTHONPATH": f"{tests}:{env.get('PYTHONPATH', '')}".rstrip(":")}
    return json.loads(run(sys.executable, __file__, backend, env=env).stdout)


def without(*packages):
    """An environment in whose every process these cannot be imported."""
    write("sitecustomize.py", f"import sys; sys.modules |= dict.fromkeys({packages})")
    return os.environ | {"PYTHONPATH": os.pathsep.join([os.getcwd(), *sys.path])}


def heavy_vertices(backend):
    for most in 10**6, 10**7, 10**9, 10**15:
        graph = GRID.replace(
            vertex_weights=np.random.default_rng(0).integers(most // 2, most, 1600)
        )
        blocks = pm.partition(graph, 4, backend, threads=1, timeout=60).raw_assignment
        assert cut(graph, blocks) < 130 and is_balanced(graph, blocks, 4, 0.05), most


def traffic_in_bytes(backend):
    """Heavy halos, and far more pairs that exchange a few bytes."""
    grid = pm.generate.grid([16, 16])
    for size in 10**6, 10**8, 10**10:
        traffic = csr_array(grid.to_scipy() * size + 64 * (1 - np.eye(256, dtype=int)))
        blocks = pm.partition(traffic, 4, backend, threads=1, timeout=60).raw_assignment
        assert cut(grid, blocks) < 70, size  # the best is 32, and a random split cuts 360


def metis_options():
    """Each lands in its own slot: a wrong one would fail, or leave the answer as it was."""
    graph = pm.generate.delaunay(3000)

    def answer(seed=0, **options):
        return pm.partition(graph, 40, "metis", seed=seed, options=options).raw_assignment

    assert cut(graph, answer(ncuts=20)) < cut(graph, answer())
    assert (answer(seed=2) != answer()).any() and (answer(minconn=1) != answer()).any()
    assert is_balanced(graph, answer(), 40, 0.04)
    assert not is_balanced(graph, answer(ufactor=500), 40, 0.1)


if __name__ == "__main__":
    backend = sys.argv[1]
    pm.testing.check_backend(backend)
    heavy_vertices(backend)
    traffic_in_bytes(backend)
    if backend == "metis":
        pm.testing.check_backend("metis:recursive")
        metis_options()
    versions = pm.partition(GRID, 2, backend).settings["versions"]
    print(json.dumps(asdict(describe(backend)) | {"recorded": versions[backend]}))
