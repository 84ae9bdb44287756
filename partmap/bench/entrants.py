"""Who competes in a sweep, and how each is called."""

from __future__ import annotations

import inspect
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np

import partmap
from partmap.adapters import registry
from partmap.adapters.call import make_request
from partmap.adapters.split import Split
from partmap.balance import Balance
from partmap.bench.peers import PEERS
from partmap.checks import Array, one_of
from partmap.errors import BalanceWarning, CapabilityError, InputError
from partmap.graph import Graph
from partmap.graph.csr import to_csr
from partmap.machine import Machine
from partmap.strategies.catalogue import METHODS
from partmap.tuning.presets import PRESETS

_SWITCHES = {"refine": {"refine": True}, "raw": {"refine": False, "repair": False}}
_SET_BY_SWEEP = {"graph", "machine", "k", "imbalance", "threads", "seed", "executor", "progress"}


@dataclass(frozen=True)
class Entrant:
    """A name for the tables, and what is run.

    Attributes
    ----------
    name : str
    settings : mapping
        Arguments of `partmap.map_graph`, or of `partmap.partition` where the sweep gives only k;
        or ``{"peer": "sharedmap:eco"}``.
    """

    name: str
    settings: Mapping[str, Any] = field(default_factory=dict)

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
        functions = partmap.map_graph, partmap.partition
        known = {name for function in functions for name in inspect.signature(function).parameters}
        for key in self.settings:
            one_of(key, f"setting of {self.name}", sorted(known - _SET_BY_SWEEP | {"peer"}))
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
        before = time.process_time()
        call = self._prepare(graph, target, imbalance, threads, seed)
        preparing, start = time.process_time() - before, time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=BalanceWarning):
            answer = call()
        seconds = time.perf_counter() - start
        return np.asarray(getattr(answer, "assignment", answer)), seconds, preparing

    def _prepare(
        self, graph: Graph, target: Machine | int, imbalance: float, threads: int, seed: int
    ) -> Callable[[], Any]:
        machine = target if isinstance(target, Machine) else Machine.hierarchy([target])
        if "peer" in self.settings:
            name, config = self._peer()
            balance = Balance(graph.vertex_weights, machine.speeds, imbalance)
            problem = Split(to_csr(graph, balance.loads), balance.capacity, imbalance=imbalance)
            request = replace(
                make_request(problem, 32, name), config=config, threads=threads, seed=seed
            )
            return PEERS[name].prepare(request, machine)
        settings = {**self.settings, "imbalance": imbalance, "threads": threads, "seed": seed}
        if (
            machine is not target
            and "backend" in settings
            and not {"preset", "method"} & set(settings)
        ):
            settings.pop("refine", None)
            return partial(partmap.partition, graph, machine.num_pes, **settings)
        raw = not settings.pop("repair", True)
        call = partial(partmap.map_graph, graph, machine, **settings)
        return (lambda: call().raw_assignment) if raw else call

    def _peer(self) -> tuple[str, str]:
        name, _, config = str(self.settings["peer"]).partition(":")
        configs = PEERS[one_of(name, "peer", PEERS)].configs
        return name, one_of(config or configs[0], f"{name} config", configs)
