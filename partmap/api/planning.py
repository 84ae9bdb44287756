"""Turn a call's arguments into a plan, and refuse those that cannot apply."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from partmap.adapters import registry
from partmap.adapters.registry import Backend
from partmap.api.options import Backends, Options
from partmap.checks import one_of, seconds_or_none
from partmap.errors import InputError, InputWarning
from partmap.machine import Tree
from partmap.problem import Problem
from partmap.search.plan import Plan
from partmap.search.presets import CHEAP_POLISH, PRESETS, Polish
from partmap.strategies.catalogue import METHODS, SINGLE_RUN, Method, choose_method

_FEW_RANKS = 4096


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What only some of the three functions let their users choose."""

    method: str | None = None
    preset: str | None = None  # unless the user names a preset or a backend
    parallel_backend: Backends = None
    scheduler: str = "queue"
    adaptive: bool = True
    refine: bool | None = None
    options: Mapping[str, Any] = field(default_factory=dict)  # of the method
    native: Mapping[str, Any] = field(default_factory=dict)  # of the backend
    single_run: bool = False
    repair: bool = True


class Course(NamedTuple):
    method: Method | None  # None if a given mapping is only refined
    plan: Plan
    time_limit: float | None
    settings: dict[str, Any]


def plan_for(problem: Problem, given: Options, choices: Choices) -> Course:
    name = choose_method(choices.method, problem.machine)
    method = SINGLE_RUN if choices.single_run else METHODS[name]
    limit, timeout = (
        seconds_or_none(getattr(given, key), key) for key in ("time_limit", "timeout")
    )
    if limit and given.reproducible:
        raise InputError("a result within a time limit cannot be reproducible; drop one of them")
    for option in choices.options:
        one_of(option, f"{name} option", method.options or ["(it has none)"])
    serial, parallel = _backends(name, problem, given, choices)
    refines, preset = problem.start is not None and not choices.single_run, given.preset
    if preset is not None or serial is None or refines:
        preset = one_of(preset or choices.preset or method.preset, "preset", PRESETS)
    _warn_of_idle_choices(name, preset, given, choices)
    # With one rank a core, the top split of an uneven tree cannot see which teams fit below.
    is_few = problem.graph.num_vertices <= min(problem.machine.num_pes, _FEW_RANKS)
    is_uneven = isinstance(problem.machine, Tree) and problem.machine.sizes is None
    wanted = True if preset and method.refines and is_few and is_uneven else None
    polish = _polish(
        method, preset, refines or (wanted if choices.refine is None else choices.refine), limit
    )
    plan = Plan(
        PRESETS[preset] if preset else None,
        polish,
        serial,
        parallel,
        adaptive=choices.adaptive,
        repair=choices.repair,
        refines=refines,
        timeout=timeout,
        options=choices.options,
    )
    settings = {
        "method": name,
        "preset": preset,
        "backend": _names(serial),
        "parallel_backend": _names(parallel),
        "options": dict(choices.options or choices.native),
        "time_limit": limit,
    }
    settings |= {
        key: getattr(choices, key) for key in ("scheduler", "adaptive", "refine", "repair")
    }
    settings |= {key: getattr(given, key) for key in ("seed", "balance", "reproducible")}
    settings |= {key: getattr(problem, key) for key in ("connected", "allow_empty", "objective")}
    return Course(None if refines and serial is None else method, plan, limit, settings)


def _warn_of_idle_choices(
    method: str, preset: str | None, given: Options, choices: Choices
) -> None:
    """Released programs pass these, so they cannot be refused."""
    idle = {
        f"adaptive=False does not apply to the method {method}": not choices.adaptive
        and method != "multisection",
        "parallel_backend does not apply beside a preset and a backend, whose tries take one "
        "thread each": preset and given.backend and choices.parallel_backend,
    }
    for message in filter(idle.get, idle):
        warnings.warn(message, InputWarning, stacklevel=5)


def _backends(
    method: str, problem: Problem, given: Options, choices: Choices
) -> tuple[list[Backend] | None, list[Backend | None] | None]:
    serial, parallel, machine = given.backend, choices.parallel_backend, problem.machine
    if serial is None and parallel is None:
        return None, None
    if not METHODS[method].uses_backends:
        raise InputError(f"the method {method} runs no backend, so none can be chosen")
    levels = machine.num_levels if isinstance(machine, Tree) and method == "multisection" else 1
    alone = _for_each_level(parallel if serial is None else serial, levels, [])
    alone = [backend.with_options(choices.native) for backend in alone]
    together = alone if parallel is None else _for_each_level(parallel, levels, ["threads"])
    if given.reproducible:
        # Which of two backends runs would depend on the budget, so the serial one always does.
        together = alone = [backend.made_reproducible() for backend in alone]
    return alone, [b if _may_use_threads(b, given.reproducible) else None for b in together]


def _may_use_threads(backend: Backend, reproducible: bool) -> bool:
    """A backend that repeats itself as it is promises that on one thread only."""
    return backend.can("threads") and not (reproducible and backend.can("reproducible"))


def _names(backends: Sequence[Backend | None] | None) -> list[str | None] | None:
    return [str(chosen) if chosen else None for chosen in backends] if backends else None


def _for_each_level(specs: Backends, levels: int, needs: list[str]) -> list[Backend]:
    names: list[Any] = list(specs) if isinstance(specs, list | tuple) else [specs]
    if len(names) not in (1, levels):
        raise InputError(f"name one backend, or one for each of {levels} levels, not {len(names)}")
    return [registry.resolve(name, needs) for name in names] * (levels // len(names))


def _polish(method: Method, preset: str | None, refine: bool | None, limit: float | None) -> Polish:
    if refine is False or (refine is None and not limit and (preset is None or not method.refines)):
        return Polish(0)
    if not method.refines:
        return CHEAP_POLISH
    chosen = PRESETS[preset or "eco"]
    return chosen.thorough if refine or limit or not method.uses_backends else chosen.final
