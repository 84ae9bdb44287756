"""Vertex weights and sizes that are given beside a graph: by a cell field, a file or an array."""

from __future__ import annotations

import contextlib
import os
from typing import Any

import numpy as np

from partmap.checks import Array, first_true, number_array, weight_array
from partmap.errors import InputError
from partmap.graph import Graph
from partmap.io import cell_groups
from partmap.io.graphs.arrays import load_npy
from partmap.io.ids import ELEMENT_WORDS, ID_WORDS, labels_for, lost_ids, refuse_repeats, row_order
from partmap.io.meshes.mesh import LABELS, CellData
from partmap.io.meshes.openfoam import FoamFile, is_foam_file
from partmap.io.text.source import Source
from partmap.io.text.table import Table
from partmap.kernels.parsing.scan import TEXT
from partmap.names import bare

_IDS = ID_WORDS | ELEMENT_WORDS | {"cell", "cellid", "rank", "name"}
_WEIGHTS = {"weight", "cost", "size"}


def as_parts(given: Any) -> list[Any]:
    """Each is a name, a path or an array. A list of plain numbers or rows is one array."""
    if given is None:
        return []
    is_list = isinstance(given, list | tuple) and any(
        isinstance(x, str | os.PathLike) for x in given
    )
    return list(given) if is_list else [given]


def split_column(part: str) -> tuple[str, str | None]:
    """A path, and the column that follows it after a colon."""
    path, colon, column = part.rpartition(":")
    return (
        (path, column)
        if colon and not os.path.exists(part) and os.path.exists(path)
        else (part, None)
    )


def with_data(
    graph: Graph, name: str, cells: CellData, weights: list[Any], sizes: list[Any]
) -> Graph:
    """The graph of the file `name`, whose cells have these fields, with weights and sizes."""
    for key, parts in ("vertex_weights", weights), ("vertex_sizes", sizes):
        if not parts:
            continue
        values = np.column_stack([_values(graph, name, cells, part, key) for part in parts])
        if key == "vertex_sizes" and values.shape[1] > 1:
            raise InputError(f"a vertex has one size, but vertex_sizes gives {values.shape[1]}")
        graph = graph.replace(**{key: values})
        shown = (os.fspath(x) if isinstance(x, str | os.PathLike) else "an array" for x in parts)
        graph.reading = f"{graph.reading}; {key.replace('_', ' ')} from {', '.join(shown)}"
    return graph


def _values(graph: Graph, name: str, cells: CellData, part: Any, key: str) -> Array:
    fields = {key: load for key, load in cells.fields.items() if key not in LABELS}
    if isinstance(part, str) and part in fields:
        values = fields[part]()
        what = f"{name}: the field {part!r}"
        if (cell := first_true(np.isnan(values.reshape(len(values), -1).sum(axis=1)))) is not None:
            raise InputError(f"{what} has no value for cell {cell}")
        return _checked(values, graph, what)
    if not isinstance(part, str | os.PathLike):
        return _checked(number_array(part, key), graph, key)
    path, column = split_column(os.fspath(part))
    if path != "-" and not os.path.exists(path):
        known = f"; its cell fields are {', '.join(list(fields)[:30])}" if fields else ""
        raise InputError(
            f"{name}: {path!r} is no {'cell field of it, and no ' * bool(fields)}file{known}"
        )
    return _from_file(Source(path), column, graph, cells)


def _checked(values: Array, graph: Graph, what: str) -> Array:
    n = graph.num_vertices
    if values.ndim not in (1, 2) or len(values) != n or (n and not values.size):
        raise InputError(f"{what} has the shape {values.shape}, but the graph has {n} vertices")
    return weight_array(values, what, n, lambda v: f"{what} at vertex {v}")


