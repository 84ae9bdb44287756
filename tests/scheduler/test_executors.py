import json
import os
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import cloudpickle
import pytest
from support import mpirun, script

import partmap as pm

MESH = pm.generate.delaunay(4000)


def local_answer():
    return pm.map_graph(MESH, "2:2:3", "fast", reproducible=True).assignment.tolist()


def test_the_mpi_executor_gives_the_local_answer():
    pm.write_graph("g.graph", MESH)
    command = sys.executable, "-m", "partmap", "map", "g.graph", "--executor", "mpi", "--json"
    flags = "--hierarchy", "2:2:3", "--preset", "fast", "--reproducible", "-o", "g.map"
    assert json.loads(mpirun(3, *command, *flags).stdout)["settings"]["threads"] == 2
    assert pm.read_assignment("g.map").tolist() == local_answer()
    assert mpirun(3, *command, "--hierarchy", "x", status=2).stderr.count("partmap: error") == 1


def test_a_lost_mpi_worker_ends_the_job():
    code = """
        import os, signal
        from mpi4py.futures import MPICommExecutor
        import partmap as pm

        class Killer(pm.adapters.Adapter):
            name = "killer"
            def partition(self, request):
                os.kill(os.getppid(), signal.SIGKILL)

        pm.register_backend(Killer)
        with MPICommExecutor() as pool:
            if pool:
                pm.map_graph(pm.generate.grid([9, 9]), "2:2", backend="killer", executor=pool)
    """
    done = mpirun(2, *script(code), status=None)  # the two MPIs report it differently
    assert done.returncode in (9, 137) and "signal 9" in done.stdout + done.stderr


def test_a_sweep_on_mpi():
    pm.write_graph("g.graph", MESH)
    flags = "-k", "4", "--entrants", "hash,block", "--executor", "mpi", "-o", "runs.jsonl"
    mpirun(3, sys.executable, "-m", "partmap", "bench", "g.graph", *flags)
    assert [record["status"] for record in pm.bench.read_records("runs.jsonl")] == ["ok", "ok"]


def test_dask_gives_the_local_answer_and_never_hangs(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr("partmap.scheduler.runners._ORPHAN_SECONDS", 1.0)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:

        def lose_a_worker(done, total):
            if done == 3:
                os.kill(min(client.run(os.getpid).values()), 9)

        result = pm.map_graph(
            MESH, "2:2:3", "fast", reproducible=True, executor=client, progress=lose_a_worker
        )
        assert result.assignment.tolist() == local_answer()
        sweep = pm.bench.Sweep({"mesh": MESH}, [4], ["block"])
        assert pm.bench.run(sweep, executor=client)[0]["status"] == "ok"
        cluster.scale(0)
        client.sync(cluster._correct_state)
        with pytest.raises(pm.BackendError, match="no workers left"):
            pm.map_graph(MESH, "2:2", "fast", executor=client)
        with pytest.raises(pm.BackendError, match="no workers left"):
            pm.bench.run(sweep, executor=client)


def test_a_process_pool_works_and_its_loss_is_an_error():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        result = pm.map_graph(MESH, "2:2:3", "fast", reproducible=True, executor=pool)
        assert result.assignment.tolist() == local_answer()
        pool.submit(os._exit, 1).exception()
        with pytest.raises(pm.BackendError, match="the executor lost"):
            pm.map_graph(MESH, "2:2", "fast", executor=pool)


def test_only_the_subgraph_travels():
    sizes = []

    class Weighing(ThreadPoolExecutor):
        def submit(self, *call):
            sizes.append(len(cloudpickle.dumps(call)))
            return super().submit(*call)

    with Weighing(1) as pool:
        pm.map_graph(MESH, "2:3:5", "fast", executor=pool)
    assert sizes[-1] < sizes[0] / 10


def test_the_mpi_executor_carries_a_message_of_over_2_gib():
    code = """
        import numpy as np, typer
        from partmap.cli.executors import open_executor

        try:
            with open_executor("mpi") as pool:
                data = np.zeros(2**31 + 8, np.uint8)
                data[-1] = 7
                print(pool.submit(np.argmax, data).result())
        except typer.Exit:
            pass
    """
    assert int(mpirun(2, *script(code)).stdout) == 2**31 + 7
