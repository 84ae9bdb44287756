"""Tables about a graph's vertices and edges, and about the edges between two graphs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from partmap.checks import Array, first_true
from partmap.graph import Graph
from partmap.graph.arcs import tails_of
from partmap.io.graphs.arrays import text_or_npy
from partmap.io.graphs.columns import HEADER_WORDS, edge_columns, end_columns
from partmap.io.ids import ELEMENT_WORDS, ID_WORDS, labels_for, look_up, row_order
from partmap.io.text.source import PathLike, Source
from partmap.io.text.table import Table
from partmap.names import bare


def read_features(path: PathLike, graph: Graph, names: Sequence[str] = ()) -> Array:
    """Read a table with a row of features for each vertex.

    Parameters
    ----------
    path : path
        Rows are in the vertices' order, unless a column is headed ``id`` or ``vertex``.
    graph : Graph
    names : sequence of str, optional
        The columns to take, in order, if the table has a header. By default all.

    Returns
    -------
    ndarray
    """
    return _by_vertex(Table(text_or_npy(Source(path))), graph, names, signed=False)


def read_coordinates(path: PathLike, graph: Graph) -> Array:
    table = Table(Source(path))
    named = (
        [table.header[i] for i in table.used_columns() if i != table.find(ID_WORDS)]
        if table.header
        else []
    )
    # x, y and z come first, in that order, and any others stay behind them.
    names = sorted(named, key=lambda name: {"x": 0, "y": 1, "z": 2}.get(bare(name), 3))
    is_named = [bare(name) for name in names[:2]] == ["x", "y"]
    return _by_vertex(table, graph, names if is_named else (), signed=True)


def _by_vertex(table: Table, graph: Graph, names: Sequence[str], *, signed: bool) -> Array:
    if len(table) != graph.num_vertices:
        cause = f"it has {len(table)} rows, but the graph has {graph.num_vertices} vertices"
        raise table.error(min(len(table), graph.num_vertices), cause)
    key = table.find(ID_WORDS | ELEMENT_WORDS if graph.cell_numbers is not None else ID_WORDS)
    columns = _chosen(table, names, [i for i in table.used_columns() if i != key])
    rows = table.matrix(columns, signed=signed)
    if key is None:
        return rows
    return rows[row_order(table, table.column(key), labels_for(table, key, graph, by_number=True))]


def read_edge_features(path: PathLike, graph: Graph, names: Sequence[str] = ()) -> Array:
    """Read a table with a row for each edge: its two ends, then its features.

    Parameters
    ----------
    path : path
        Ends are the graph's own ids or, if it has none, count from 0.
    graph, names
        As for `read_features`.

    Returns
    -------
    ndarray
        A row for each edge, in the order that `enhance` takes.
    """
    table = Table(Source(path), known=HEADER_WORDS)
    columns, n = table.used_columns(), graph.num_vertices
    if len(columns) < 3 or len(table) != graph.num_edges:
        cause = f"expected {graph.num_edges} rows, each with an edge's two ends and its features"
        raise table.error(min(len(table), graph.num_edges), cause)
    sides = end_columns(table) or columns[:2]
    ends = np.sort([_vertices(table, i, graph) for i in sides], axis=0)
    tails, listed = tails_of(graph.xadj).astype(np.int64), ends[0] * n + ends[1]
    edges = (tails * n + graph.adjncy)[tails < graph.adjncy]
    order = np.argsort(listed, kind="stable")
    wrong = ~np.isin(listed, edges)
    wrong[order[1:]] |= listed[order[1:]] == listed[order[:-1]]
    if (row := first_true(wrong)) is not None:
        raise table.error(row, "the graph has no such edge, or it is listed twice")
    return table.matrix(_chosen(table, names, [i for i in columns if i not in sides]))[order]


def read_interedges(path: PathLike, a: Graph, b: Graph) -> Array:
    """Read a table with a vertex of `a`, one of `b` and optionally a weight in each row.

    Parameters
    ----------
    path : path
        Vertices are a graph's own ids or, if it has none, count from 0.
    a, b : Graph

    Returns
    -------
    ndarray, shape (m, 2) or (m, 3)
    """
    table = Table(Source(path), known=HEADER_WORDS | {"a", "b"})
    if not len(table):
        table.source.warn("it has no interedges, so the graphs are not coupled")
        return np.zeros((0, 2), np.int64)
    if len(table.used_columns()) > 3 and table.find({"weight"}) is None:
        raise table.error(
            0, f"expected two vertices and a weight at most, not {table.width} fields"
        )
    first, second, weight = edge_columns(table)
    if (table.find({"b"}), table.find({"a"})) == (first, second):
        first, second = second, first
    weights = [] if weight is None else [table.weights(table.column(weight), "the weight")]
    return np.column_stack([_vertices(table, first, a), _vertices(table, second, b), *weights])


def _vertices(table: Table, column: int, graph: Graph) -> Array:
    if graph.labels is not None:
        return look_up(table, table.column(column), graph.labels)
    what = f"in {table.title(column)}, the vertex"
    return table.integers(table.column(column), what, 0, graph.num_vertices - 1)


def _chosen(table: Table, names: Sequence[str], columns: list[int]) -> list[int]:
    if not names or not table.header:
        return columns
    found: list[int] = []
    for name in names:
        if (column := table.named(name)) is None or column in found:
            raise table.source.error(f"the model needs the column {name!r}, which the header lacks")
        found.append(column)
    return found