def _from_file(source: Source, column: str | None, graph: Graph, cells: CellData) -> Array:
    if source.raw.startswith(b"\x93NUMPY") or is_foam_file(source):
        if column is not None:
            raise source.error("only a table's columns can be chosen")
        is_array = source.raw.startswith(b"\x93NUMPY")
        values = load_npy(source) if is_array else FoamFile(source).cell_values(graph.num_vertices)
        with source.blamed():
            return _checked(number_array(values, "its values"), graph, "its array")
    table = Table(source, known=_IDS | _WEIGHTS | set(cell_groups.HEADINGS))
    chosen = None if column is None else _column(table, column)
    named = [i for i, name in enumerate((table.header or [])[: table.width]) if bare(name) in _IDS]
    group = None if named or not len(table) else table.find(cell_groups.HEADINGS)
    key: int | None
    # With a row for each vertex and repeats in it, such a column only tells of each one's group.
    if group not in (None, chosen) and (
        len(table) != graph.num_vertices or table.is_distinct(group or 0)
    ):
        key, rows = group, cell_groups.group_rows(table, group or 0, cells)
    else:
        key, rows = _rows_of_vertices(table, graph, [i for i in named if i != chosen], chosen)
    columns = [i for i in table.used_columns() if i != key and i not in named]
    columns = [i for i in columns if not _is_remark(table, i)] or columns
    if not (columns := columns if chosen is None else [chosen]):
        raise table.error(0, "it has ids, but no values")
    return table.matrix(columns)[rows]


def _is_remark(table: Table, column: int) -> bool:
    """Whether it has words alone, and is not headed as a weight."""
    cells = table.sample(column)
    is_text = (table.kinds[cells] == TEXT) | table.is_empty(cells)
    return bool(table.header and is_text.all()) and table.find(_WEIGHTS) != column


def _column(table: Table, name: str) -> int:
    found = int(name) - 1 if name.isdecimal() and len(name) < 10 else table.named(name)
    if found is None or not 0 <= found < table.width:
        raise table.source.error(f"it has no column {name!r}")
    return found


def _rows_of_vertices(
    table: Table, graph: Graph, named: list[int], chosen: int | None
) -> tuple[int | None, Array]:
    """The column of the ids if there is one, and each vertex's row."""
    n, numbers = graph.num_vertices, graph.cell_numbers
    key: int | None
    for key in named if len(table) > n and numbers is not None else ():
        # A solver's list may go on to the elements of the boundary.
        if (labels := labels_for(table, key, graph)) is not None and labels is numbers:
            ids = table.integers(fields := table.column(key), "the id", 0, 2**62)
            if np.isin(labels, ids).all():
                rows = refuse_repeats(table, fields, ids)
                return key, rows[np.searchsorted(ids[rows], labels)]
    if len(table) != n or not n:
        raise table.error(
            min(len(table), n), f"it has {len(table)} rows, but the graph has {n} vertices"
        )
    key = _id_column(table, graph, named, chosen)
    if key is None:
        if loss := lost_ids(graph):
            table.source.warn(
                f"it has no ids, and in the graph {loss}; put an id before each value"
            )
        return None, np.arange(n)
    labels = labels_for(table, key, graph, by_number=True)
    return key, row_order(table, table.column(key), labels, graph.base)


def _id_column(table: Table, graph: Graph, named: list[int], chosen: int | None) -> int | None:
    """One that lists each vertex once. A rank may be a cell's owner, and so comes last."""
    if named:
        named = sorted(named, key=lambda i: bare((table.header or [])[i]) in ("rank", "name"))
        if len(named) > 1 or bare((table.header or [])[named[0]]) != "rank":
            return next(
                (i for i in named if _lists_all(table, i, graph, graph.cell_numbers)), named[0]
            )
    if table.width < 2:
        return named[0] if named else None
    # A later column is only taken for ids where it cannot well be a further weight.
    is_open = (chosen is not None or graph.cell_numbers is not None) and len(table) > 2
    columns = [
        i for i in dict.fromkeys([*named, *range(table.width if is_open else 1)]) if i != chosen
    ]
    for numbers in [graph.cell_numbers] * (graph.cell_numbers is not None) + [None]:
        for key in (
            i for i in columns if _lists_all(table, i, graph, numbers, places=numbers is None)
        ):
            if (
                key not in named
                and graph.labels is None
                and (table.header or ["?"] * table.width)[key]
            ):
                table.source.warn(
                    f"{table.title(key)} lists each vertex once, so it was taken for ids and not "
                    "for a weight; to confirm that, head it 'id'"
                )
            return key
    return named[0] if named else None


def _lists_all(
    table: Table, column: int, graph: Graph, numbers: Array | None, places: bool = True
) -> bool:
    for labels in [numbers] * (numbers is not None) + [graph.labels] * places:
        with contextlib.suppress(InputError):
            row_order(table, table.column(column), labels, graph.base)
            return True
    return False
