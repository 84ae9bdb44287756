"""What one call searches with: its preset, its backends and its switches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from partmap.adapters.registry import Backend
from partmap.tuning.presets import Preset


@dataclass(frozen=True)
class Context:
    preset: Preset
    serial: Sequence[Backend] | None = None  # the user's backend for each level
    parallel: Sequence[Backend | None] | None = None
    adaptive: bool = True
    repair: bool = True
    refines: bool = False  # whether to go on from the start ourselves, and not hand it to a backend
    timeout: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # the method's own
