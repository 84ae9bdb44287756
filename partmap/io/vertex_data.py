"""Vertex weights and sizes that are given beside a graph: by a cell field, a file or an array."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from partmap.checks import Array, first_true, number_array, weight_array
from partmap.errors import InputError
from partmap.graph import Graph
from partmap.io import cell_groups
from partmap.io.graphs.arrays import load_npy, text_or_npy
from partmap.io.ids import ELEMENT_WORDS, ID_WORDS, labels_for, lost_ids, refuse_repeats, row_order
from partmap.io.meshes.mesh import CellData, is_label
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
    fields = {key: load for key, load in cells.fields.items() if not is_label(key)}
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
    array = load_npy(source) if source.raw.startswith(b"\x93NUMPY") else None
    if array is not None and _is_table(array, graph):
        source = text_or_npy(source)
    elif array is not None or is_foam_file(source):
        if column is not None:
            raise source.error("only a table's columns can be chosen")
        values = FoamFile(source).cell_values(graph.num_vertices) if array is None else array
        with source.blamed():
            return _checked(number_array(values, "its values"), graph, "its array")
    table = Table(source, known=_IDS | _WEIGHTS | set(cell_groups.HEADINGS))
    chosen = None if column is None else _column(table, column)
    named = [i for i, name in enumerate((table.header or [])[: table.width]) if bare(name) in _IDS]
    group = None if named or not len(table) else table.find(cell_groups.HEADINGS)
    key: int | None
    if group is not None and group != chosen and _is_by_group(table, group, graph, cells):
        key, rows = group, cell_groups.group_rows(table, group, cells)
    else:
        key, rows = _rows_of_vertices(table, graph, [i for i in named if i != chosen], chosen)
    columns = [i for i in table.used_columns() if i != key and i not in named]
    columns = [i for i in columns if not _is_remark(table, i)] or columns
    if not (columns := columns if chosen is None else [chosen]):
        raise table.error(0, "it has ids, but no values")
    return table.matrix(columns)[rows]


def _is_table(array: Array, graph: Graph) -> bool:
    """Whether an array has named columns, or one with the cells' own numbers."""
    if array.dtype.names or graph.cell_numbers is None or array.ndim != 2 or array.shape[1] < 2:
        return bool(array.dtype.names)
    return any(np.array_equal(np.sort(own), np.sort(graph.cell_numbers)) for own in array.T)


def _is_by_group(table: Table, column: int, graph: Graph, cells: CellData) -> bool:
    """With a row for each vertex, the column may only tell of each one's group."""
    if len(table) != graph.num_vertices:
        return True
    return table.is_distinct(column) and cell_groups.label_of(table, column, cells) is not None


def _is_remark(table: Table, column: int) -> bool:
    """Whether it names each cell's group, or has words alone and is not headed as a weight."""
    if table.header and bare(table.header[column]) in cell_groups.HEADINGS:
        return True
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
    """One that lists each vertex once: by its heading if that can tell, and else by its values."""
    headings, numbers = [bare(name) for name in table.header or []], graph.cell_numbers
    # A rank may be a vertex, or only its owner.
    named = sorted(named, key=lambda i: headings[i] in ("rank", "name"))
    for key in named:
        if _lists(table, key, graph, graph.labels):
            return key
        if numbers is not None and _lists(table, key, graph, numbers):
            return key
    if (named and headings[named[0]] != "rank") or table.width < 2:
        return named[0] if named else None  # the error will say what is wrong with it
    others = [i for i in range(table.width) if i != chosen and (i == 0 or len(table) > 2)]
    found = [] if numbers is None else [i for i in others if _lists(table, i, graph, numbers)]
    # Beside a chosen column no other is a weight, so the ids may stand anywhere.
    others = others if chosen is not None else others[:1]
    found = found or [i for i in others if _lists(table, i, graph, graph.labels)]
    if found and graph.labels is None and (not table.header or table.header[found[0]]):
        table.source.warn(
            f"{table.title(found[0])} lists each vertex once, so it was taken for ids and not for "
            f"a weight; to confirm that, head it {'id' if numbers is None else 'element'!r}"
        )
    return next(iter(found + named), None)


def _lists(table: Table, column: int, graph: Graph, labels: Array | None) -> bool:
    """Whether a column has each of the labels once or, without any, each vertex's place."""
    try:
        row_order(table, table.column(column), labels, graph.base)
    except InputError:
        return False
    return True
