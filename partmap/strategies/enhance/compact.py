"""The default method: even out predicted costs along compact borders, and keep what is better."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from partmap.constraints.floors import fill_empty_blocks
from partmap.metrics.predicted import Prediction
from partmap.multilevel import driver
from partmap.multilevel.levels import Level
from partmap.multilevel.refinement import Refiner
from partmap.scheduler.seeds import derive
from partmap.strategies.enhance.linearization import Linearization
from partmap.strategies.enhance.passes import Migration, Passes

_CYCLES, _SWEEPS = 8, 100
_WORK = 1_200_000  # vertices and arcs over all cycles, which bounds the effort on large graphs
_HALVINGS = 7


@dataclass(frozen=True)
class Compact:
    linear: Linearization

    def run(self, start: Prediction, seed: int) -> Prediction:
        """V-cycles at capacities that follow the model, feeling for the slack that pays best."""
        workload, graph = self.linear.workload, self.linear.graph
        cycles = int(
            np.clip(_WORK // max(1, graph.size), 1 if self.linear.is_exact else 3, _CYCLES)
        )
        # Imbalance costs its share of the computation, and buys a small share of the cut.
        slack, factor = min(0.5, (start.tpc / (start.pcc or 1) - 1) / 30), 2.0
        best = current = start
        for cycle in range(cycles + 2):
            if cycle >= cycles and best.imbalance < 0.01 + 2 * slack:
                break
            capacity = self.linear.capacity(current, slack * factor if cycle else slack)
            refiner = Refiner(capacity, sweeps=_SWEEPS if cycles > 1 else _SWEEPS // 2, packs=False)
            blocks = fill_empty_blocks(Refiner(capacity), Level(graph), current.assignment)
            trial = workload.predict(
                driver.cycle(refiner, Level(graph), blocks, derive(seed, cycle)).blocks
            )
            if cycle:
                slack, factor = (
                    (slack * factor, factor) if trial.tpc < current.tpc else (slack, 1 / factor)
                )
            best = min(best, trial, key=lambda result: result.tpc)
            current = best if cycle else trial
        return best if self.linear.is_exact and cycles == 1 else self.finish(best, None, seed)

    def finish(self, best: Prediction, migration: Migration | None, seed: int) -> Prediction:
        """The paper's passes, on the true model. The floor keeps them from fraying idle borders."""
        passes = Passes(self.linear.workload, migration, steepest=True)
        rng = np.random.default_rng(seed)
        for height in 0.0, 1.0:
            floor = float(
                np.interp(height, [0, 1], [best.node_costs.mean(), best.node_costs.max()])
            )
            layer = passes.finest(self.linear.graph)
            blocks = replace(passes, floor=floor).repartition(layer, best.assignment, rng)
            best = min(
                best, passes.workload.predict(blocks), key=lambda r: total_cost(r, migration)
            )
        return best


def total_cost(result: Prediction, migration: Migration | None) -> tuple[int, float]:
    """The moves beyond the limit, and then the cost with the price of all."""
    if migration is None:
        return 0, result.tpc
    moved = migration.moved(result.assignment)
    return max(0, moved - migration.limit), result.tpc + migration.price * moved
