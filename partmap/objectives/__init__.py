"""What is minimized. To add an objective, subclass `Cut` in a module and list it here."""

from __future__ import annotations

import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from partmap.objectives.cut import Cut
    from partmap.problem import Problem

OBJECTIVES = {"cut": "cut:Cut", "volume": "volume:Volume", "time": "time:Time"}


def objective_of(problem: Problem) -> Cut:
    """Its module is imported only now, so that its kernels cost other calls no time."""
    return pkgutil.resolve_name(f"{__name__}.{OBJECTIVES[problem.objective]}")(problem)
