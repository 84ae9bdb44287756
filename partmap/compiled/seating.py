"""Whether a program's parts are the PEs of a machine, and which part is which."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.clusters import schedulers, slurm_job
from partmap.clusters.job import Site, collapsed_levels
from partmap.clusters.network import Network
from partmap.compiled.places import Place
from partmap.errors import InputError
from partmap.graph.arcs import run_starts
from partmap.machine import Machine, Tree


class Seating(NamedTuple):
    machine: Machine
    parts: Array  # of each PE
    words: str

    @classmethod
    def plain(cls, k: int) -> Seating:
        return cls(Machine.hierarchy([k]), np.arange(k), "")

    def pes_of(self, parts: Array) -> Array:
        """New vertices, and parts that are gone, keep their numbers."""
        is_known = (parts >= 0) & (parts < len(self.parts))
        return np.where(is_known, np.argsort(self.parts)[parts * is_known], parts).astype(np.int32)


def find_seating(k: int | None, machine: Machine | None, *groups: list[Place]) -> Seating | None:
    """The first that has `k` PEs, or any number: `machine`, a group of ranks, or the job."""
    if machine is not None and k in (None, machine.num_pes):
        ranks = next((group for group in groups if len(group) == machine.num_pes), [])
        return _on_given(machine, ranks)
    if ranks := next((group for group in groups if group and k in (None, len(group))), []):
        return _on_ranks(ranks)
    try:
        job = Site().machine() if schedulers.in_job() else None
    except InputError:
        if k is None:
            raise
        return None  # the parts may well have nothing to do with the job
    if job is None or k not in (None, job.num_pes):
        return None
    return Seating(job, np.argsort(job.launch_order()), f"the job's {job.num_pes} tasks")


def _on_given(machine: Machine, ranks: list[Place]) -> Seating:
    """Rank r has the PE where it runs, as far as that can be told, and else the launcher's r-th."""
    parts = np.argsort(machine.launch_order())
    if isinstance(machine, Tree) and ranks:
        found = [_short(rank.host) for rank in ranks]
        named = list(map(_short, machine.hosts or found))
        if Counter(named) == Counter(found):
            parts = _in_order(ranks, _numbers(found, list(dict.fromkeys(named))))
    return Seating(machine, parts, f"the machine {machine}")


def _on_ranks(ranks: list[Place]) -> Seating:
    hosts = list(dict.fromkeys(rank.host for rank in ranks))
    is_known = len(hosts) > 1 and schedulers.in_slurm_job(hosts)
    switches = ((slurm_job.ask_network(hosts) if is_known else None) or Network()).domains(hosts)
    order = np.lexsort([np.arange(len(hosts)), *switches])
    hosts, switches = [hosts[i] for i in order], [level[order] for level in switches]
    nodes = _numbers([rank.host for rank in ranks], hosts)
    parts = _in_order(ranks, nodes)
    nodes, sockets = nodes[parts], _sockets(ranks)[parts]
    starts = [run_starts(sockets) | run_starts(nodes), run_starts(nodes)]
    levels = collapsed_levels(starts + [run_starts(level[nodes]) for level in switches])
    count = len(np.unique(switches[0])) if switches else 1
    machine = Tree(levels, None, None, [hosts[node] for node in nodes])
    return Seating(
        machine,
        parts,
        f"{len(ranks)} ranks on {len(hosts)} node{'s' * (len(hosts) > 1)}"
        + f" under {count} switches" * (count > 1),
    )


def _in_order(ranks: list[Place], nodes: Array) -> Array:
    """By node, then by socket, and then by rank."""
    return np.lexsort([_sockets(ranks), nodes])


def _sockets(ranks: list[Place]) -> Array:
    sockets = [rank.socket for rank in ranks]
    return np.zeros(len(ranks), np.int64) if None in sockets else np.array(sockets)


def _numbers(hosts: list[str], order: list[str]) -> Array:
    numbers = {host: number for number, host in enumerate(order)}
    return np.array([numbers[host] for host in hosts])


def _short(host: str) -> str:
    return host if host.replace(".", "").isdigit() else host.partition(".")[0]
