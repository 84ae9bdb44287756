"""Filter and group records by what was run."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

from partmap.bench.records import Record
from partmap.bench.sweep import target_of
from partmap.checks import one_of
from partmap.errors import InputError

AXES = "graph", "machine", "k", "imbalance", "entrant", "seed", "threads"


def place_on(axis: str, record: Record) -> Any:
    if axis == "k" and "k" not in record:  # older records have it only in the machine's name
        shape = record["machine"].partition(" at ")[0]
        return math.prod(map(int, re.findall(r"\d+", shape)))
    return record["imbalance_bound" if axis == "imbalance" else axis]


def select(records: Sequence[Record], **wanted: Any) -> list[Record]:
    """Return the records of some of the runs.

    Parameters
    ----------
    records : sequence of dict
    wanted
        For any of ``graph``, ``machine``, ``k``, ``imbalance``, ``entrant``, ``seed`` and
        ``threads``, a value or a list of them. ``imbalance`` is the bound ε. Names may be
        patterns, such as ``"kaffpa:*"``. A value that no record has is an error.

    Returns
    -------
    list of dict
    """
    chosen = list(records)
    for axis, values in wanted.items():
        one_of(axis, "thing to select by", AXES)
        present, accepted = list(dict.fromkeys(place_on(axis, r) for r in records)), set()
        for value in values if isinstance(values, list | tuple | set | range) else [values]:
            if not (found := _matches(axis, value, present)):
                listed = ", ".join(map(str, present))
                raise InputError(f"no record has the {axis} {value}; they have {listed}")
            accepted.update(found)
        chosen = [record for record in chosen if place_on(axis, record) in accepted]
    if records and not chosen:
        raise InputError(f"no record has all that is wanted of {', '.join(wanted)} at once")
    return chosen


def _matches(axis: str, value: Any, present: list[Any]) -> list[Any]:
    if axis not in ("graph", "machine", "entrant"):
        with contextlib.suppress(TypeError, ValueError):
            return [own for own in present if own == float(value)]
        return []
    names = [str(value)]
    if axis == "machine" and str(value) not in present:
        with contextlib.suppress(InputError):  # as a sweep names it
            target = target_of(value)
            names.append(f"k={target}" if isinstance(target, int) else str(target))
    exact = [own for own in present if own in names]
    return exact or [own for own in present if fnmatchcase(own, names[0])]


def grouped(records: Sequence[Record], by: Sequence[str]) -> dict[tuple[Any, ...], list[Record]]:
    """Numbers rise, and names come in the order in which they first appear."""
    for axis in by:
        one_of(axis, "thing to group by", AXES)
    groups: dict[tuple[Any, ...], list[Record]] = {}
    for record in records:
        groups.setdefault(tuple(place_on(axis, record) for axis in by), []).append(record)
    firsts = [
        {own: i for i, own in enumerate(dict.fromkeys(axis))} for axis in zip(*groups, strict=True)
    ]

    def order(places: tuple[Any, ...]) -> list[float]:
        pairs = zip(places, firsts, strict=True)
        return [first[place] if isinstance(place, str) else place for place, first in pairs]

    return {places: groups[places] for places in sorted(groups, key=order)}


def title_of(by: Sequence[str], places: Sequence[Any]) -> str:
    forms = {"imbalance": "ε = {:g}", "k": "k = {}", "seed": "seed {}", "threads": "{} threads"}
    pairs = zip(by, places, strict=True)
    return ", ".join(forms.get(axis, "{}").format(place) for axis, place in pairs)
