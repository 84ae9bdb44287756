import itertools
from collections import Counter, deque

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import cost, cut, edges, graphs, is_balanced, tree_distance

import partmap as pm
from partmap.graph.csr import to_csr
from partmap.kernels.graphs.subgraphs import cost_of
from partmap.kernels.topology import topology_of


@given(graphs(), st.randoms(use_true_random=False), st.sampled_from([0, 0.03, 1.5]))
def test_metrics_match_plain_python(graph, random, imbalance):
    pes = [random.randrange(12) for _ in range(graph.num_vertices)]
    result = pm.evaluate(graph, pes, pm.Machine.hierarchy("2:3:2", "1:7:90"), imbalance=imbalance)
    assert result.cost == cost(graph, pes, tree_distance([2, 3, 2], [1, 7, 90]))
    assert result.level_cuts == tuple(cut(graph, [pe // span for pe in pes]) for span in (1, 2, 6))
    assert result.balanced == is_balanced(graph, pes, 12, imbalance)
    sends = {(v, pes[u]) for e in edges(graph) for u, v in (e, e[::-1]) if pes[u] != pes[v]}
    assert result.total_volume == len(sends)
    assert result.max_volume == max(Counter(pes[v] for v, _ in sends).values(), default=0)


@pytest.mark.parametrize("kind", ["mesh", "torus"])
def test_grid_distances_are_shortest_paths(kind):
    network = nx.grid_graph([5, 4, 3], periodic=kind == "torus")
    hops = nx.floyd_warshall_numpy(network, sorted(network))
    pes = np.arange(60)
    assert (getattr(pm.Machine, kind)("3x4x5").distance(pes[:, None], pes) == hops).all()


def test_an_uneven_tree():
    machine = pm.Machine.tree([[2, 1], [3]], [1, 10, 100], speeds=[1, 1, 2, 1, 1, 2])
    assert machine.distance(0, np.arange(6)).tolist() == [0, 1, 10, 100, 100, 100]
    assert pm.evaluate(pm.generate.grid([8]), [0, 1, 2, 2, 3, 4, 5, 5], machine).imbalance == 0


@pytest.mark.parametrize(
    "machine", [pm.Machine.hierarchy("8:9:10"), pm.Machine.mesh("30x20"), pm.Machine.torus("9x9x9")]
)
def test_kernels_know_the_distances_of_machines_too_large_for_a_table(machine):
    graph = pm.generate.delaunay(300)
    pes = np.random.default_rng(0).integers(machine.num_pes, size=300, dtype=np.int32)
    half = cost_of(to_csr(graph), topology_of(machine), pes)
    assert 2 * half == pm.evaluate(graph, pes, machine).cost


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: pm.Machine.hierarchy("4:0"), "at least 1"),
        (lambda: pm.Machine.hierarchy("4:x"), "such as 4:8:6"),
        (lambda: pm.Machine.hierarchy("4:8", "1"), "needs as many distances"),
        (lambda: pm.Machine.hierarchy("99999:99999:99999"), "past the limit"),
        (lambda: pm.Machine.hierarchy([1] * 40), "past the limit"),
        (lambda: pm.Machine.mesh("2x2", speeds=[1, 0, 1, 1]), r"speeds\[1\] is zero"),
        (lambda: pm.Machine.from_distances([[0, 1], [2, 0]]), "symmetric"),
    ],
)
def test_bad_machines(build, message):
    with pytest.raises(pm.InputError, match=message):
        build()


@pytest.mark.parametrize("decomposition", ["1d", "2d"])
def test_traffic_matches_a_replayed_search(decomposition):
    graph, machine = pm.generate.kronecker(7), pm.Machine.hierarchy("2:3:2")
    pes = np.random.default_rng(1).integers(12, size=128).tolist()
    network, distance = nx.Graph(list(edges(graph))), tree_distance([2, 3, 2], [1, 2, 3])
    root = next(iter(network))
    depth, queue, messages = {root: 0}, deque([root]), []
    while queue:
        u = queue.popleft()
        holders = {v: pes[v] // 3 * 3 + pes[u] % 3 for v in network[u]}
        if decomposition == "1d":
            holders = dict.fromkeys(holders, pes[u])
        messages += [(("out", depth[u]), pes[u], holder) for holder in set(holders.values())]
        messages += [(("in", depth[u]), holder, pes[v]) for v, holder in holders.items()]
        for v in itertools.filterfalse(depth.__contains__, network[u]):
            depth[v] = depth[u] + 1
            queue.append(v)
    traffic = pm.bfs_traffic(graph, pes, machine, roots=[root], decomposition=decomposition)
    for level, span in enumerate([1, 2, 6]):
        here = [
            (step, a // span, b // span) for step, a, b in messages if distance(a, b) == level + 1
        ]
        assert (traffic.raw[level], traffic.grouped[level]) == (len(here), len(set(here)))
