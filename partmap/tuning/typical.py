"""The figures that the model of a step assumes where the user gives none.

They describe a cluster with a network of 100 Gbit/s, and an explicit solver with five unknowns.
"""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.machine import Grid, Machine, Tree

STEP_SECONDS, STEP_BYTES = 4e-8, 40  # for a vertex: about a hundred flops, and five doubles
OVERHEAD = 0.2e-6  # seconds of a core for a message, at each end
CORE, SOCKET, CABLE = 10e9, 50e9, 12.5e9  # bytes a second: copying, between sockets, on the network
IN_NODE, ONE_SWITCH, HOP = (
    0.5e-6,
    1.3e-6,
    0.15e-6,
)  # seconds of latency; the last for each cable more
NODE_CORES = 16  # without host names, the lowest domain with this many PEs is taken for a node
# Bytes a second between two GPUs with no link of their own: under one PCIe switch, on one socket,
# and across sockets.
PCIE_SWITCH, PCIE_SOCKET, PCIE_ACROSS = 24e9, 16e9, 10e9
NVLINK = 25e9  # bytes a second each way on one link, from the second generation to the fourth
IN_STEP = 0.4  # of a phase's wait for its slowest rank; ranks that only meet neighbours drift apart
TAPER = 4  # nodes for each uplink of a switch


def figures(machine: Machine) -> tuple[Array, Array]:
    """The bandwidths and the latencies of its levels."""
    if isinstance(machine, Grid):
        return np.array([CORE, CABLE]), np.array([ONE_SWITCH, HOP])
    if not isinstance(machine, Tree):
        return np.array([CORE]), np.array([ONE_SWITCH])
    counts = np.array([machine.num_pes, *(len(firsts) - 1 for firsts in machine.firsts)])
    if machine.hosts:
        nodes = len(machine.host_order)
    else:
        large = counts[1:-1][counts[1:-1] * NODE_CORES <= machine.num_pes]
        nodes = large[0] if len(large) else counts[-2]
    children, switches = counts[:-1], np.cumsum(counts[:-1] <= nodes)
    bandwidths = np.where(children > nodes, SOCKET, CABLE * np.maximum(1, nodes / children / TAPER))
    if machine.gpus is not None:  # a network for GPUs is as wide as their adapters
        bandwidths[children > nodes] = np.array(machine.hardware.links).max()
        bandwidths[children < nodes] *= max(1, len(machine.hardware.adapters))
    latencies = np.where(switches, ONE_SWITCH + 2 * HOP * (switches - 1), IN_NODE)
    return np.append(CORE, bandwidths[1:]), latencies
