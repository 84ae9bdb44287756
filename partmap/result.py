"""What partmap's functions return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from partmap.checks import Array


@dataclass(frozen=True)
class TaskRecord:
    """One scheduled task, or one parallel loop. A task with loops is a chain of several records.

    Attributes
    ----------
    level : int
        The level of the machine whose children it made, 0 being the innermost; -1 if none.
    size : int
        The vertices of its subgraph.
    imbalance : float or None
        The ε′ it was allowed.
    backend : str
        The backend it ran, or the name of the step.
    threads : int
        The threads it used.
    start, end : float
        Seconds since the call began.
    backend_seconds : float
        The part of that time spent inside partitioners.
    id : int
        Its number.
    after : tuple of int
        The tasks it had to wait for.
    pieces : int
        The independent, equal pieces of a parallel loop; else 1. Unequal ones count as their total
        time over that of the longest.
    """

    level: int
    size: int
    imbalance: float | None
    backend: str
    threads: int
    start: float
    end: float
    backend_seconds: float = 0.0
    id: int = 0
    after: tuple[int, ...] = ()
    pieces: int = 1


@dataclass(frozen=True)
class StepParts:
    """What the predicted time of a step is made of.

    Attributes
    ----------
    rank : int
        The slowest rank, or the sender of the message that is received last.
    link : str or None
        The link that holds that message up, if one does.
    computation, messages, bytes : float
        The seconds that are due to each. They add up to the step's time.
    lower_bound : float
        The seconds below which no mapping can get.
    assumed : tuple of str
        The figures that nobody gave, and for which typical ones were used.
    """

    rank: int
    link: str | None
    computation: float
    messages: float
    bytes: float
    lower_bound: float
    assumed: tuple[str, ...]


@dataclass(frozen=True, kw_only=True, eq=False)
class Report:
    """What every result has.

    Attributes
    ----------
    seconds : float
        Wall time of the call.
    timings : dict
        Seconds ``"total"``, and seconds in ``"tasks"`` and inside the ``"backend"``, summed over
        threads.
    settings : dict
        The arguments and versions needed to repeat the call.
    trace : tuple of TaskRecord
        The tasks that the scheduler ran.
    """

    seconds: float = 0.0
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)
    trace: tuple[TaskRecord, ...] = field(default=(), repr=False)

    @property
    def timings(self) -> dict[str, float]:
        return {
            "total": self.seconds,
            "tasks": sum(task.end - task.start for task in self.trace),
            "backend": sum(task.backend_seconds for task in self.trace),
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the figures and settings, without arrays or the trace, ready for JSON."""
        shown = [part.name for part in fields(self) if part.repr]
        timed = ["timings", "settings"] if self.settings else []
        return {name: _plain(getattr(self, name)) for name in shown + timed}


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(Report):
    """A partition or a mapping, with its metrics, all from the graph's true weights.

    Attributes
    ----------
    assignment : ndarray
        The block or PE of each vertex.
    balanced : bool
        Whether every block is within the balance bound.
    imbalance : float
        The least ε for which that would be so.
    imbalances : tuple of float
        The same for each vertex weight.
    pieces : int
        The connected components that are left when every cut edge is removed.
    empty_blocks : int
        The blocks without a vertex.
    lightest_block : float
        The least part of its share that any block holds, of the first vertex weight.
    cut : int or float
        The weight of the edges between blocks.
    cost : int or float or None
        J, given a machine: weight times distance, with each edge counted twice.
    level_cuts : tuple or None
        On a tree, innermost first: the cut between the children of each level, the cuts of the
        levels above included. The first is `cut`.
    total_volume, max_volume : int or float
        For each vertex, the number of other blocks it touches: summed over all vertices, and over
        those of the block where that is largest.
    loads : ndarray
        The weight of each block; a row, if vertices have several weights.
    volume_cost : int or float or None
        Given a machine: the total volume, with each copy priced by its distance.
    step_time : float
        The predicted seconds of one step of the program; see `Step`. For a profile, those of the
        whole run.
    bottleneck : str
        What holds the step up, in words, and what share of it even the best mapping would need.
    step_parts : StepParts
        The same in figures, and which of the model's figures were assumed.
    raw_assignment : ndarray or None
        The backend's or the method's answer before the last repair and refinement.
    default_order_cost : int or float or None
        For a profile, or with no more vertices than PEs: J in a launcher's default order.
    default_order_time : float or None
        The same for `step_time`.
    verdict : str or None
        For a profile: what share of the run this order would save, or that it is not worth it.
    positions : ndarray or None
        From the self-organizing map: the learned point of each vertex.
    migration_volume : int or float or None
        Given an old assignment: the data of the vertices that change their block. A vertex's data
        is its size if sizes were given, and else its weight.
    least_migration : float or None
        The data that balance alone forces to move. No balanced result moves less.
    transfers : ndarray or None
        Who sends what to whom: a record with the fields ``sender``, ``receiver`` and ``data`` for
        each pair of blocks between which a vertex moves.
    migration_time : float or None
        The predicted seconds of those transfers.
    pays : bool or None
        Given `steps`: whether they save more time than the transfers take.
    payoff : str or None
        The same in words, with the figures.
    """

    assignment: Array = field(repr=False)
    num_vertices: int
    num_edges: int
    num_blocks: int
    balanced: bool
    imbalance: float
    cut: float
    cost: float | None
    level_cuts: tuple[float, ...] | None
    total_volume: float
    max_volume: float
    loads: Array = field(repr=False)
    # Results that were pickled without these fall back on the defaults.
    imbalances: tuple[float, ...] = ()
    pieces: int | None = None
    empty_blocks: int | None = None
    lightest_block: float | None = None
    volume_cost: float | None = None
    step_time: float | None = None
    bottleneck: str | None = None
    step_parts: StepParts | None = None
    raw_assignment: Array | None = field(default=None, repr=False)
    default_order_cost: float | None = None
    positions: Array | None = field(default=None, repr=False)
    migration_volume: float | None = None
    least_migration: float | None = None
    transfers: Array | None = field(default=None, repr=False)
    migration_time: float | None = None
    pays: bool | None = None
    payoff: str | None = None
    default_order_time: float | None = None
    verdict: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class RepartitionResult(Result):
    """A `Result` with the cost of getting there.

    Attributes
    ----------
    migration_matrix : ndarray, shape (M, N)
        The weight that each old part gives each new one. The diagonal stays in place.
    migration_volume : int or float
        The weight that moves.
    migration_messages : int
        The pairs of different parts between which any vertex moves.
    """

    migration_matrix: Array = field(repr=False)
    migration_volume: float = 0
    migration_messages: int


def _plain(value: Any) -> Any:
    if isinstance(value, Report):
        return value.to_dict()
    if is_dataclass(value):
        return _plain(vars(value))
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return None if isinstance(value, float) and not np.isfinite(value) else value


def rank(result: Result, value: Any) -> tuple[float, Any]:
    """The key by which results are compared: balance outranks the objective's `value`."""
    return 0 if result.balanced else result.imbalance + 1, value
