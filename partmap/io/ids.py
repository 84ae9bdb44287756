"""Vertices' own ids, in the tables that we read and write."""

from __future__ import annotations

import unicodedata

import numpy as np

from partmap.checks import MAX_VERTICES, Array
from partmap.graph import Graph
from partmap.io.text.output import quoted
from partmap.io.text.rows import Selection
from partmap.io.text.table import Table
from partmap.kernels.parsing import scan
from partmap.names import bare

ID_WORDS = {"id", "vertex", "vertexid", "node", "nodeid"}
ELEMENT_WORDS = {"element", "elementid", "elem"}  # such a column has the numbers of a mesh's file


def read_ids(table: Table, fields: Selection, what: str = "an id") -> tuple[Array, Array]:
    """Number the distinct ids, and list them: numbers rising, or names as they appear."""
    ids = _whole_numbers(table, fields)
    if ids is None:
        numbers, names = table.names(fields, what)
        return _merge_forms(numbers, names)
    return number_ids(ids)


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _merge_forms(numbers: Array, names: list[str]) -> tuple[Array, Array]:
    """An accent may be part of its letter or follow it. The first spelling stands for both."""
    labels = np.array(names, object)
    if unicodedata.is_normalized("NFC", "\n".join(names)):
        return numbers, labels
    seen: dict[str, int] = {}
    merged = np.array([seen.setdefault(_composed(name), len(seen)) for name in names], np.int32)
    return merged[numbers], labels[np.unique(merged, return_index=True)[1]]


def case_twins(names: list[str]) -> tuple[str, str] | None:
    """Two names that differ only in case."""
    folded = "\n".join(names).casefold()
    if folded == "\n".join(names) or len(set(keys := folded.split("\n"))) == len(names):
        return None
    seen: dict[str, str] = {}
    pairs = ((seen.setdefault(key, name), name) for key, name in zip(keys, names, strict=True))
    return next(pair for pair in pairs if pair[0] != pair[1])


def number_ids(ids: Array) -> tuple[Array, Array]:
    if ids.min() >= 0 and (last := int(ids.max())) < min(MAX_VERTICES, 4 * len(ids)):
        used = np.zeros(last + 1, np.bool_)
        used[ids] = True
        if used.all():
            return ids, np.arange(len(used))
        return (np.cumsum(used, dtype=np.int32) - 1)[ids], np.flatnonzero(used)
    numbers, distinct = scan.number_distinct(ids.astype(np.int64, copy=False))
    labels, ranks = np.unique(distinct, return_inverse=True)
    return ranks.astype(np.int32).take(numbers), labels


def _whole_numbers(table: Table, fields: Selection) -> Array | None:
    kinds = table.kinds[fields]
    if kinds.any() and np.isin(kinds, (scan.TEXT, scan.PADDED, scan.PADDED + scan.LONG)).any():
        return None
    ids = table.numbers(fields, "the id")
    if ids.dtype.kind == "f":  # such as 7.0, from numpy.savetxt
        return ids.astype(np.int64) if ((ids % 1 == 0) & (abs(ids) < 2**53)).all() else None
    return ids


def id_column(graph: Graph) -> Array:
    """Each vertex's own id, ready to be written."""
    labels = graph.labels
    if labels is None:
        return np.arange(graph.num_vertices)
    return labels if labels.dtype.kind == "i" else np.array(list(map(quoted, labels)), str)


def lost_ids(graph: Graph) -> str | None:
    """What a file loses that knows vertices only by their places, unless those are the ids."""
    labels, n = graph.labels, graph.num_vertices
    if labels is None or not n:
        return None
    ids = labels if labels.dtype.kind in "iu" else np.array(list(map(str, labels)))
    places = (np.arange(base, base + n) for base in (0, 1))
    if any(np.array_equal(ids, p if ids is labels else p.astype(str)) for p in places):
        return None
    if ids.dtype.kind in "iu" and (np.diff(ids) > 0).all():
        gaps = " with gaps" * bool(int(ids[-1]) - int(ids[0]) >= n)
        return (
            f"the {n:,} ids run from {ids[0]} to {ids[-1]}{gaps} and were renumbered in rising "
            "order, so row i is not the vertex with the id i"
        )
    return "the vertices' own ids were left out, and the rows follow their order in the input"


