"""Slow, plain versions of what the kernels compute, and cases to compare them on."""

import networkx as nx
import numpy as np
from hypothesis import strategies as st

import partmap as pm
from partmap.graph.csr import to_csr
from partmap.kernels.refinement.anneal import Cooling
from partmap.kernels.topology import topology_of

MACHINES = [pm.Machine.hierarchy(sizes) for sizes in ("4", "2:3")] + [pm.Machine.torus("2x3")]


class Case:
    """A random graph with small whole weights, mapped at random onto a machine."""

    def __init__(self, seed):
        self.seed, self.rng = seed, np.random.default_rng(seed)
        self.n = n = int(self.rng.integers(8, 50))
        pairs = self.rng.integers(n, size=(int(self.rng.integers(n, 3 * n)), 2))
        ties = self.rng.integers(1, 6, len(pairs))
        self.graph = pm.Graph.from_edges(pairs, num_vertices=n, edge_weights=ties)
        self.loads, self.machine = self.rng.integers(1, 4, n), MACHINES[seed % len(MACHINES)]
        self.csr, self.k = to_csr(self.graph, self.loads), self.machine.num_pes
        self.topology, self.nx = topology_of(self.machine), as_networkx(self.csr)
        self.blocks = self.rng.integers(self.k, size=n, dtype=np.int32)

    def __repr__(self):
        return f"Case({self.seed})"

    def cost(self, blocks):
        distance = self.machine.distance
        return sum(w * distance(blocks[u], blocks[v]) for u, v, w in self.nx.edges(data="weight"))

    def volume(self, blocks, sizes):
        copies = {(v, blocks[u]) for v in self.nx for u in self.nx[v]}
        return sum(sizes[v] * self.machine.distance(blocks[v], block) for v, block in copies)

    def block_loads(self, blocks, loads=None):
        loads = self.loads if loads is None else loads
        return np.array([loads[blocks == block].sum(axis=0) for block in range(self.k)])

    def within(self, blocks):
        """The graph without its cut edges."""
        return nx.subgraph_view(self.nx, filter_edge=lambda u, v: blocks[u] == blocks[v])


cases = st.integers(0, 10**6).map(Case)


def as_networkx(csr):
    graph = nx.empty_graph(csr.n)
    for v in range(csr.n):
        for e in range(csr.xadj[v], csr.xadj[v + 1]):
            graph.add_edge(v, int(csr.adjncy[e]), weight=csr.edge_weights[e])
    return graph


def dense(csr):
    matrix = np.zeros((csr.n, csr.n))
    for v in range(csr.n):
        for e in range(csr.xadj[v], csr.xadj[v + 1]):
            matrix[v, csr.adjncy[e]] += csr.edge_weights[e]
    return matrix


def cooling(temperatures, stiffness):
    """All sweeps of a schedule, with none skipped."""
    return Cooling(temperatures, stiffness, 0, len(temperatures), 2**62, np.ones(1, np.uint64))
