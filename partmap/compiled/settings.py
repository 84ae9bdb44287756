"""What the user has chosen, and what the helper knows of the process that asks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from partmap.compiled.places import Place
from partmap.machine import Machine
from partmap.step import Step


@dataclass(frozen=True)
class Settings:
    machine: Machine | None
    preset: str
    objective: str | None  # by default, whatever suits the question
    step: Step
    threads: int | None
    base: int  # the C interface's number for the first vertex and part
    rules: Mapping[str, Any]  # its further keywords for `map_graph`


@dataclass(frozen=True)
class Asker:
    settings: Settings
    threads: int
    communicator: list[Place]  # of each rank that asks together, if they do
    launch: list[Place]  # of each rank of the job, if those are known