def look_up(table: Table, fields: Selection, labels: Array) -> Array:
    """The vertices that have these ids."""
    if labels.dtype.kind == "i":
        numbers, ids = read_ids(table, fields)
        wanted = ids.tolist()
    else:
        numbers, wanted = table.names(fields, "the id")
    known = map(str, labels) if isinstance(wanted[0], str) else labels.tolist()
    index = dict(zip(known, range(len(labels)), strict=True))
    if isinstance(wanted[0], str) and not all(name in index for name in wanted):
        index = {_composed(name): v for name, v in index.items()} | index
        wanted = [name if name in index else _composed(name) for name in wanted]
    vertices = np.array([index.get(name, -1) for name in wanted])[numbers]
    table.refuse(fields, vertices < 0, lambda text: f"the graph has no vertex with the id {text}")
    return vertices


def labels_for(table: Table, column: int, graph: Graph, *, by_number: bool = False) -> Array | None:
    """What a column of ids refers to: the graph's labels, its cells' numbers, or else their places.

    Ids from 1 to n may be either of the last two. The heading decides, and then `by_number`.
    """
    numbers, n = graph.cell_numbers, graph.num_vertices
    if graph.labels is not None or numbers is None:
        return graph.labels
    if (ids := _whole_numbers(table, table.column(column))) is None:
        return None
    heading = bare(table.header[column]) if table.header else ""
    is_unique = len(np.unique(numbers)) == n
    # A table may list only some of the cells, or go on to the elements of the boundary.
    fewer, more = (numbers, ids) if len(ids) >= n else (ids, numbers)
    fit_numbers = is_unique and bool(np.isin(fewer, more).all())
    fit_places = len(ids) <= n and (ids.max() < n or (ids.min() > 0 and ids.max() == n))
    if heading in ELEMENT_WORDS:
        return numbers if fit_numbers else _not_numbers(table, ids, is_unique, fit_places, numbers)
    if not fit_numbers or len(ids) < n:
        return None
    if not fit_places:
        return numbers
    if heading == "vertex" or np.array_equal(numbers, np.arange(n) + ids.min()):
        return None
    both = "places in the mesh's order (head them 'vertex')", "own numbers (head them 'element')"
    table.source.warn(
        f"its ids were taken for the cells' {both[by_number]}, not their {both[not by_number]}"
    )
    return numbers if by_number else None


def _not_numbers(
    table: Table, ids: Array, is_unique: bool, fit_places: bool, numbers: Array
) -> Array | None:
    """The labels for a column that is headed as elements, but does not have the mesh's numbers."""
    if not fit_places and not is_unique:
        raise table.source.error(
            "the mesh's parts reuse their numbers, so count its cells in order"
        )
    if not fit_places:
        return numbers  # looking them up will name the one that is wrong
    if ids.min() > 0:
        cause = "they are not those of the mesh" if is_unique else "the mesh's parts reuse theirs"
        table.source.warn(f"its elements were counted in the mesh's order, since {cause}")
    return None


def row_order(table: Table, fields: Selection, labels: Array | None, base: int = 0) -> Array:
    """The row of each vertex, in a table with one each. Without labels, ids count from 0 or 1."""
    if labels is None:
        first = int(table.integers(fields, "the id", 0, 2**62).min())
        base = first if first in (1, base) else 0
        vertices = table.integers(fields, "the id", base, base + len(table) - 1) - base
    else:
        vertices = look_up(table, fields, labels)
    return refuse_repeats(table, fields, vertices)


def refuse_repeats(table: Table, fields: Selection, vertices: Array) -> Array:
    """The rows in the order of their vertices, none of which may be listed twice."""
    order = np.unique(vertices, return_index=True)[1]
    repeated = np.ones(len(vertices), np.bool_)
    repeated[order] = False
    table.refuse(fields, repeated, lambda text: f"the id {text} appears twice")
    return order
