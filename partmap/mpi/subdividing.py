"""On a tree, split the top level first, and then map each of its parts onto its own PEs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from partmap.checks import Array
from partmap.graph import Graph
from partmap.machine import Machine, Tree
from partmap.mpi.gathering import Whole
from partmap.mpi.settings import Settings
from partmap.scheduler.seeds import derive
from partmap.tuning.work_model import slack_claims


@dataclass(frozen=True)
class Top:
    """The largest domains of a tree, short of all of it."""

    machine: Tree
    level: int

    @staticmethod
    def of(machine: Machine) -> Top | None:
        if not isinstance(machine, Tree):
            return None
        split = [i for i, firsts in enumerate(machine.firsts) if 2 < len(firsts) <= machine.num_pes]
        return Top(machine, split[-1]) if split else None

    def settings(self, whole: Settings) -> Settings:
        """A flat machine of the domains, with their part of the imbalance."""
        firsts, parts = self.machine.firsts[self.level], slack_claims(self.machine)
        speeds = np.add.reduceat(self.machine.speeds, firsts[:-1])
        imbalance = float(np.min(whole.imbalance)) * float(
            parts[self.level + 1 :].sum() / parts.sum()
        )
        flat = Machine.hierarchy([len(speeds)], speeds=speeds)
        return replace(whole, machine=flat, imbalance=imbalance)

    def map_within(self, graph: Graph, domains: Array, chosen: range, whole: Settings) -> Array:
        """The PE of each vertex in a chosen domain, and 0 for the others."""
        machine, firsts = self.machine, self.machine.firsts[self.level]
        matrix, pes = graph.to_scipy(), np.zeros(graph.num_vertices, np.int32)
        loads, order = graph.vertex_weights, np.argsort(domains, kind="stable")
        bounds = np.searchsorted(domains[order], np.arange(len(firsts)))
        bound = 1 + float(np.min(whole.imbalance))
        most = bound * float(loads.sum()) / machine.speeds.sum()
        for domain in chosen:
            own, (first, stop) = order[bounds[domain] : bounds[domain + 1]], firsts[domain:][:2]
            inner = [
                f[(first <= f) & (f <= stop)] - first for f in machine.firsts[: self.level + 1]
            ]
            tree = Tree(inner, machine.distances[: self.level + 1], machine.speeds[first:stop])
            slack = max(0.0, float(most * tree.speeds.sum() / (loads[own].sum() or 1)) - 1)
            part = Graph.from_scipy(matrix[own][:, own]).replace(vertex_weights=loads[own])
            seed, least = derive(whole.seed, "within", domain), whole.least * (1 + slack) / bound
            settings = replace(whole, machine=tree, imbalance=slack, seed=seed)
            settings = settings.changed(least=min(1.0, least))
            pes[own] = first + Whole(part).mapped_as_clusters(settings).assignment
        return pes
