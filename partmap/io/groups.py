"""Files that give vertices a group or a fixed block: a column, or pairs of id and value."""

from __future__ import annotations

import numpy as np

from partmap.checks import Array
from partmap.graph import Graph
from partmap.io.graphs.arrays import text_or_npy
from partmap.io.graphs.scotch import vertex_ids
from partmap.io.ids import (
    ELEMENT_WORDS,
    ID_WORDS,
    labels_for,
    look_up,
    read_ids,
    refuse_repeats,
    row_order,
)
from partmap.io.text.layout import sample_rows
from partmap.io.text.source import PathLike, Source
from partmap.io.text.table import Table
from partmap.names import bare

_IDS = ID_WORDS | ELEMENT_WORDS | {"cell", "cellid", "rank", "name"}
_VALUES = {"group", "groups", "groupid", "label", "block", "part", "partition", "pe", "fixed"}


def read_groups(path: PathLike, graph: Graph) -> Array:
    """Each vertex's group, numbered from 0, or -1. Labels are names or whole numbers."""
    table, column, vertices = _read(text_or_npy(Source(path)), graph, "labels")
    numbers, labels = read_ids(table, table.column(column), "the label")
    is_none = np.isin(labels.astype(str), ("-1", "-1.0"))
    return _spread(np.where(is_none, -1, np.cumsum(~is_none) - 1)[numbers], vertices, graph)


def read_fixed(path: PathLike, graph: Graph, k: int) -> Array:
    """Each vertex's block, or -1."""
    table, column, vertices = _read(text_or_npy(Source(path)), graph, "blocks")
    blocks = table.integers(table.column(column), "the block", -1, max(k, 1) - 1)
    return _spread(blocks, vertices, graph)


def _spread(values: Array, vertices: Array, graph: Graph) -> Array:
    spread = np.full(graph.num_vertices, -1, np.int32)
    spread[vertices] = values
    return spread


def _read(source: Source, graph: Graph, what: str) -> tuple[Table, int, Array]:
    """The table, the column of its values, and the vertex of each row."""
    n, labels = graph.num_vertices, graph.labels
    table = _scotch_mapping(source)
    if table is None:
        table = _table(source, graph, names=what == "labels")
    elif labels is not None:
        labels = vertex_ids(graph)
    if not len(table):
        raise source.error(f"the file holds no {what}")
    key, column = _columns(table)
    if key is not None:
        labels = labels_for(table, key, graph) if labels is None else labels
        return table, column, _vertices(table, key, graph, labels)
    if len(table) != n:
        cause = f"it has {what} for {len(table)} vertices, but the graph has {n}"
        raise table.error(min(len(table), n), f"{cause}; to list only some, put an id before each")
    return table, column, np.arange(n)


def _scotch_mapping(source: Source) -> Table | None:
    """Pairs under their count."""
    rows = [(i, row) for i, row in sample_rows(source.head(50))[1].items() if row[0].isdecimal()]
    if len(rows) < 2 or len(rows[0][1]) != 1 or any(len(row) != 2 for _, row in rows[1:3]):
        return None
    line, (count,) = rows[0]
    table = Table(source, False, start=line + 1)
    if count != str(len(table)):
        raise source.error(f"it says {count[:20]} vertices, but {len(table)} follow", line + 1)
    return table


def _table(source: Source, graph: Graph, names: bool) -> Table:
    """A name may be a title, an id or a label; the graph tells which."""
    table = Table(source, known=_IDS | _VALUES)
    rows = sample_rows(source.head())[1]
    titles = [(i, row) for i, row in rows.items() if i < table.skip]
    ids = set(map(str, graph.labels)) if titles and graph.labels is not None else set()
    for count, (line, row) in enumerate(titles):
        if len(row) == 1:
            is_data = (
                names and table.width < 2 and len(table) + len(titles) - count == graph.num_vertices
            )
        else:
            is_data = row[0] in ids and len(row) >= table.width
        if is_data and not any(bare(field) in _VALUES for field in row):
            return Table(source, start=line)
    body = {i: row[0] for i, row in rows.items() if i >= table.skip}
    if table.width == 1 and table.header is None and body:
        first, *rest = body.values()
        if first not in rest and bare(first) in _VALUES:
            return Table(source, start=min(body) + 1)
    return table


def _columns(table: Table) -> tuple[int | None, int]:
    key, column = table.find(ID_WORDS), table.find(_VALUES)
    key = table.find(_IDS) if key is None else key
    if key is not None and column is not None:
        return key, column
    columns = table.used_columns() if table.width > 2 else list(range(table.width))
    if len(columns) > 2:
        raise table.error(0, f"expected a value, or an id and a value, not {table.width} fields")
    if len(columns) == 2:
        first, second = columns
        return (second, first) if column == first or key == second else (first, second)
    if key is not None and table.header and len(table.header) > 1:
        raise table.error(0, "it has ids, but no values")
    return None, 0


def _vertices(table: Table, key: int, graph: Graph, labels: Array | None) -> Array:
    fields, n, base = table.column(key), graph.num_vertices, graph.base
    if len(table) == n:
        return np.argsort(row_order(table, fields, labels, base))
    if labels is not None:
        vertices = look_up(table, fields, labels)
    else:
        ids = table.integers(fields, "the id", 0, 2**62)
        if not base and ids.min() > 0:
            base = int(ids.max() == n)
            if not base:
                table.source.warn(
                    "its ids were taken to count from 0, not from 1; to say which, list the first "
                    f"vertex as 0 or the last as {n}, with -1 if need be"
                )
        vertices = table.integers(fields, "the id", base, base + n - 1) - base
    refuse_repeats(table, fields, vertices)
    return vertices
