"""Vertex weights and sizes that are given beside a graph: by a cell field, a file or an array."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from partmap.checks import Array, first_true, number_array, weight_array
from partmap.errors import InputError
from partmap.graph import Graph
from partmap.io.graphs.arrays import load_npy
from partmap.io.ids import ID_WORDS, lost_ids, row_order
from partmap.io.meshes.mesh import Fields
from partmap.io.meshes.openfoam import FoamFile, is_foam_file
from partmap.io.text.source import Source
from partmap.io.text.table import Table

_IDS = ID_WORDS | {"cell", "cellid", "element", "elementid", "elem", "rank", "name"}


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
    graph: Graph, name: str, fields: Fields, weights: list[Any], sizes: list[Any]
) -> Graph:
    """The graph of the file `name`, whose cells have these fields, with weights and sizes."""
    for key, parts in ("vertex_weights", weights), ("vertex_sizes", sizes):
        if not parts:
            continue
        values = np.column_stack([_values(graph, name, fields, part, key) for part in parts])
        if key == "vertex_sizes" and values.shape[1] > 1:
            raise InputError(f"a vertex has one size, but vertex_sizes gives {values.shape[1]}")
        graph = graph.replace(**{key: values})
        shown = (os.fspath(x) if isinstance(x, str | os.PathLike) else "an array" for x in parts)
        graph.reading = f"{graph.reading}; {key.replace('_', ' ')} from {', '.join(shown)}"
    return graph


def _values(graph: Graph, name: str, fields: Fields, part: Any, key: str) -> Array:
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
    return _from_file(Source(path), column, graph)


def _checked(values: Array, graph: Graph, what: str) -> Array:
    n = graph.num_vertices
    if values.ndim not in (1, 2) or len(values) != n or (n and not values.size):
        raise InputError(f"{what} has the shape {values.shape}, but the graph has {n} vertices")
    return weight_array(values, what, n, lambda v: f"{what} at vertex {v}")


def _from_file(source: Source, column: str | None, graph: Graph) -> Array:
    if source.raw.startswith(b"\x93NUMPY") or is_foam_file(source):
        if column is not None:
            raise source.error("only a table's columns can be chosen")
        is_array = source.raw.startswith(b"\x93NUMPY")
        values = load_npy(source) if is_array else FoamFile(source).cell_values(graph.num_vertices)
        with source.blamed():
            return _checked(number_array(values, "its values"), graph, "its array")
    table = Table(source, known=_IDS | {"weight", "cost", "size"})
    if len(table) != graph.num_vertices or not len(table):
        cause = f"it has {len(table)} rows, but the graph has {graph.num_vertices} vertices"
        raise table.error(min(len(table), graph.num_vertices), cause)
    key = _id_column(table, graph)
    columns = [i for i in table.used_columns() if i != key]
    if column is not None:
        found = int(column) - 1 if column.isdecimal() and len(column) < 10 else table.named(column)
        if found is None or not 0 <= found < table.width:
            raise source.error(f"it has no column {column!r}")
        columns = [found]
    if not columns:
        raise table.error(0, "it has ids, but no values")
    values = table.matrix(columns)
    if key is not None:
        return values[row_order(table, table.column(key), graph.labels, graph.base)]
    if loss := lost_ids(graph):
        source.warn(f"it has no ids, and in the graph {loss}; put an id before each value")
    return values


def _id_column(table: Table, graph: Graph) -> int | None:
    if (key := table.find(_IDS)) is not None or table.width < 2:
        return key
    try:
        row_order(table, table.column(0), graph.labels, graph.base)
    except InputError:
        return None
    if graph.labels is None and (table.header or ["?"])[0]:
        table.source.warn(
            f"{table.title(0)} lists each vertex once, so it was taken for ids and not for a "
            "weight; to confirm that, head it 'id'"
        )
    return 0
