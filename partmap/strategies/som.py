"""Self-organizing maps (Gürsoy and Atun), plain and multilevel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from partmap.checks import Array, whole_number
from partmap.errors import CapabilityError, InputError
from partmap.graph.csr import Csr
from partmap.kernels.methods.kohonen import train
from partmap.machine import Grid
from partmap.multilevel.coarsening import heavy_edge_levels
from partmap.multilevel.context import Context
from partmap.multilevel.instance import Draft, Instance
from partmap.scheduler.task import Job, Task, single

_PLAIN_STEPS = 10_000
_COARSEST_STEPS, _FINER_STEPS = 10, 0.5  # for each vertex of a level
_RATES, _FINER_RATES, _FINER_RADIUS = (0.8, 0.2), (0.3, 0.1), 4


def som(instance: Instance, context: Context, seed: int) -> Job[Draft]:
    assert isinstance(instance.machine, Grid)
    if sum(side > 1 for side in instance.machine.shape) > 3:
        raise CapabilityError("the method som takes at most three dimensions; placement takes any")
    steps, multilevel = context.options.get("steps"), context.options.get("multilevel", True)
    if not isinstance(multilevel, bool):
        raise InputError(f"multilevel must be true or false, not {multilevel!r}")
    steps = None if steps is None else whole_number(steps, "steps", 1, 10**8)
    trainer = _Trainer(instance.machine.shape, instance.balance.shares, steps)
    call = partial(trainer.run, instance.graph, multilevel, seed)
    return (yield from single(Task(call, instance.graph.n, "som")))


@dataclass(frozen=True)
class _Trainer:
    shape: tuple[int, ...]
    shares: Array
    steps: int | None

    def run(self, graph: Csr, multilevel: bool, seed: int) -> Draft:
        rng, sides = np.random.default_rng(seed), np.array(self.shape)
        box = np.append(sides[sides > 1], [1, 1, 1])[:3]
        smallest = max(100, 8 * len(self.shares)) if multilevel else graph.n
        levels = heavy_edge_levels(graph, smallest, rng)
        coarsest = levels[-1].graph
        positions = rng.random((coarsest.n, 3)) * box * (box > 1) * 0.999999
        steps = self.steps or (_COARSEST_STEPS * smallest if multilevel else _PLAIN_STEPS)
        pes = self._train(coarsest, positions, box, steps, coarsest.n**0.5, _RATES, rng)
        while len(levels) > 1:
            positions, level = positions[levels.pop().clusters], levels[-1].graph
            steps = int(_FINER_STEPS * level.n)
            pes = self._train(level, positions, box, steps, _FINER_RADIUS, _FINER_RATES, rng)
        learned = np.full((graph.n, len(sides)), 0.5)
        learned[:, sides > 1] = (positions / box)[:, box > 1]
        return Draft(pes, learned)

    def _train(
        self,
        graph: Csr,
        positions: Array,
        box: Array,
        steps: int,
        radius: float,
        rates: tuple[float, float],
        rng: np.random.Generator,
    ) -> Array:
        if graph.n == 0:
            return np.zeros(0, np.int32)
        schedule = np.geomspace(radius, 1, steps), np.geomspace(*rates, steps)
        return train(graph, positions, box, self.shares, *schedule, rng)
