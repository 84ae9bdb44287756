"""The options of a collective call, which all ranks must agree on."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from partmap.api.options import Options, least_of, options_of, switch_of
from partmap.checks import Array, one_of, real_number, seconds_or_none, whole_number
from partmap.errors import InputError
from partmap.machine import Machine, as_machine
from partmap.migration import check_terms
from partmap.mpi import backends
from partmap.mpi.team import Team
from partmap.objectives import OBJECTIVES
from partmap.step import as_step
from partmap.tuning import presets

MIGRATION = "migration", "steps", "migration_limit"
_SWITCHES = "connected", "allow_empty"
_NOT_COLLECTIVE = "executor", "progress"


@dataclass(frozen=True)
class Settings:
    machine: Machine
    preset: str | None  # None for a plain run of a backend
    imbalance: Any  # one for all weights, or a list
    seed: int
    shared: Mapping[str, Any]  # the further keywords of `partmap.map_graph`, checked
    patience: int = 1  # times the preset's sweeps, with which a spread graph is annealed

    @property
    def effort(self) -> presets.Preset:
        return presets.PRESETS[self.preset or "fast"]

    @property
    def given(self) -> Options:
        return options_of(self.shared, imbalance=self.imbalance, seed=self.seed)

    @property
    def least(self) -> float:
        return least_of(self.shared["least"], self.shared["allow_empty"])

    def changed(self, **shared: Any) -> Settings:
        return replace(self, shared={**self.shared, **shared})

    def unpriced(self) -> Settings:
        return self.changed(**dict.fromkeys(MIGRATION))


def agreed(
    team: Team, machine: Machine | str | None, backend: str | None, has_old: bool, given: Options
) -> Settings:
    machine = None if machine is None else as_machine(machine)
    own = _checked(given, backend, any(team.allgather(has_old)))
    shown = {"backend": backend, **own}
    shown["machine"] = machine and f"{machine} (checksum {_checksum(machine)})"
    first = team.bcast(0, shown)
    if name := next((name for name in shown if shown[name] != first[name]), None):
        raise InputError(f"{name} is {shown[name]}, but {first[name]} on rank 0")
    # A rank may have its own number of threads.
    threads = 1 if given["threads"] is None else whole_number(given["threads"], "threads", 1)
    leading = own.pop("preset"), own.pop("imbalance"), own.pop("seed")
    return Settings(machine or _of_ranks(team), *leading, own | {"threads": threads})


def _checked(given: Mapping[str, Any], backend: str | None, has_old: bool) -> dict[str, Any]:
    if name := next(filter(given.get, _NOT_COLLECTIVE), None):
        raise InputError(f"{name} cannot apply to a collective call, whose work the ranks share")
    if given["time_limit"] and given["reproducible"]:
        raise InputError("a result within a time limit cannot be reproducible; drop one of them")
    if backend is not None:
        one_of(backend, "backend", backends.NAMES)
    own: dict[str, Any] = dict(zip(MIGRATION, check_terms(*map(given.get, MIGRATION)), strict=True))
    rebalances = has_old or any(own[name] is not None for name in MIGRATION)
    if has_old and all(own[name] is None for name in MIGRATION):
        own["migration"] = 0.0
    own |= {name: switch_of(given[name], name) for name in _SWITCHES}
    own |= {name: seconds_or_none(given[name], name) for name in ("time_limit", "timeout")}
    least_of(given["least"], own["allow_empty"])
    preset, bounds = given["preset"], given["imbalance"]
    if preset is None and (backend is None or rebalances or own["time_limit"]):
        preset = "fast"
    is_list = isinstance(bounds, list | tuple) or np.ndim(bounds) == 1
    bounds = [real_number(bound, "imbalance") for bound in (bounds if is_list else [bounds])]
    return own | {
        "preset": None if preset is None else one_of(preset, "preset", presets.PRESETS),
        "imbalance": bounds if is_list else bounds[0],
        "seed": whole_number(given["seed"], "seed"),
        "least": given["least"],
        "balance": one_of(given["balance"], "balance", ("weight", "degree")),
        "objective": one_of(given["objective"], "objective", OBJECTIVES),
        "step": as_step(given["step"]),
    }


def _of_ranks(team: Team) -> Machine:
    """The communicator as a tree, whose PEs are the ranks of one node after another."""
    nodes = team.nodes()
    sizes = np.unique(nodes, return_counts=True)[1].tolist()
    machine = Machine.tree(sizes, [1, 10]) if len(sizes) > 1 else Machine.hierarchy(sizes)
    machine._ranks = np.argsort(nodes, kind="stable").astype(np.int32)
    return machine


def renumbered(blocks: Array, names: Array) -> Array:
    """New and free vertices, and blocks that are gone, keep their numbers."""
    is_known = (blocks >= 0) & (blocks < len(names))
    return np.where(is_known, names[blocks.clip(0, len(names) - 1)], blocks).astype(np.int32)


def _checksum(machine: Machine) -> str:
    """Of the numbers that describe a machine. Its name leaves out speeds and uneven shapes."""
    digest = hashlib.blake2s(digest_size=4)
    for value in vars(machine).values():
        for part in value if isinstance(value, list) else [value]:
            if isinstance(part, np.ndarray | float):
                digest.update(np.asarray(part, np.float64).tobytes())
    return digest.hexdigest()
