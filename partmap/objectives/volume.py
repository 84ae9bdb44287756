"""The communication volume: each vertex is sent once to each other block that it touches."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from partmap.checks import Array
from partmap.constraints.enforcement import refined_within_rules
from partmap.graph.arcs import tails_of
from partmap.kernels.refinement.volume import anneal_volume, quench_volume
from partmap.multilevel.instance import Instance
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner, rebalance_all
from partmap.objectives.cut import Cut
from partmap.result import Result
from partmap.scheduler.seeds import derive
from partmap.scheduler.task import Job, Task
from partmap.tuning.presets import Preset


class Volume(Cut):
    def value(self, result: Result) -> Any:
        return result.volume_cost if self.problem.priced else result.total_volume

    def reduce(self, instance: Instance) -> tuple[Instance, None] | None:
        """Spread each vertex's size over its edges."""
        graph, sizes = instance.graph, self.problem.graph.vertex_sizes.astype(np.float64)
        shares = sizes / np.sqrt(np.diff(graph.xadj).clip(1))
        weights = shares[tails_of(graph.xadj)] + shares[graph.adjncy]
        return replace(instance, graph=graph._replace(edge_weights=weights), sizes=sizes), None

    def refine(self, instance: Instance, pes: Array, preset: Preset, seed: int) -> Job[list[Array]]:
        """Anneal the true volume, of which the strategy saw only a likeness."""
        sizes = self.problem.graph.vertex_sizes.astype(np.float64)
        runs = [partial(_anneal, sizes, preset.volume, derive(seed, "volume", i)) for i in (0, 1)]
        calls = [partial(refined_within_rules, instance, pes, run) for run in runs]
        return (yield [Task(call, len(pes), "refine") for call in calls])


def _anneal(
    sizes: Array, sweeps: int, seed: int, refiner: Refiner, level: Level, pes: Array
) -> Array:
    rng, state = np.random.default_rng(seed), refiner.state(level, pes)
    anneal_volume(state, sizes, rng, sweeps)
    rebalance_all(state)
    quench_volume(state, sizes, rng)
    return pes
