"""Independent calculations, in plain Python, and ways to run things."""

import contextlib
import math
import os
import re
import shutil
import subprocess
import sys
import textwrap
import time
from collections import Counter
from fractions import Fraction
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import strategies as st

import partmap as pm
from partmap.adapters import registry
from partmap.tuning import grain, presets

ROOT = Path(__file__).parents[1]
# The ranks of both MPIs talk over loopback, also in a process that starts MPI without a launcher.
os.environ |= {"UCX_TLS": "self,sm", "FI_PROVIDER": "tcp"}
os.environ |= dict.fromkeys(["FI_TCP_IFACE", "HYDRA_IFACE", "OMPI_MCA_btl_tcp_if_include"], "lo")


def needs_backend(name):
    return pytest.mark.skipif(not registry.is_installed(name), reason=f"{name} has no wheel here")


def needs_tool(name):
    return pytest.mark.skipif(not shutil.which(name), reason=f"{name} cannot be installed here")


BACKENDS = [
    pytest.param(name, marks=needs_backend(name))
    for name in ("metis", "kaffpa", "mtkahypar", "scotch", "kaminpar")
]


def edges(graph):
    xadj, heads, weights = graph.xadj.tolist(), graph.adjncy.tolist(), graph.edge_weights.tolist()
    arcs = ((u, e) for u in range(graph.num_vertices) for e in range(xadj[u], xadj[u + 1]))
    return {(u, heads[e]): weights[e] for u, e in arcs if u < heads[e]}


def same_graph(a, b):
    return edges(a) == edges(b) and a.vertex_weights.tolist() == b.vertex_weights.tolist()


def cut(graph, blocks):
    return sum(w for (u, v), w in edges(graph).items() if blocks[u] != blocks[v])


def cost(graph, pes, distance):
    return 2 * sum(w * distance(int(pes[u]), int(pes[v])) for (u, v), w in edges(graph).items())


def tree_distance(sizes, distances):
    def distance(a, b):
        apart = 0
        for size, level_distance in zip(sizes, distances, strict=True):
            apart = level_distance if a != b else apart
            a, b = a // size, b // size
        return apart

    return distance


def bounds(weights, shares, imbalance):
    total, slack = sum(map(Fraction, weights)), 1 + Fraction(str(imbalance))
    targets = [total * Fraction(share) / sum(map(Fraction, shares)) for share in shares]
    if all(weight == int(weight) for weight in weights):
        return [slack * math.ceil(target) for target in targets]
    return [slack * target * Fraction(1 + 1e-11) for target in targets]


def is_balanced(weights, blocks, shares, imbalance):
    weights = np.asarray(getattr(weights, "vertex_weights", weights)).tolist()
    shares = [1] * shares if isinstance(shares, int) else list(shares)
    loads = Counter()
    for block, weight in zip(np.asarray(blocks).tolist(), weights, strict=True):
        loads[block] += Fraction(weight)
    most = bounds(weights, shares, imbalance)
    return all(0 <= block < len(shares) and load <= most[block] for block, load in loads.items())


def greedy_fits(weights, shares, imbalance):
    room = bounds(weights, shares, imbalance)
    if all(weight == int(weight) for weight in weights):
        room = [math.floor(most) for most in room]
    for weight in sorted(weights, reverse=True):
        room[room.index(max(room))] -= Fraction(weight)
    return min(room) >= 0


WEIGHTS = [
    st.just(1),
    st.integers(0, 9),
    st.sampled_from([1, 1, 1, 2, 50]),
    st.sampled_from([0.0, 0.25, 1.5, 3.125]),
    st.integers(10**17, 10**18),
]


@st.composite
def graphs(draw, most=40, least=1):
    n = draw(st.integers(least, most))
    pairs = draw(st.lists(st.tuples(*[st.integers(0, n - 1)] * 2), max_size=3 * n, unique=True))
    loads, ties = draw(st.sampled_from(WEIGHTS)), draw(st.sampled_from(WEIGHTS))
    return pm.Graph.from_edges(
        pairs,
        vertex_weights=[draw(loads) for _ in range(n)],
        edge_weights=[draw(ties) for _ in pairs],
    )


def as_weighed(graph):
    """If all vertices weigh nothing, partmap shares them out as if each weighed 1."""
    weights = graph.vertex_weights
    return graph if weights.any() else graph.replace(vertex_weights=np.ones_like(weights))


def relabelled(graph, seed=0):
    order = np.random.default_rng(seed).permutation(graph.num_vertices)
    return pm.Graph.from_scipy(graph.to_scipy()[order][:, order])


def run(*command, status=0, **options):
    options = {"capture_output": True, "text": True, "timeout": 300} | options
    done = subprocess.run(list(map(str, command)), **options)
    assert status is None or done.returncode == status, f"{done.stdout}\n{done.stderr}"
    return done


def run_examples(text):
    """Blocks marked sh or python run in order. Those marked console need a cluster or data."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.symlink(ROOT / "examples", "examples")
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", text, re.M | re.S)
    for language, program in ("sh", ["sh", "-e"]), ("python", [sys.executable]):
        code = "".join(body for kind, body in blocks if kind == language)
        run(*program, "-c", code, env=os.environ | {"PATH": path})


def script(text, name="script.py"):
    Path(name).write_text(textwrap.dedent(text))
    return sys.executable, name


def mpirun(ranks, *command, flags=("--oversubscribe", "--bind-to", "none"), **options):
    """`flags` are Open MPI's. MPICH needs none of them, since it neither counts cores nor binds."""
    folder = Path(sys.executable).parent
    if (folder / "mpiexec.hydra").exists():
        launcher = [folder / "mpiexec.hydra", "-launcher", "fork", "-hosts", "127.0.0.1"]
    else:
        launcher = [folder / "mpirun" if (folder / "mpirun").exists() else "mpirun"]
        launcher += ["--allow-run-as-root"] * (os.geteuid() == 0) + list(flags)
    return run(*launcher, "-n", ranks, *command, **options)


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def write(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


@contextlib.contextmanager
def fine_grain(size=60):
    """Treat graphs from this size on as large ones, with loops, rounds, regions and renumbering."""
    sizes = dict.fromkeys(["SYNCHRONOUS_SIZE", "REGIONS_FROM"], size) | {"REGION_SIZE_A_BLOCK": 1}
    sizes |= {"PIECE_SIZE": size // 2, "REGION_SIZE": size // 2, "MOST_PIECES": 8}
    large = {"RENUMBERED_SIZE": size, "RIVALS_SIZE": size, "LARGE": size // 4}
    with mock.patch.multiple(grain, **sizes), mock.patch.multiple(presets, **large):
        yield
