"""The communication volume: each vertex is sent once to each other block that it touches."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from partmap.adapters import registry
from partmap.checks import Array
from partmap.constraints.enforcement import enforce, refined_within_rules
from partmap.graph.arcs import tails_of
from partmap.kernels.refinement.volume import anneal_volume, quench_volume
from partmap.kernels.topology import UNIFORM
from partmap.metrics.migration import priced
from partmap.multilevel.initial import solve
from partmap.multilevel.instance import Instance
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner, rebalance_all
from partmap.multilevel.survey import is_network
from partmap.objectives.cut import Cut
from partmap.result import Result
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task, single
from partmap.tuning import presets
from partmap.tuning.presets import Preset


class Volume(Cut):
    def value(self, result: Result) -> Any:
        return result.volume_cost if self.problem.priced else result.total_volume

    def migration_value(self, transfers: Array) -> float:
        return priced(transfers, self.problem.machine if self.problem.priced else None)

    def bytes_a_unit(self) -> float:
        return self.model.bytes

    def reduce(self, instance: Instance) -> tuple[Instance, None] | None:
        """Spread each vertex's size over its edges."""
        graph, sizes = instance.graph, self.problem.graph.vertex_sizes.astype(np.float64)
        shares = sizes / np.sqrt(np.diff(graph.xadj).clip(1))
        weights = shares[tails_of(graph.xadj)] + shares[graph.adjncy]
        return replace(instance, graph=graph._replace(edge_weights=weights), sizes=sizes), None

    def refine(self, instance: Instance, pes: Array, preset: Preset, seed: int) -> Job[list[Array]]:
        """Anneal the true volume, of which the strategy saw only a likeness."""
        sizes = self.problem.graph.vertex_sizes.astype(np.float64)
        starts = [(pes, preset.volume)] * 2
        if (
            preset.searches
            and (own := (yield from self._from_backend(instance, sizes, seed))) is not None
        ):
            starts[1:] = (own, preset.volume // presets.OWN_VOLUME), (own, 0)
        runs = [
            (start, partial(_anneal, sizes, sweeps, derive(seed, "volume", i)))
            for i, (start, sweeps) in enumerate(starts)
        ]
        return (
            yield [
                Task(partial(refined_within_rules, instance, *run), len(pes), "refine")
                for run in runs
            ]
        )

    def _from_backend(self, instance: Instance, sizes: Array, seed: int) -> Job[Array | None]:
        """Around hubs, edge weights are a poor likeness, so a backend's own objective competes."""
        has_rules = instance.connected or instance.groups is not None or instance.fixed is not None
        has_rules |= instance.anchors is not None
        backend = next(iter(registry.usable(["volume", "reproducible"])), None)
        if (
            has_rules
            or not backend
            or instance.topology.kind != UNIFORM
            or not is_network(instance.graph)
        ):
            return None
        split = replace(instance.split, sizes=sizes, imbalance=instance.balance.imbalance)
        call = partial(solve, backend, split, seed)
        blocks = yield from single(Task(call, len(sizes), str(backend)))
        return enforce(instance, instance.repair(blocks), 0, seed)


def _anneal(
    sizes: Array, sweeps: int, seed: int, refiner: Refiner, level: Level, pes: Array
) -> Array:
    rng, state = np.random.default_rng(seed), refiner.state(level, pes)
    anneal_volume(state, sizes, rng, sweeps)
    rebalance_all(state)
    quench_volume(state, sizes, rng)
    return pes
