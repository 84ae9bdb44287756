"""Groups whose members may lie in the local graphs of several ranks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from partmap.checks import Array
from partmap.constraints.shedding import without_excess
from partmap.kernels.graphs.subgraphs import coarse_values, contract
from partmap.mpi.team import Route, Team
from partmap.multilevel.instance import Instance
from partmap.multilevel.levels import Level, overlay


class Groups:
    """Arrays here have an entry for each local vertex and ghost."""

    def __init__(self, team: Team, instance: Instance) -> None:
        assert instance.groups is not None
        self._instance, self._numbers = instance, instance.groups
        self._members = np.flatnonzero(instance.halo.own(instance.groups) >= 0)
        count = max(team.allgather(int(self._numbers.max(initial=-1)))) + 1
        starts = np.arange(team.size + 1) * count // team.size
        self._held = int(np.diff(starts)[team.rank])
        self._route = Route(team, starts, self._numbers[self._members].astype(np.int64))
        ids = team.starts(len(self._members))[team.rank] + np.arange(len(self._members))
        self._route.write(leaders := np.zeros(self._held, np.int64), ids)
        self._leads = self._route.read(leaders) == ids  # one member of each group does

    def merged(self, level: Level) -> tuple[Level, Array]:
        """A level on which each group's local members of one label are one vertex.

        Also return the groups there. One that is all in one vertex needs no number any more.
        """
        members, numbers = self._members, self._numbers[self._members]
        keys = numbers if level.labels is None else overlay(numbers, level.labels[members])
        _, firsts, kinds, sizes = np.unique(keys, True, True, True)
        heads = np.arange(level.n)
        heads[members] = members[firsts][kinds]
        kept, clusters = np.unique(heads, return_inverse=True)
        clusters, left = clusters.astype(np.int32), self._numbers.copy()
        left[members[sizes[kinds] == self._total(np.ones(len(members), np.int64))]] = -1
        coarse = level.coarser(contract(level.graph, clusters, len(kept)), clusters)
        return coarse, coarse_values(left, clusters, len(kept))

    def shed(self) -> Array:
        """The old mapping without its excess, in which groups move as one."""
        instance = self._instance
        graph, anchors, start = instance.graph, instance.anchors, instance.start
        assert anchors and start is not None
        start = (
            start if instance.fixed is None else np.where(instance.fixed < 0, start, instance.fixed)
        )
        led = replace(
            instance,
            graph=graph._replace(vertex_weights=self._on_leaders(graph.vertex_weights)),
            anchors=anchors._replace(ties=self._on_leaders(anchors.ties)),
        )
        return self._following(without_excess(led, self._following(start), is_compact=True))

    def _total(self, of_members: Array) -> Array:
        return self._route.read(self._route.add(of_members, self._held))

    def _on_leaders(self, values: Array) -> Array:
        """Each group's sum is with its leader, and the others have nothing."""
        values = values.copy()
        values[self._members] = self._total(values[self._members]) * self._leads
        return values

    def _following(self, pes: Array) -> Array:
        pes = pes.copy()
        pes[self._members] = self._total(pes[self._members] * self._leads)
        return self._instance.halo.refreshed(pes)
