"""What a benchmark is to run."""

from __future__ import annotations

import inspect
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import partial
from glob import glob
from pathlib import Path
from typing import Any

from partmap import generate
from partmap.bench.entrants import Entrant
from partmap.bench.programs import words_of
from partmap.checks import MAX_PES, one_of, real_number, seconds_or_none, whole_number
from partmap.errors import InputError
from partmap.io.machines import read_machine
from partmap.io.text.source import PathLike, Source
from partmap.machine import Machine

Target = Machine | int


@dataclass(frozen=True)
class Sweep:
    """Every combination of these is one run.

    Attributes
    ----------
    graphs : sequence of path, or mapping from a name to a graph or path
    machines : sequence
        Each a `Machine`, a number of blocks, a machine file, or text such as ``"4:8:6"``,
        ``"4:8:6@1:2:4"``, ``"mesh:4x8"`` or ``"torus:4x4x4"``.
    entrants : sequence of str or Entrant
        See `Entrant.parse`.
    seeds, threads : sequence of int
    imbalance : float or sequence of float
    timeout : float, optional
        Seconds after which a run is stopped, and recorded as timed out.
    """

    graphs: Sequence[PathLike] | Mapping[str, Any]
    machines: Sequence[Any]
    entrants: Sequence[str | Entrant]
    seeds: Sequence[int] = (0,)
    threads: Sequence[int] = (1,)
    imbalance: float | Sequence[float] = 0.03
    timeout: float | None = None

    def __post_init__(self) -> None:
        for name in "graphs", "machines", "entrants", "seeds", "threads":
            values = getattr(self, name)
            if isinstance(values, str) or not isinstance(values, Sequence | Mapping) or not values:
                raise InputError(f"a sweep's {name} must be a list with at least one entry")
        for seed in self.seeds:
            whole_number(seed, "each seed", 0, 2**31 - 1)
        for threads in self.threads:
            whole_number(threads, "each thread count", 1, 2**16)
        if not self._bounds():
            raise InputError("a sweep's imbalance must be a number, or a list with at least one")
        seconds_or_none(self.timeout, "timeout")

    @classmethod
    def from_toml(cls, path: PathLike) -> Sweep:
        """Read a sweep from a TOML file, whose keys are the attributes' names.

        Parameters
        ----------
        path : path
            Graphs are paths or patterns, relative to it, or tables such as
            ``{generate = "delaunay", n = 1000}``. An entrant may be a table with a ``name`` and
            its settings.
        """
        source = Source(path)
        with source.blamed():
            text = source.text.decode()
            try:
                content = tomllib.loads(text)
            except (ValueError, RecursionError) as error:
                raise InputError(f"not valid TOML: {error}") from None
            for key in content:
                one_of(key, "key", [part.name for part in fields(cls)])
            for key in "graphs", "machines", "entrants", "seeds", "threads":
                value = content.get(key, getattr(cls, key, []))
                content[key] = list(value) if isinstance(value, list | tuple) else [value]
            folder = Path(source.path).parent
            content["graphs"] = _graphs(content["graphs"], folder)
            content["machines"] = [
                str(folder / str(m)) if os.path.isfile(folder / str(m)) else m
                for m in content["machines"]
            ]
            content["entrants"] = [_from_table(entry, folder) for entry in content["entrants"]]
            return cls(**content)

    def named_graphs(self) -> dict[str, Any]:
        if isinstance(self.graphs, Mapping):
            return dict(self.graphs)
        if not all(isinstance(path, str | os.PathLike) for path in self.graphs):
            raise InputError("graphs that are not files need names: pass {name: graph}")
        return _by_name(self.graphs)

    def _bounds(self) -> list[float]:
        bounds: Any = self.imbalance
        is_list = isinstance(bounds, list | tuple) or getattr(bounds, "ndim", 0) == 1
        return [real_number(own, "imbalance") for own in (bounds if is_list else [bounds])]

    def targets(self) -> list[Target]:
        return list(map(target_of, self.machines))

    def checked_entrants(self) -> list[Entrant]:
        entrants = [e if isinstance(e, Entrant) else Entrant.parse(str(e)) for e in self.entrants]
        if len({entrant.name for entrant in entrants}) < len(entrants):
            raise InputError("two entrants have the same name")
        for entrant in entrants:
            entrant.check()
        return entrants


def _by_name(files: Sequence[PathLike]) -> dict[str, Any]:
    paths = list(dict.fromkeys(os.fspath(file) for file in files))
    names = [Path(path).name for path in paths]
    return {path if names.count(n) > 1 else n: path for n, path in zip(names, paths, strict=True)}


def _graphs(entries: list[Any], folder: Path) -> list[str] | dict[str, Any]:
    files = [
        str(folder / match)
        for pattern in (str(entry) for entry in entries if not isinstance(entry, dict))
        for match in sorted(glob(pattern, root_dir=folder)) or [pattern]
    ]
    generated = dict(_generated(**entry) for entry in entries if isinstance(entry, dict))
    return _by_name(files) | generated if generated else files


def _generated(**table: Any) -> tuple[str, Any]:
    """Its name, and the call that makes it when its turn comes."""
    kind = one_of(table.pop("generate", None), "kind of graph to generate", generate.__all__)
    given = table.pop("name", None)
    name = str(given or "-".join([kind, *re.findall(r"[\w.]+", str([*table.values()]))]))
    try:
        inspect.signature(getattr(generate, kind)).bind(**table)
    except TypeError as error:
        raise InputError(f"the generated graph {name}: {error}") from None
    return name, partial(getattr(generate, kind), **table)


def _from_table(entry: Any, folder: Path) -> Any:
    if not isinstance(entry, dict):
        return entry
    settings = {key: value for key, value in entry.items() if key != "name"}
    if "command" in entry:
        name = entry.get("name") or Path(words_of(entry["command"])[0]).name
        return Entrant(str(name), settings, str(folder.absolute()))
    if "name" not in entry:
        raise InputError("an entrant that is a table needs a name")
    return Entrant(str(entry["name"]), settings)


def target_of(spec: Any) -> Target:
    if isinstance(spec, Machine):
        return spec
    if not isinstance(spec, str | os.PathLike):
        return whole_number(spec, "a number of blocks", 1, MAX_PES)
    text = os.fspath(spec)
    kind, _, shape = text.partition(":")
    if text.isdecimal():
        return target_of(int(text[:20]))
    if kind in ("mesh", "torus"):
        return getattr(Machine, kind)(shape)
    if os.path.isfile(text) or not text[:1].isdecimal():
        return read_machine(text)
    sizes, _, distances = text.partition("@")
    return Machine.hierarchy(sizes, distances or None)
