"""Matrix Market and dense tables. Entries count by magnitude, off the diagonal."""

from __future__ import annotations

import io
from collections.abc import Iterator

import numpy as np

from partmap.checks import MAX_EDGES, MAX_VERTICES, Array
from partmap.errors import InputError
from partmap.graph import Graph, is_unit
from partmap.graph.arcs import tails_of
from partmap.graph.derived import from_messages
from partmap.io.text.digits import table_rows
from partmap.io.text.rows import Rows, count_preamble, words
from partmap.io.text.source import Source
from partmap.io.text.squares import read_square

_VALUES = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
MOST_EMPTY_ROWS = 10_000_000  # a few bytes must not claim gigabytes


def read_matrix_market(source: Source) -> Graph:
    dense, values, symmetry = _banner(source)
    rows = Rows(source, count_preamble(source))
    n = _size(rows, dense, symmetry)
    first, width = 3 - dense, values + 2 * (not dense)
    for row in np.flatnonzero(rows.widths[1:] != width)[:1] + 1:
        raise rows.error(row, f"{rows.widths[row]} fields, but an entry of this matrix has {width}")
    columns = [slice(first + i, None, width) for i in range(width)]
    parts = [rows.numbers(column, "the value") for column in columns[width - values :]]
    weights = None if not parts else np.abs(parts[0]) if values == 1 else np.hypot(*parts)
    if dense and weights is not None:
        # Columns come first, and a symmetric matrix lists one triangle.
        above = {"general": -n, "skew-symmetric": 1}.get(symmetry, 0)
        pairs = np.column_stack(np.triu_indices(n, above))[weights != 0]
        weights = weights[weights != 0]
    else:
        pairs = np.column_stack([rows.integers(at, "the index", 1, n) for at in columns[:2]]) - 1
    with source.blamed():
        graph = Graph.from_edges(pairs, num_vertices=n, edge_weights=weights)
    graph.reading = f"Matrix Market, {symmetry}, " + (
        "weights by magnitude" if values else "pattern"
    )
    return graph


def read_traffic(source: Source, header: bool | None = None) -> Graph:
    """A dense matrix of what each rank sends each other."""
    return from_traffic(source, read_square(source, header))


def from_traffic(source: Source, matrix: Array) -> Graph:
    senders, receivers = np.nonzero(matrix)
    with source.blamed():
        graph = from_messages(len(matrix), senders, receivers, matrix[senders, receivers])
    graph.reading = f"traffic matrix of {len(matrix):,} ranks, both directions added"
    return graph


def _banner(source: Source) -> tuple[bool, int, str]:
    for number, line in enumerate(source.head(20), 1):
        match words(line.lower().replace("% matrixmarket", "%matrixmarket")):
            case [mark, "matrix", "coordinate" | "array" as layout, field, symmetry] if (
                mark.lstrip("%") == "matrixmarket"
                and symmetry in _SYMMETRIES
                and _VALUES.get(field, -1) >= (layout == "array")
            ):
                return layout == "array", _VALUES[field], symmetry
            case [mark, *_] if "matrixmarket" in mark:
                raise source.error(f"unknown kind of matrix: {line.strip()!r}", number)
    raise source.error("expected a banner such as %%MatrixMarket matrix coordinate real general", 1)


def _size(rows: Rows, dense: bool, symmetry: str) -> int:
    if rows.offsets[1] != 3 - dense:
        raise rows.error(0, "expected the numbers of rows, columns" + " and entries" * (not dense))
    n, columns = (rows.integer(i, "the size", MAX_VERTICES) for i in (0, 1))
    if n != columns:
        raise rows.error(0, f"the matrix must be square, not {n} by {columns}")
    if dense:
        triangle = n * (n - 1) // 2
        entries = {"general": n * n, "skew-symmetric": triangle}.get(symmetry, triangle + n)
    else:
        entries = rows.integer(2, "the number of entries", 2 * MAX_EDGES)
    if entries != (found := len(rows) - 1):
        raise rows.error(0, f"the header claims {entries} entries, but the file has {found}")
    if n > MOST_EMPTY_ROWS:
        with rows.source.blamed(rows.line(0)):
            check_rows(n, entries)
    return n


def check_rows(n: int, entries: int) -> None:
    if n > MOST_EMPTY_ROWS + 2 * entries:
        raise InputError(
            f"it claims {n} rows for {entries} entries, past the limit of "
            f"{MOST_EMPTY_ROWS:,} empty rows"
        )


def write_matrix_market(graph: Graph) -> Iterator[bytes]:
    tails, n, weights = tails_of(graph.xadj), graph.num_vertices, graph.edge_weights
    lower = tails > graph.adjncy
    field = "pattern" if is_unit(weights) else "integer" if weights.dtype.kind == "i" else "real"
    yield f"%%MatrixMarket matrix coordinate {field} symmetric\n".encode()
    yield f"{n} {n} {graph.num_edges}\n".encode()
    columns: list[Array] = [tails[lower] + 1, graph.adjncy[lower] + 1]
    yield from table_rows(columns + ([] if field == "pattern" else [weights[lower]]))


def write_npz(graph: Graph) -> Iterator[bytes]:
    from scipy.sparse import save_npz

    buffer = io.BytesIO()
    save_npz(buffer, graph.to_scipy())
    yield buffer.getvalue()
