"""The wrapper under both MPIs, on a node with two of our own CPUs. test_slurm.py has Slurm."""

import os
import socket
from pathlib import Path

import pytest
from gpu_nodes import node
from support import run
from test_profiling import launcher

import partmap as pm

SHOW = 'echo "$CUDA_VISIBLE_DEVICES $UCX_NET_DEVICES $(taskset -pc $$ | sed "s/.*: //")" >rank$0'


def two_gpus(hosts):
    """GPU 0 is near the second CPU, and GPU 1 near the first. Return the CPUs too."""
    first, second, *_ = sorted(os.sched_getaffinity(0))
    path = node([1, 0], [0, 1], shape=f"pack:2 l3:1 core:1 pu:1(indexes={first},{second})")
    seats = [f"0,1 mlx5_1:1 {second}", f"1,0 mlx5_0:1 {first}"]
    return pm.cluster(hwloc=path, hosts=hosts, ranks_per_gpu=1), seats


@pytest.mark.parametrize(("mpi", "rank"), [("mpich", "PMI_RANK"), ("openmpi", "PMIX_RANK")])
def test_each_rank_has_its_gpu_its_adapter_and_its_cpu(mpi, rank):
    machine, seats = two_gpus(socket.gethostname())
    pm.write_wrapper("bind", [1, 0], machine)
    words = [word for word in launcher(mpi, 2) if word not in ("--bind-to", "none")]
    done = run(*words, "./bind", "sh", "-c", SHOW.replace("$0", f"${rank}"))
    assert [Path(f"rank{r}").read_text().strip() for r in (0, 1)] == seats[::-1]
    assert "partmap" not in done.stderr
