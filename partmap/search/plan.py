"""How hard to try, and with what."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from partmap.adapters.registry import Backend
from partmap.search.presets import Polish, Preset


@dataclass(frozen=True)
class Plan:
    preset: Preset | None  # None: one run of the user's backend for each split
    polish: Polish  # of the whole mapping, after the strategy
    serial: Sequence[Backend] | None = None  # the user's backend for each level
    parallel: Sequence[Backend | None] | None = None
    adaptive: bool = True
    repair: bool = True
    refines: bool = False  # whether to go on from the start ourselves, and not hand it to a backend
    timeout: float | None = None
    width: int = 1  # how many tasks the top split can have for the time of one
    options: Mapping[str, Any] = field(default_factory=dict)  # the method's own
