"""Run C programs on clusters that SimGrid simulates. It needs Debian's libsimgrid-dev.

This is the judge of partmap's model of time, so it imports nothing from partmap. No figure here is
calibrated on hardware.
"""

import functools
import itertools
import math
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

OVERHEAD, CORE = 0.2e-6, 10e9  # a core's seconds for a message, and its bytes a second, at each end
MEMORY, MEMORY_LATENCY = 50e9, 0.5e-6  # within a node; all of its messages share the bandwidth
CABLE, ADAPTER_LATENCY, CABLE_LATENCY = 12.5e9, 0.65e-6, 0.15e-6  # each way
FLOPS, HALO = 1e9, Path(__file__).with_name("halo.c")
_COSTS = f"0:{OVERHEAD}:{1 / CORE}"
SETTINGS = {
    # The default model scales latency and bandwidth as for old TCP.
    "network/model": "CM02",
    "network/crosstraffic": 0,
    "network/TCP-gamma": 0,
    "smpi/bw-factor": "0:1",
    "smpi/lat-factor": "0:1",
    # Messages cost a core nothing without these, and a receive only if its send is detached.
    "smpi/os": _COSTS,
    "smpi/ois": _COSTS,
    "smpi/or": _COSTS,
    "smpi/send-is-detached-thresh": 2**31 - 1,
    "smpi/simulate-computation": "no",
    "smpi/wtime": 0,
    "smpi/allreduce": "rdb",
    "surf/precision": 1e-11,
}
_folder = tempfile.TemporaryDirectory()


@dataclass(frozen=True)
class Switch:
    """Nodes on one switch. Ranks fill one node after another."""

    cores: int
    nodes: int

    @property
    def ranks(self):
        return self.cores * self.nodes

    def cables(self, a, b):
        """The names of the one-way cables between the switches of two nodes."""
        return []

    def route(self, a, b):
        return [f"memory{a}"] if a == b else [f"out{a}", *self.cables(a, b), f"in{b}"]

    def xml(self):
        pairs = itertools.product(range(self.nodes), repeat=2)
        routes = {pair: self.route(*pair) for pair in pairs}
        lines = [
            f'<host id="n{i}" speed="{FLOPS}f" core="{self.cores}"/>' for i in range(self.nodes)
        ]
        for name in dict.fromkeys(itertools.chain(*routes.values())):
            kinds = {"memory": (MEMORY, MEMORY_LATENCY), "cable": (CABLE, CABLE_LATENCY)}
            bandwidth, latency = kinds.get(name.rstrip("-0123456789"), (CABLE, ADAPTER_LATENCY))
            lines.append(f'<link id="{name}" bandwidth="{bandwidth}Bps" latency="{latency}s"/>')
        for (a, b), names in routes.items():
            links = "".join(f'<link_ctn id="{name}"/>' for name in names)
            lines.append(f'<route src="n{a}" dst="n{b}" symmetrical="NO">{links}</route>')
        return (
            '<?xml version="1.0"?>\n<!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">\n'
            '<platform version="4.1"><zone id="all" routing="Full">\n'
            + "\n".join(lines)
            + "\n</zone></platform>\n"
        )


@dataclass(frozen=True)
class FatTree(Switch):
    """Each leaf switch has one cable to the spine, so it is tapered by its number of nodes."""

    leaf: int

    def cables(self, a, b):
        a, b = a // self.leaf, b // self.leaf
        return [] if a == b else [f"cable{a}-0", f"cable{b}-1"]


@dataclass(frozen=True)
class Dragonfly(Switch):
    """Groups of routers, with a cable between any two of a group and between any two groups."""

    router: int  # its nodes
    group: int  # its routers

    def cables(self, a, b):
        a, b = a // self.router, b // self.router
        here, there = a // self.group, b // self.group
        # Minimal routes: by the router of each group that has the cable to the other.
        gates = [here * self.group + there % self.group, there * self.group + here % self.group]
        path = [a, *gates, b] if here != there else [a, b]
        return [f"cable{u}-{v}" for u, v in itertools.pairwise(path) if u != v]


