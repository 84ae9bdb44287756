"""Find adapters by name. Nothing is imported until it is asked for."""

from __future__ import annotations

import functools
import pkgutil
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from partmap.adapters.contract import Adapter
from partmap.checks import one_of
from partmap.errors import CapabilityError, InputError

# In the order in which they are chosen when the user names none.
_BUILT_IN = {
    "metis": "partmap.adapters.metis:Metis",
    "mtkahypar": "partmap.adapters.mtkahypar:MtKaHyPar",
    "scotch": "partmap.adapters.scotch:Scotch",
    "kaffpa": "partmap.adapters.kaffpa:KaFFPa",
    "kaminpar": "partmap.adapters.kaminpar:KaMinPar",
}
_WORDS = {
    "threads": "use several threads",
    "fixed_vertices": "keep vertices fixed",
    "target_weights": "take target weights",
    "improve": "improve a given partition",
    "grid_mapping": "map onto a mesh or torus",
    "several_weights": "balance several weights",
    "volume": "minimize the volume",
}
_registered: dict[str, Adapter] = {}


@dataclass(frozen=True)
class Backend:
    """An adapter with a config and native options."""

    adapter: Adapter
    config: str
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.adapter.name

    def can(self, capability: str) -> bool:
        return bool(getattr(self.adapter.capabilities, capability))

    def require(self, needs: Iterable[str]) -> None:
        for need in needs:
            if not self.can(need):
                able = ", ".join(backend.name for backend in usable([need])) or "none installed"
                raise CapabilityError(f"{self.name} cannot {_WORDS[need]}; these can: {able}")

    def with_options(self, options: Mapping[str, Any] | None) -> Backend:
        for name in options or {}:
            one_of(name, f"{self.name} option", self.adapter.options or ["(it has none)"])
        return replace(self, options=dict(options or {}))

    def rules(self) -> set[str]:
        """The rules that its native options ask for."""
        asked = {name for name, value in self.options.items() if value and value != -1}  # default
        return {rule for name, rule in self.adapter.rule_options.items() if name in asked}

    def made_reproducible(self) -> Backend:
        if self.can("reproducible"):
            return self
        if self.config not in self.adapter.reproducible_configs:
            able = [b.name for b in usable([]) if b.can("reproducible")]
            raise CapabilityError(f"{self} cannot repeat its results; these can: {', '.join(able)}")
        return replace(self, config=self.adapter.reproducible_configs[self.config])

    def __str__(self) -> str:
        return f"{self.name}:{self.config}"


def register_backend(adapter: Adapter | type[Adapter]) -> None:
    """Make a partitioner available under its adapter's name.

    Parameters
    ----------
    adapter : Adapter or subclass of Adapter
        It may be defined in a script or a notebook. It replaces an earlier one of the same name,
        but not a built-in one.
    """
    adapter = _instance(adapter)
    if adapter.name in _BUILT_IN:
        raise InputError(f"{adapter.name} is a built-in backend; give the adapter another name")
    _registered[adapter.name] = adapter


def registered() -> list[Adapter]:
    return list(_registered.values())


def names() -> list[str]:
    return list(dict.fromkeys([*_BUILT_IN, *_registered, *_entry_points()]))


def load(name: str) -> Adapter:
    if name in _registered:
        return _registered[name]
    if name not in _BUILT_IN:
        one_of(name, "backend", names())
    return _import(name, _BUILT_IN.get(name) or _entry_points()[name])


def resolve(spec: str | None, needs: Iterable[str] = ()) -> Backend:
    """The backend that ``name[:config]`` names, or else the first that has all it `needs`."""
    needs = list(needs)
    if spec is None:
        for backend in usable(needs):
            return backend
        wanted = " and ".join(_WORDS[need] for need in needs) or "run here"
        raise CapabilityError(f"no installed backend can {wanted}; see `partmap backends`")
    if not isinstance(spec, str):
        raise InputError(f"a backend is a name such as 'kaffpa:eco', not {spec!r}")
    name, _, config = spec.partition(":")
    adapter = load(name.lower())
    if reason := adapter.missing():
        others = ", ".join(backend.name for backend in usable([]))
        raise CapabilityError(f"{name} is not available: {reason}; these are: {others}")
    spellings = {_bare(known): known for known in adapter.configs}
    config = spellings.get(_bare(config), config) or adapter.configs[0]
    backend = Backend(adapter, one_of(config, f"{name} config", adapter.configs))
    backend.require(needs)
    return backend


def usable(needs: list[str]) -> Iterable[Backend]:
    for name in _BUILT_IN:
        yield from _if_usable(name, needs)
    for name in names()[len(_BUILT_IN) :]:
        yield from _if_usable(name, needs)


def is_installed(spec: str) -> bool:
    return bool(_if_usable(spec.partition(":")[0], []))


def _if_usable(name: str, needs: list[str]) -> list[Backend]:
    try:
        adapter = load(name)
    except CapabilityError:
        return []
    backend = Backend(adapter, adapter.configs[0])
    return [backend] if all(map(backend.can, needs)) and not adapter.missing() else []


def _bare(config: str) -> str:
    return re.sub("[-_]", "", config.lower())


@functools.cache
def _entry_points() -> dict[str, str]:
    from importlib.metadata import entry_points

    return {point.name: point.value for point in entry_points(group="partmap.backends")}


@functools.cache
def _import(name: str, target: str) -> Adapter:
    try:
        return _instance(pkgutil.resolve_name(target))
    except Exception as error:
        raise CapabilityError(f"the adapter {name} ({target}) did not load: {error}") from error


def _instance(adapter: Any) -> Adapter:
    instance = adapter() if isinstance(adapter, type) else adapter
    if not isinstance(instance, Adapter):
        raise InputError(f"expected a subclass of partmap.adapters.Adapter, not {adapter!r}")
    if not re.fullmatch(r"[a-z][a-z0-9_-]*", str(getattr(instance, "name", ""))):
        raise InputError("an adapter needs a name of lower-case letters, digits, - and _")
    return instance
