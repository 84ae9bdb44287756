"""Tables of measured run times, from which cost models are fitted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partmap.checks import Array
from partmap.io.text.source import PathLike, Source
from partmap.io.text.table import Table

COMMUNICATION = "communication"
# The surest name first, since a feature may have one of the others.
_TYPES = "nodetype", "type", "kind", "node"
_SECONDS = "seconds", "secs", "sec", "runtime", "time", "s", "cost"


class Samples(NamedTuple):
    names: tuple[str, ...]
    features: Array
    seconds: Array


def read_measurements(path: PathLike) -> dict[str, Samples]:
    """The samples of each type of node, and of communication."""
    table = Table(Source(path))
    columns = table.used_columns()
    if not len(table) or len(columns) < 3:
        raise table.error(0, "expected rows of a node type, one or more features, and seconds")
    kind, seconds = _first_of(table, _TYPES), _first_of(table, _SECONDS)
    kind = columns[0] if kind is None else kind
    seconds = columns[-1] if seconds is None else seconds
    numbers, names = table.names(table.column(kind), "the node type")
    names = [COMMUNICATION if name.lower() in ("comm", COMMUNICATION) else name for name in names]
    types, talks = np.array(names)[numbers], np.array([n == COMMUNICATION for n in names])[numbers]
    if talks.all():
        raise table.source.error("it has communication rows only, and no node type")
    times = table.weights(table.column(seconds), "the time").astype(float)
    features = [i for i in columns if i not in (kind, seconds)]
    groups = {}
    for name in dict.fromkeys(names):
        used = _used(table, features, talks == (name == COMMUNICATION), bool(talks.any()))
        rows = np.flatnonzero(types == name)
        if not used:
            raise table.error(rows[0], f"the {name} rows have no features")
        values = [
            table.weights(table.cells(rows, i), f"in {table.title(i)}, the value") for i in used
        ]
        titles = tuple(table.header[i] for i in used) if table.header else ()
        groups[name] = Samples(titles, np.column_stack(values).astype(float), times[rows])
    return groups


def _first_of(table: Table, names: tuple[str, ...]) -> int | None:
    return next((i for name in names if (i := table.find({name})) is not None), None)


def _used(table: Table, features: list[int], rows: Array, mixed: bool) -> list[int]:
    """The columns that these rows fill. Beside rows of the other kind, all zeros count as empty."""
    used = []
    for i in features:
        cells = table.offsets[:-1][rows & (table.widths > i)] + i
        cells = cells[~table.is_empty(cells)]
        if len(cells) and (not mixed or table.values[cells].any()):
            used.append(i)
    return used
