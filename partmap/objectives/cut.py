"""The cut or, on a machine, the cost J. Strategies minimize it, and the others build on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

from partmap.checks import Array
from partmap.multilevel.instance import Instance
from partmap.problem import Problem
from partmap.result import Result
from partmap.scheduler.task import Job
from partmap.tuning.presets import Preset


@dataclass(frozen=True)
class Cut:
    problem: Problem
    needs_step: ClassVar[bool] = False  # whether `value` reads the predicted time

    def value(self, result: Result) -> Any:
        return result.cost if self.problem.priced else result.cut

    def reduce(self, instance: Instance) -> tuple[Instance, None] | None:
        """Reweigh the edges, so that a small cut serves this objective."""
        return None

    def refine(self, instance: Instance, pes: Array, preset: Preset, seed: int) -> Job[list[Array]]:
        """Further mappings that keep the rules, of which the pipeline returns the best."""
        return (yield [])