@dataclass(frozen=True)
class Torus(Switch):
    """A router for each node. Routes go one dimension after another, each the shorter way round."""

    shape: tuple[int, ...]

    def cables(self, a, b):
        at, path = list(np.unravel_index(a, self.shape)), [a]
        for axis, goal in enumerate(np.unravel_index(b, self.shape)):
            side = self.shape[axis]
            direction = 1 if 2 * ((goal - at[axis]) % side) <= side else -1
            while at[axis] != goal:
                at[axis] = (at[axis] + direction) % side
                path.append(np.ravel_multi_index(at, self.shape))
        return [f"cable{u}-{v}" for u, v in itertools.pairwise(path)]


def torus(cores, *shape):
    return Torus(cores, math.prod(shape), shape)


def halo_bytes(adjacency, ranks_of, ranks, bytes_a_vertex):
    """What each rank sends each other: every vertex that the other has a neighbour of, once."""
    n = len(ranks_of)
    owners = sparse.csr_array((np.ones(n), (np.arange(n), ranks_of)), (n, ranks))
    wanted = ((adjacency != 0).astype(float) @ owners != 0).astype(float)
    return _between_ranks(owners.T @ wanted * bytes_a_vertex)


def traffic_bytes(adjacency, ranks_of, ranks):
    """The same where each edge's weight is what its ends send each other."""
    n = len(ranks_of)
    owners = sparse.csr_array((np.ones(n), (np.arange(n), ranks_of)), (n, ranks))
    return _between_ranks(owners.T @ adjacency @ owners)


def _between_ranks(matrix):
    matrix = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
    matrix.eliminate_zeros()
    return matrix.ceil()


def simulate(platform, seconds, sent, steps=1, allreduce=False):
    """The mean time of a step, from each rank's `seconds` of computation and the bytes it sends."""
    return simulate_phases(platform, [(seconds, sent)], steps, allreduce)


def simulate_phases(platform, phases, steps=1, allreduce=False):
    """The same for a step that computes and exchanges several times."""
    records = list(map(np.concatenate, zip(*(_records(*phase) for phase in phases), strict=True)))
    places = platform.ranks + np.cumsum([0, *map(len, records[:-1])])
    with tempfile.NamedTemporaryFile(dir=_folder.name) as plan:
        np.concatenate([places, *records]).astype(float).tofile(plan.name)
        ends = launch(platform, HALO, [plan.name, steps, int(allreduce), len(phases)])
    assert len(ends) == platform.ranks, ends
    return max(map(float, ends)) / steps


def _records(seconds, sent):
    rows = [sparse.csr_array(matrix).sorted_indices() for matrix in (sent, sent.T)]
    for rank in range(len(seconds)):
        spans = [slice(*matrix.indptr[rank : rank + 2]) for matrix in rows]
        lists = [
            np.column_stack([m.indices[s], m.data[s]]) for m, s in zip(rows, spans, strict=True)
        ]
        yield [seconds[rank] * FLOPS, *map(len, lists), *np.vstack(lists).ravel()]


def launch(platform, source, arguments, pes=None):
    """The words that a program prints."""
    words = [*command(platform, source, pes), *map(str, arguments)]
    return subprocess.check_output(words, cwd=_folder.name).split()


def command(platform, source, pes=None):
    """What runs a C program, with rank r on core `pes[r]`."""
    with tempfile.NamedTemporaryFile("w", dir=_folder.name, delete=False) as hosts:
        hosts.writelines(f"n{pe // platform.cores}\n" for pe in pes or range(platform.ranks))
    words = [
        "smpirun",
        "-np",
        platform.ranks,
        "-platform",
        _file(platform),
        "-hostfile",
        hosts.name,
    ]
    # halo.c has no global variables, so its ranks need no copies of them.
    settings = SETTINGS | ({"smpi/privatization": "no"} if source == HALO else {})
    words += [
        "--log=root.thres:error",
        *(f"--cfg={key}:{value}" for key, value in settings.items()),
    ]
    return list(map(str, [*words, _program(source)]))


@functools.cache
def _program(source):
    program = Path(tempfile.mkdtemp(dir=_folder.name), source.stem)
    subprocess.run(["smpicc", "-O2", "-o", program, source], check=True)
    return program


@functools.cache
def _file(platform):
    path = Path(tempfile.mkdtemp(dir=_folder.name), "platform.xml")
    path.write_text(platform.xml())
    return path
