"""The arguments of `partition`, `map_graph` and `refine`. Add a shared one here."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from partmap.balance import balances_of
from partmap.checks import Array, one_of, real_number
from partmap.errors import InputError, warn
from partmap.graph import as_graph, ties_of
from partmap.machine import Machine
from partmap.migration import check_migration
from partmap.objectives import OBJECTIVES
from partmap.problem import Problem, check_fixed, check_groups
from partmap.scheduler.engine import Progress
from partmap.step import Step, as_step
from partmap.tuning import presets

F = TypeVar("F", bound=Callable[..., Any])
Backends = str | Sequence[str] | None
Imbalance = float | Sequence[float]
NO_WEIGHT = "all vertex weights are zero, so each counts as 1 and they are shared out evenly"


class SharedOptions(TypedDict, total=False):
    """What all three functions take by keyword. The first few they also take by position.

    Parameters
    ----------
    preset : {"fast", "eco", "strong"}, optional
        How hard to try. Each preset takes longer than the one before, and finds a lower cost.
    backend : str, optional
        ``name`` or ``name:config``: the partitioner that makes the splits. Without a preset, each
        is one plain run of it. On a tree, a sequence names one for each level, innermost first.
    imbalance : float or sequence of float
        ε: no block may hold more than ``(1 + ε) * ceil(its share of the weight)``. With several
        weights a vertex, one for all or one for each.
    balance : {"weight", "degree"}
        Balance the vertex weights, or the numbers of edges.
    fixed : array_like, optional
        For each vertex, the block it must be in, or -1.
    groups : array_like, optional
        For each vertex a label, or -1. Vertices with one label share a block.
    connected : bool
        Give no block two pieces in one component of the graph.
    allow_empty : bool
        Let blocks stay empty, or as light as is cheapest.
    least : float, optional
        No block gets less than this part of its share of the weight, unless the weights or another
        rule force it. The default is 0.5.
    objective : {"cut", "volume", "time"}
        Minimize the weight of the cut edges, or the data sent; on a machine, either is priced by
        distance. Or minimize the predicted time of a step of the program.
    step : Step, optional
        What a step costs, for that objective and for `Result.step_time`. By default, typical
        figures.
    migration : float, optional
        The price of moving one unit of data away from its old block, in units of edge weight. On a
        machine it is multiplied by the distance. With a price or `steps`, the old assignment may
        have any number of blocks, and -1 for vertices that are new.
    steps : int, optional
        The steps until the next rebalancing. Without `migration`, the price is worked out from
        them and from `step`. `Result.pays` then tells whether rebalancing is worth its time.
    migration_limit : float, optional
        In place of a price: move at most this many times the least data that balance forces, such
        as 1.5, and find the lowest cost within that. It tries up to six prices.
    threads : int, optional
        The thread budget. By default, what CPU affinity, Slurm and a container's quota allow.
    seed : int
        The seed of all random choices.
    time_limit : float, optional
        Keep improving for this many seconds. A first result is always finished.
    timeout : float, optional
        Seconds after which any one run of a backend is stopped with an error.
    reproducible : bool
        Give the same answer for a seed, on any number of threads and any executor.
    executor : concurrent.futures.Executor or Dask client, optional
        Runs the tasks, one on each of its workers, in place of local threads.
    progress : callable, optional
        Called with the number of tasks that are done and the number known so far.
    """

    balance: str
    groups: ArrayLike | None
    connected: bool
    allow_empty: bool
    least: float | None
    objective: str
    step: Step | None
    migration: float | None
    steps: int | None
    migration_limit: float | None
    time_limit: float | None
    timeout: float | None
    reproducible: bool
    executor: Any
    progress: Progress | None


class PartitionOptions(SharedOptions, total=False):
    preset: str | None
    threads: int | None


class MappingOptions(SharedOptions, total=False):
    backend: Backends
    fixed: ArrayLike | None


class Options(PartitionOptions, MappingOptions, total=False):
    """All that a call was told, with the defaults filled in."""

    imbalance: Imbalance
    seed: int
    method: str | None
    parallel_backend: Backends
    scheduler: str
    adaptive: bool
    refine: bool | None
    options: Mapping[str, Any]  # of the method
    native: Mapping[str, Any]  # of the backend
    single_run: bool
    repair: bool


# Those that are not listed are None.
_DEFAULTS: Options = {"balance": "weight", "objective": "cut", "scheduler": "queue", "options": {}}
_DEFAULTS |= {"connected": False, "allow_empty": False, "reproducible": False, "native": {}}
_DEFAULTS |= {"adaptive": True, "repair": True, "single_run": False}


def options_of(shared: Mapping[str, Any], **own: Any) -> Options:
    known = PartitionOptions.__optional_keys__ | MappingOptions.__optional_keys__
    if unknown := shared.keys() - known:
        raise TypeError(f"got an unexpected keyword argument {min(unknown)!r}")
    return cast(Options, {**dict.fromkeys(Options.__optional_keys__), **_DEFAULTS, **shared, **own})


def problem_of(
    given: Options,
    graph: Any,
    machine: Machine,
    shares: Array | None = None,
    **start: ArrayLike | None,
) -> Problem:
    """Check what is wanted. `shares` make it a plain partition; `start` names its argument."""
    graph, k = as_graph(graph), machine.num_pes
    if given["balance"] == "weight" and graph.num_vertices and not graph.vertex_weights.any():
        warn(NO_WEIGHT)
        graph = graph.replace(vertex_weights=np.ones_like(graph.vertex_weights))
    n, targets = graph.num_vertices, machine.speeds if shares is None else shares
    balances = balances_of(graph, given["balance"], targets, given["imbalance"])
    ((name, old),) = start.items()
    migration = check_migration(graph, k, old, name, *migration_terms(given))
    groups, fixed = check_groups(given["groups"], n), given["fixed"]
    if ties := ties_of(graph):
        labels, fixed = ties.added_to(groups, check_fixed(fixed, n, k))
        groups = check_groups(labels, n)
    return Problem(
        graph,
        machine,
        balances,
        priced=shares is None,
        start=migration.old if migration and not migration.counts else None,
        fixed=check_fixed(fixed, n, k, groups),
        groups=groups,
        connected=switch_of(given["connected"], "connected"),
        allow_empty=switch_of(given["allow_empty"], "allow_empty"),
        least=least_of(given["least"], given["allow_empty"]),
        objective=one_of(given["objective"], "objective", OBJECTIVES),
        step=as_step(given["step"]),
        migration=migration,
    )


def migration_terms(given: Options) -> tuple[Any, ...]:
    return given["migration"], given["steps"], given["migration_limit"]


def least_of(least: float | None, allow_empty: bool) -> float:
    if least is None:
        return 0 if allow_empty else presets.LEAST
    if real_number(least, "least") > 1:
        raise InputError(f"least is a part of a block's share, from 0 to 1, and cannot be {least}")
    if least and allow_empty:
        raise InputError(
            f"least={least} forbids the empty blocks that allow_empty allows; drop one"
        )
    return float(least)


def switch_of(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return bool(value)


def shows_shared_options(function: F) -> F:
    """List the options in ``**shared`` in a function's signature and docstring, for `help`."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    for name, kind in (PartitionOptions.__annotations__ | MappingOptions.__annotations__).items():
        if name not in signature.parameters:
            shown = {"default": _DEFAULTS.get(name), "annotation": kind.__forward_arg__}
            own.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, **shown))
    function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    described = inspect.cleandoc(SharedOptions.__doc__ or "").partition("----------\n")[2]
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("**shared", described)
    return function
