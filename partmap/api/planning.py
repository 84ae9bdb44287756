"""Turn a call's options into a method and its context, and refuse those that cannot apply."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from partmap.adapters import registry
from partmap.adapters.registry import Backend
from partmap.api.options import Backends, Options
from partmap.checks import one_of, seconds_or_none
from partmap.errors import CapabilityError, InputError, warn
from partmap.machine import Tree
from partmap.multilevel.context import Context
from partmap.multilevel.initial import default_runs
from partmap.objectives import objective_of
from partmap.problem import Problem
from partmap.strategies.catalogue import METHODS, SINGLE_RUN, Method, choose_method
from partmap.tuning import presets
from partmap.tuning.presets import PRESETS, Cycles, Preset


def choose(problem: Problem, given: Options) -> tuple[Method | None, Context]:
    """There is no method if a given mapping is only to be refined."""
    name = choose_method(given["method"], problem.machine)
    method = SINGLE_RUN if given["single_run"] else METHODS[name]
    timeout = seconds_or_none(given["timeout"], "timeout")
    if given["time_limit"] and given["reproducible"]:
        raise InputError("a result within a time limit cannot be reproducible; drop one of them")
    for option in given["options"]:
        one_of(option, f"{name} option", method.options or ["(it has none)"])
    serial, parallel = _backends(name, problem, given)
    if not given["repair"] and not given["single_run"]:
        _check_unrepaired(name, problem, given, [*(serial or []), *filter(None, parallel or [])])
    refines, preset = problem.start is not None and not given["single_run"], presets.PLAIN
    if given["preset"] is not None or serial is None or refines or problem.rebalances:
        default = method.preset if problem.priced else "fast"
        preset = PRESETS[one_of(given["preset"] or default, "preset", PRESETS)]
    _warn_of_idle_options(name, problem, preset, given)
    cycles = _cycles(problem, method, preset, refines or given["refine"], given["time_limit"])
    if problem.rebalances and not (given["refine"] or given["time_limit"]):
        cycles = Cycles()
    preset = replace(preset, cycles=cycles)
    switches = given["adaptive"], given["repair"], refines
    context = Context(preset, serial, parallel, *switches, timeout, given["options"])
    return None if refines and serial is None and not given["method"] else method, context


def settings_of(problem: Problem, given: Options, context: Context) -> dict[str, Any]:
    """What is needed to repeat the call."""
    bounds = [balance.imbalance for balance in problem.balances]
    settings = {
        "method": choose_method(given["method"], problem.machine),
        "preset": context.preset.name,
        "backend": _names(context.serial),
        "parallel_backend": _names(context.parallel),
        "options": dict(given["options"] or given["native"]),
        "imbalance": bounds[0] if len(set(bounds)) == 1 else bounds,
    }
    plain: Mapping[str, Any] = given
    settings |= {key: plain[key] for key in ("scheduler", "adaptive", "refine", "repair", "seed")}
    settings |= {key: plain[key] for key in ("balance", "reproducible")}
    settings["time_limit"] = seconds_or_none(given["time_limit"], "time_limit")
    settings |= {
        key: getattr(problem, key)
        for key in ("connected", "allow_empty", "least", "objective", "step")
    }
    if problem.migration and problem.rebalances:
        settings |= {"migration": objective_of(problem).price, "steps": problem.migration.steps}
        settings |= {"migration_limit": limit} if (limit := problem.migration.limit) else {}
    if problem.priced:
        return {"machine": str(problem.machine)} | settings
    # A plain partition names one backend: the user's, or the one that leads the preset's.
    backend = (context.serial or default_runs())[0]
    return settings | {"k": problem.machine.num_pes, "backend": str(backend)}


def _check_unrepaired(
    method: str, problem: Problem, given: Options, backends: list[Backend]
) -> None:
    """Refuse all that partmap could do only by changing the backend's answers."""
    if method != "multisection" or not backends:
        raise CapabilityError("only the multisection of a tree by a backend can stay unrepaired")
    plain: Mapping[str, Any] = given
    asked = list(filter(plain.get, ("preset", "time_limit", "refine", "connected", "least")))
    asked += ["initial"] * bool(problem.migration) + ["objective"] * (problem.objective != "cut")
    if asked:
        raise InputError(f"{asked[0]} cannot apply with repair=False, which keeps each split")
    machine = problem.machine
    needs = {
        "target_weights": np.ptp(machine.speeds) > 0 or not getattr(machine, "sizes", None),
        "fixed_vertices": problem.fixed is not None,
        "several_weights": len(problem.balances) > 1,
    }
    for backend in backends:
        backend.require(filter(needs.get, needs))


def _cycles(
    problem: Problem, method: Method, preset: Preset, refine: bool | None, limit: float | None
) -> Cycles:
    by_default, machine = preset.searches and method.refines, problem.machine
    # With one rank a core, the top split of an uneven tree cannot see which teams fit below.
    is_few = problem.graph.num_vertices <= min(machine.num_pes, presets.FEW_RANKS)
    if refine is None and by_default and is_few and isinstance(machine, Tree):
        if problem.graph.num_vertices <= presets.TINY_RANKS and machine.num_levels > 1:
            return presets.TINY_CYCLES
        refine = None if machine.sizes else True
    if refine is False or not (refine or limit or by_default):
        return Cycles()
    if not method.refines:
        return presets.CHEAP_CYCLES
    return preset.thorough if refine or limit or not method.uses_backends else preset.cycles


def _warn_of_idle_options(name: str, problem: Problem, preset: Preset, given: Options) -> None:
    """Released programs pass these, so they cannot be refused."""
    method = METHODS[name]
    searches = method.uses_backends or (method.refines and given["refine"] is not False)
    idle = {
        f"the preset {given['preset']} does not apply to the method {name}, which has no effort to "
        "choose": given["preset"]
        and not (searches or problem.migration or problem.connected or problem.objective != "cut"),
        f"adaptive=False does not apply to the method {name}": not given["adaptive"]
        and name != "multisection",
        "parallel_backend does not apply beside a preset and a backend, whose tries take one "
        "thread each": preset.searches and given["backend"] and given["parallel_backend"],
    }
    for message in filter(idle.get, idle):
        warn(message)


def _backends(
    method: str, problem: Problem, given: Options
) -> tuple[list[Backend] | None, list[Backend | None] | None]:
    serial, parallel, machine = given["backend"], given["parallel_backend"], problem.machine
    if serial is None and parallel is None:
        return None, None
    if not METHODS[method].uses_backends:
        raise InputError(f"the method {method} runs no backend, so none can be chosen")
    levels = machine.num_levels if isinstance(machine, Tree) and method == "multisection" else 1
    alone = _for_each_level(parallel if serial is None else serial, levels, [])
    alone = [backend.with_options(given["native"]) for backend in alone]
    together = alone if parallel is None else _for_each_level(parallel, levels, ["threads"])
    if reproducible := given["reproducible"]:
        # Which of two backends runs would depend on the budget, so the serial one always does.
        together = alone = [backend.made_reproducible() for backend in alone]
    return alone, [b if _may_use_threads(b, reproducible) else None for b in together]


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
