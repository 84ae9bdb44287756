"""The cut or, on a machine, the cost J. Strategies minimize it, and the others build on it."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

from partmap import loops
from partmap.checks import Array
from partmap.constraints.anchors import anchored
from partmap.graph import is_unit
from partmap.halo import Halo
from partmap.metrics.contacts import contacts_of
from partmap.metrics.migration import priced
from partmap.metrics.step_model import StepModel
from partmap.multilevel.instance import Instance
from partmap.problem import Problem
from partmap.result import Result
from partmap.scheduler.task import Job
from partmap.tuning import presets
from partmap.tuning.presets import Preset


@dataclass(frozen=True)
class Cut:
    problem: Problem
    needs_step: ClassVar[bool] = False  # whether `value` reads the predicted time
    has_own_loss: ClassVar[bool] = False  # whether `refine` has work to do

    def value(self, result: Result) -> Any:
        return result.cost if self.problem.priced else result.cut

    def reduce(self, instance: Instance) -> tuple[Instance, None] | None:
        """Reweigh the edges, so that a small cut serves this objective."""
        return None

    def likenesses(self, instance: Instance) -> list[Cut]:
        """The objectives, each with its `reduce`, for which the strategy makes a start."""
        return [self]

    def refine(
        self, instance: Instance, starts: list[Array], preset: Preset, seed: int
    ) -> Job[list[Array]]:
        """Further mappings that keep the rules, of which the pipeline returns the best."""
        return (yield [])

    def migration_value(self, transfers: Array) -> float:
        """What these moves add to the `value` at a price of 1. J counts each edge twice."""
        return (
            2 * priced(transfers, self.problem.machine)
            if self.problem.priced
            else priced(transfers, None)
        )

    def bytes_a_unit(self) -> float:
        """What a step sends for a unit of the weight that the strategy cuts."""
        model = self.model
        if model.sends_edges or not self.problem.migration:
            return 2 * model.bytes
        cut, sent = self._old_border()
        return model.bytes * (sent / cut if sent and cut else 1)

    def _old_border(self) -> tuple[float, float]:
        """The cut and the volume of the old mapping, in which new vertices count as a block."""
        graph, migration, halo = self.problem.graph, self.problem.migration, self.problem.halo
        assert migration
        k = max(halo.allgather(int(migration.old.max(initial=0)))) + 2
        contacts = contacts_of(graph, migration.old + 1, graph.vertex_sizes, k, halo)
        return float(contacts.weights.sum(dtype=float)) / 2, float(contacts.sizes.sum(dtype=float))

    def first_price(self) -> float:
        """Of migration, to try for a limit on it."""
        migration, (cut, sent) = self.problem.migration, self._old_border()
        assert migration
        data = self.problem.halo.sum(float(migration.data.sum(dtype=float)))
        border = sent if self.has_own_loss and not self.model.sends_edges else cut
        return presets.LIMIT_FIRST_PRICE * (border or 1) / (data or 1)

    @functools.cached_property
    def model(self) -> StepModel:
        problem = self.problem
        return StepModel.of(problem.machine, problem.step, problem.graph, problem.halo)

    @property
    def steps(self) -> int | None:
        return self.problem.migration.steps if self.problem.migration else None

    @functools.cached_property
    def price(self) -> float | None:
        """Of migration. Unless it is given, a byte that moves costs as much as one that is sent."""
        given = self.problem.migration.price if self.problem.migration else None
        if given is not None or self.steps is None:
            return given
        return self.model.state / (self.steps * (self.bytes_a_unit() or 1))

    def total(self, result: Result) -> Any:
        """The `value`, with that of the data that moves."""
        if not self.price or result.transfers is None:
            return self.value(result)
        return self.value(result) + self.price * self.migration_value(result.transfers)

    def instance(self) -> Instance:
        """The problem as kernels see it, with anchors if moving data has a price."""
        instance, migration = Instance.of(self.problem), self.problem.migration
        if self.price is None or migration is None:
            return instance
        reweighed = self.reduce(instance)
        graph = (reweighed[0] if reweighed else instance).graph
        price, given, halo = self.price, self.problem.graph.edge_weights, instance.halo
        if not reweighed:
            price *= _rescaling(given, graph.edge_weights, halo)
        own = graph.edge_weights[: halo.own(graph.xadj)[-1]]
        strength = halo.sum(loops.total(own)) / max(1, instance.traits.n)
        return anchored(instance, migration.old, migration.data, price, strength)


def _rescaling(given: Array, scaled: Array, halo: Halo) -> float:
    """The factor of extreme weights. The lightest edge shows it, as heavy ones are capped."""
    found = []
    if is_unit(given) and len(given):
        found.append((1.0, 1.0))
    elif given.any():
        arc = (given == given[given > 0].min()).argmax()
        found.append((float(given[arc]), float(scaled[arc])))
    before, after = min((pair for own in halo.allgather(found) for pair in own), default=(1, 1))
    return after / before
