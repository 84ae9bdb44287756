"""Who competes in a sweep, and how each is called."""

from __future__ import annotations

import inspect
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

import partmap
from partmap.adapters import registry
from partmap.bench.peers import PEERS, request_for
from partmap.bench.programs import Program
from partmap.checks import Array, one_of
from partmap.errors import BalanceWarning, CapabilityError, InputError
from partmap.graph import Graph
from partmap.machine import Machine
from partmap.result import TaskRecord
from partmap.strategies.catalogue import METHODS
from partmap.tuning.presets import PRESETS

_SWITCHES = {"refine": {"refine": True}, "raw": {"refine": False, "repair": False}}
_SET_BY_SWEEP = {"graph", "machine", "k", "imbalance", "threads", "seed", "executor", "progress"}


class Answer(NamedTuple):
    assignment: Array
    seconds: float
    preparing: float = 0.0  # the CPU seconds that a peer's input took
    trace: Sequence[TaskRecord] = ()
    backends: Sequence[str] = ()  # that ran


@dataclass(frozen=True)
class Entrant:
    """A name for the tables, and what is run.

    Attributes
    ----------
    name : str
    settings : mapping
        Arguments of `partmap.map_graph`, or of `partmap.partition` where the sweep gives only k;
        or ``{"peer": "sharedmap:eco"}``; or a program's ``command``, with its ``output``, ``base``
        and ``seconds``.
    folder : str, optional
        Where the files that a command names are sought. By default, the working folder.
    """

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    folder: str | None = None

    @classmethod
    def parse(cls, text: str) -> Entrant:
        """Read a preset, method, backend or peer, or several joined by ``+``.

        Parameters
        ----------
        text : str
            Such as ``"eco"``, ``"core-tree+refine"``, ``"metis+raw"`` or ``"sharedmap:fast"``.
        """
        settings: dict[str, Any] = {}
        kinds = dict.fromkeys(PRESETS, "preset") | dict.fromkeys(METHODS, "method")
        kinds |= dict.fromkeys(PEERS, "peer") | dict.fromkeys(registry.names(), "backend")
        for word in text.removeprefix("partmap:").split("+"):
            name = one_of(word.partition(":")[0], "entrant", [*kinds, *_SWITCHES])
            settings |= _SWITCHES[name] if name in _SWITCHES else {kinds[name]: word}
        return cls(text, settings)

    def check(self) -> None:
        """Refuse a mistake now, so that it does not fill the records with failures."""
        if self._program():
            return
        known = _parameters(partmap.map_graph) | _parameters(partmap.partition)
        known = known - _SET_BY_SWEEP | {"peer", "command"}
        for key in self.settings:
            one_of(key, f"setting of {self.name}", sorted(known))
        if "peer" in self.settings:
            if len(self.settings) > 1:
                raise InputError(f"the peer in {self.name} takes no other setting")
            if not find_spec(package := PEERS[self._peer()[0]].package):
                raise CapabilityError(f"{self.name} needs {package}: pip install 'partmap[bench]'")
        for key, choices in ("preset", PRESETS), ("method", METHODS):
            one_of(self.settings.get(key, next(iter(choices))), key, choices)
        for name in self.backends():
            registry.resolve(name)

    def backends(self) -> list[str]:
        named = (self.settings.get(key) or [] for key in ("backend", "parallel_backend"))
        return [name for names in named for name in np.atleast_1d(names).tolist()]

    def run(
        self, graph: Graph, target: Machine | int, imbalance: float, threads: int, seed: int
    ) -> tuple[Array, float, float]:
        """The assignment, the wall seconds, and the CPU seconds that preparing a peer took."""
        return self._answer(graph, target, imbalance, threads, seed)[:3]

    def _program(self) -> Program | None:
        is_program = "command" in self.settings
        return Program.of(self.name, self.settings, self.folder) if is_program else None

    def _answer(
        self, graph: Graph, target: Machine | int, imbalance: float, threads: int, seed: int
    ) -> Answer:
        machine = target if isinstance(target, Machine) else Machine.hierarchy([target])
        if program := self._program():
            return Answer(*program.run(graph, machine, imbalance, threads, seed, None)[:2])
        if "peer" in self.settings:
            (name, config), before = self._peer(), time.process_time()
            request = request_for(graph, machine, imbalance, name)
            request = replace(request, config=config, threads=threads, seed=seed)
            call, preparing = PEERS[name].prepare(request, machine), time.process_time() - before
            pes, seconds = _timed(call)
            return Answer(np.asarray(pes), seconds, preparing, backends=PEERS[name].backends)
        call = self._own_call(graph, machine, is_flat=machine is not target)
        result, seconds = _timed(partial(call, imbalance=imbalance, threads=threads, seed=seed))
        pes = result.assignment if self.settings.get("repair", True) else result.raw_assignment
        ran = {task.backend.partition(":")[0] for task in result.trace} & set(registry.names())
        return Answer(pes, seconds, trace=result.trace, backends=sorted(ran))

    def _own_call(self, graph: Graph, machine: Machine, is_flat: bool) -> Callable[..., Any]:
        """One plain run of a backend where that is meant, and otherwise a mapping."""
        settings = dict(self.settings)
        is_plain = "backend" in settings and not {"preset", "time_limit"} & set(settings)
        if is_flat and "backend" in settings and not {"preset", "method"} & set(settings):
            own = {key: value for key, value in settings.items() if key != "refine"}
            if own.keys() <= _parameters(partmap.partition):
                return partial(partmap.partition, graph, machine.num_pes, **own)
        if key := min(settings.keys() - _parameters(partmap.map_graph), default=None):
            raise CapabilityError(f"{key} applies only to a plain partition by a backend")
        if not is_plain:  # partmap's own methods give their answer before its last repair
            settings.pop("repair", None)
        return partial(partmap.map_graph, graph, machine, **settings)

    def _peer(self) -> tuple[str, str]:
        name, _, config = str(self.settings["peer"]).partition(":")
        configs = PEERS[one_of(name, "peer", PEERS)].configs
        return name, one_of(config or configs[0], f"{name} config", configs)


def _parameters(function: Callable[..., Any]) -> set[str]:
    return set(inspect.signature(function).parameters)


def _timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=BalanceWarning):
        return call(), time.perf_counter() - start
