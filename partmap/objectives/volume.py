"""The communication volume: each vertex is sent once to each other block that it touches."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from partmap import loops
from partmap.adapters import registry
from partmap.checks import Array
from partmap.constraints.enforcement import enforce, refined_within_rules
from partmap.kernels.refinement.anneal import Thrift
from partmap.kernels.refinement.volume import VolumeTerms, sweep_volume
from partmap.kernels.topology import UNIFORM
from partmap.metrics.migration import priced
from partmap.multilevel.borders import Borders
from partmap.multilevel.driver import uncoarsen
from partmap.multilevel.initial import solve
from partmap.multilevel.instance import Instance
from partmap.multilevel.levels import Level
from partmap.multilevel.losses import Loss
from partmap.multilevel.refinement import Refiner
from partmap.multilevel.survey import is_network
from partmap.objectives.cut import Cut
from partmap.result import Result
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task, single
from partmap.tuning import configure, cooling, presets
from partmap.tuning.configure import Polish
from partmap.tuning.presets import Preset


class Volume(Cut):
    has_own_loss = True

    def value(self, result: Result) -> Any:
        return result.volume_cost if self.problem.priced else result.total_volume

    def migration_value(self, transfers: Array) -> float:
        return priced(transfers, self.problem.machine if self.problem.priced else None)

    def bytes_a_unit(self) -> float:
        return self.model.bytes

    def reduce(self, instance: Instance) -> tuple[Instance, None] | None:
        """Spread each vertex's size over its edges."""
        xadj, adjncy, _, _ = graph = instance.graph
        sizes, degrees = self.problem.graph.vertex_sizes.astype(np.float64), np.diff(xadj)
        shares, weights = sizes / np.sqrt(degrees.clip(1)), np.empty(len(adjncy))

        def weigh(first: int, stop: int) -> None:
            arcs, own = slice(xadj[first], xadj[stop]), shares[first:stop]
            weights[arcs] = own.repeat(degrees[first:stop]) + shares[adjncy[arcs]]

        loops.over_rows("convert", weigh, xadj)
        return replace(instance, graph=graph._replace(edge_weights=weights), sizes=sizes), None

    def refine(
        self, instance: Instance, starts: list[Array], preset: Preset, seed: int
    ) -> Job[list[Array]]:
        """Anneal the true volume, of which the strategy saw only a likeness."""
        sizes = self.problem.graph.vertex_sizes.astype(np.float64)
        count = 1 if instance.halo else configure.rival_runs(instance.graph.size)
        runs = [(starts[0], preset.volume * presets.RIVAL_RUNS // count)] * count
        own = (yield from self._from_backend(instance, sizes, seed)) if preset.searches else None
        if own is not None:
            runs[1:] = (own, preset.volume // presets.OWN_VOLUME), (own, 0)
        tasks = []
        for i, (start, sweeps) in enumerate(runs):
            anneal = partial(_anneal, sizes, sweeps, derive(seed, "volume", i))
            call = partial(refined_within_rules, instance, start, anneal)
            tasks.append(Task(call, len(start), "refine"))
        return (yield tasks)

    def _from_backend(self, instance: Instance, sizes: Array, seed: int) -> Job[Array | None]:
        """Around hubs, edge weights are a poor likeness, so a backend's own objective competes."""
        has_rules = instance.connected or instance.groups is not None or instance.fixed is not None
        if has_rules or instance.halo or instance.anchors or instance.topology.kind != UNIFORM:
            return None
        backend = next(iter(registry.usable(["volume", "reproducible"])), None)
        if not backend or not is_network(instance.graph):
            return None
        split = replace(instance.split, sizes=sizes, imbalance=instance.balance.imbalance)
        call = partial(solve, backend, split, seed)
        blocks = yield from single(Task(call, len(sizes), str(backend)))
        return enforce(instance, instance.repair(blocks), 0, seed)


def _anneal(
    sizes: Array, sweeps: int, seed: int, refiner: Refiner, level: Level, pes: Array
) -> Array:
    graph = level.graph
    # Where sizes differ, a vertex may gain by leaving many small neighbours for one large one.
    is_plain_mesh = loops.all_are(sizes, sizes[:1]) and not is_network(graph)
    sums = level.own, sizes[: level.own].sum(), graph.vertex_weights.sum(), graph.xadj[level.own]
    n, size, load, arcs = level.halo.sum(np.array(sums, np.float64)).tolist()
    loss = VolumeLoss(
        mean_size=size / n or 1.0,
        mean_load=load / n,
        thrift=Thrift(*cooling.thrift(arcs / n, is_plain_mesh)),
    )
    refiner = replace(refiner, loss=loss, sweeps=sweeps, packs=False)
    return uncoarsen(refiner, [level._replace(sizes=sizes)], [pes], np.random.default_rng(seed))


@dataclass(frozen=True)
class VolumeLoss(Loss):
    """For a level with sizes."""

    mean_size: float
    mean_load: float
    thrift: Thrift

    def anneal(self, borders: Borders, sweeps: int, rng: np.random.Generator, finest: bool) -> None:
        schedule = cooling.for_volume(self.mean_size, self.mean_load, borders.loads.mean(), sweeps)
        self._follow(borders, schedule, rng)

    def polish(self, borders: Borders, effort: Polish, rng: np.random.Generator) -> None:
        self._follow(borders, cooling.quench(cooling.VOLUME_QUENCH), rng)

    def _follow(
        self, borders: Borders, schedule: cooling.Schedule, rng: np.random.Generator
    ) -> None:
        terms = [VolumeTerms(own.level.sent_sizes, self.thrift) for own in borders.regions.held]
        for coolings in borders.stretches(schedule, rng, longest=cooling.VOLUME_SWEEPS_A_ROUND):
            borders.round(sweep_volume, terms, coolings)
