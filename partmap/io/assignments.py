"""Files that give each vertex a block: a plain column, id and block, Scotch's or OpenFOAM's."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import MAX_PES, Array, block_array, first_true, one_of, whole_number
from partmap.errors import InputError, warn
from partmap.graph import Graph, as_graph
from partmap.io.graphs.arrays import text_or_npy
from partmap.io.graphs.scotch import keeps_ids, vertex_ids
from partmap.io.ids import ELEMENT_WORDS, ID_WORDS, id_column, labels_for, lost_ids, row_order
from partmap.io.meshes.foam_constraints import check_decomposable
from partmap.io.meshes.openfoam import LIST_HEADER, FoamFile, is_foam_file
from partmap.io.text.digits import table_rows
from partmap.io.text.output import write_chunks
from partmap.io.text.rows import is_comment, words
from partmap.io.text.source import PathLike, Source, plain_suffix
from partmap.io.text.table import Table

FORMATS = ("plain", "pairs", "scotch", "openfoam", "elements")
_BLOCKS = {"block", "part", "partition", "pe"}


def write_assignment(
    path: PathLike,
    assignment: ArrayLike,
    graph: Any = None,
    format: str | None = None,
    *,
    base: int = 0,
) -> None:
    """Write each vertex's block, atomically.

    Parameters
    ----------
    path : path
        One that ends in ``.npy`` gets a NumPy array, which is plain by default.
    assignment : array_like
    graph : Graph, optional
        Gives the vertices' own ids.
    format : {"plain", "pairs", "scotch", "openfoam", "elements"}, optional
        One block a line; an id and a block a line; a Scotch mapping file; the list that
        OpenFOAM's ``decomposePar`` reads under ``method manual``; or each cell's own number and its
        block, under a heading. By default pairs if the graph has its own ids, and plain if not.
    base : {0, 1}
        The number of the first block: 1 for a Fortran program. Pairs then count the vertices from
        1 too, unless they have their own ids.
    """
    n = np.size(assignment) if graph is None else (graph := as_graph(graph)).num_vertices
    blocks = block_array(assignment, "assignment", n, MAX_PES)
    has_ids = graph is not None and graph.labels is not None
    is_array = plain_suffix(path) == ".npy" and format not in ("scotch", "openfoam")
    usual = "pairs" if has_ids and not is_array else "plain"
    format = one_of(format or usual, "assignment format", FORMATS)
    check_base(base, format)
    if format == "elements" or is_array:
        return _write_numbered(path, blocks + base, graph, format, base)
    has_place = format == "pairs" or (format == "scotch" and has_ids and keeps_ids(graph))
    if has_ids and not has_place and (loss := lost_ids(graph)):
        cause = f"{path}: {loss}; the format pairs writes each id beside its block"
        warn(cause)
    if format == "openfoam":
        check_decomposable(path)
        start = f"{LIST_HEADER}\n{n}\n(\n".encode()
        write_chunks(path, [start, *table_rows([blocks], " "), b")\n"])
        return
    ids = id_column if format == "pairs" else vertex_ids
    own = graph is not None and (has_ids or format == "scotch")
    columns = [] if format == "plain" else [ids(graph) if own else np.arange(base, base + n)]
    separator = "," if format == "pairs" and plain_suffix(path) == ".csv" else "\t"
    count = [f"{n}\n".encode()] if format == "scotch" else []
    write_chunks(path, [*count, *table_rows([*columns, blocks + base], separator)])


def _write_numbered(path: PathLike, blocks: Array, graph: Any, format: str, base: int) -> None:
    """As an array, or as text with the cells' own numbers."""
    ids = (
        np.arange(base, base + len(blocks))
        if graph is None or graph.labels is None
        else graph.labels
    )
    if format == "elements":
        ids = element_numbers(graph)
    elif format == "plain" and graph is not None and (loss := lost_ids(graph)):
        warn(f"{path}: {loss}; the format pairs writes each id beside its block")
    if plain_suffix(path) != ".npy":
        separator = "," if plain_suffix(path) == ".csv" else "\t"
        heading = f"element{separator}block\n".encode()
        return write_chunks(path, [heading, *table_rows([ids, blocks], separator)])
    names = "element" if format == "elements" else "id", "block"
    ids = ids if ids.dtype.kind in "iu" else ids.astype(str)
    array = blocks
    if format != "plain":
        array = np.empty(len(blocks), [(names[0], ids.dtype), (names[1], blocks.dtype)])
        array[names[0]], array[names[1]] = ids, blocks
    np.save(content := io.BytesIO(), array, allow_pickle=False)
    write_chunks(path, [content.getvalue()])


def element_numbers(graph: Graph | None) -> Array:
    if graph is None or (numbers := graph.cell_numbers) is None:
        raise InputError("the format elements needs a mesh whose file numbers its cells")
    if len(np.unique(numbers)) < len(numbers):
        raise InputError(
            "the format elements cannot be written: the mesh's parts reuse their numbers"
        )
    return numbers


def check_base(base: int, format: str | None = None) -> None:
    if whole_number(base, "base", 0, 1) and format in ("scotch", "openfoam"):
        raise InputError(f"the {format} format counts blocks from 0, so its base cannot be 1")


def read_assignment(
    path: PathLike, graph: Any = None, *, k: int | None = None, free: bool = False, base: int = 0
) -> Array:
    """Read a partition or mapping in any format that `write_assignment` writes.

    Parameters
    ----------
    path : path
    graph : Graph, optional
        The file must cover exactly its vertices, and its ids put the pairs in order. Without
        it, ids must count up from 0 or 1.
    k : int, optional
        Blocks must be below this.
    free : bool
        Allow -1, as in a file of fixed vertices.
    base : {0, 1}
        The number that the file gives the first block. Scotch's and OpenFOAM's always count from 0.

    Returns
    -------
    ndarray
        The 0-based block of each vertex.
    """
    check_base(base)
    source, graph = text_or_npy(Source(path)), None if graph is None else as_graph(graph)
    if not source.raw.startswith(b"\x93NUMPY") and is_foam_file(source):
        return _read_openfoam(source, graph, -free, max(k or MAX_PES, 1) - 1)
    claimed = _take_scotch_count(source)
    table = Table(source)
    if claimed not in (None, len(table)):
        raise source.error(f"the first line says {claimed} vertices, but {len(table)} follow", 1)
    key, column = _columns(table)
    blocks = _blocks(table, column, k, free, base if claimed is None else 0)
    if graph is not None and len(table) != graph.num_vertices:
        cause = f"it has blocks for {len(table)} vertices, but the graph has {graph.num_vertices}"
        raise table.error(min(len(table), graph.num_vertices), cause)
    if key is not None:
        labels, first = (None, 0) if graph is None else (labels_for(table, key, graph), graph.base)
        if claimed is not None and graph is not None and graph.labels is not None:
            labels = vertex_ids(graph)
        blocks = blocks[row_order(table, table.column(key), labels, first)]
    return blocks.astype(np.int32)


def _blocks(table: Table, column: int, k: int | None, free: bool, base: int) -> Array:
    fields, last = table.column(column), max(k or MAX_PES, 1) - 1 + base
    try:
        blocks = table.integers(fields, "the block", -1 if free else base, last)
    except InputError as error:
        values = table.values[fields]
        if base or table.kinds[fields].any() or (values.min(), values.max()) != (1, k):
            raise
        raise InputError(f"{error}; if its blocks count from 1, say --base 1 or base=1") from None
    return np.where(blocks < 0, -1, blocks - base)


def _read_openfoam(source: Source, graph: Graph | None, least: int, most: int) -> Array:
    blocks = FoamFile(source).labels()
    if graph is not None and len(blocks) != graph.num_vertices:
        cause = f"it has blocks for {len(blocks)} vertices, but the graph has {graph.num_vertices}"
        raise source.error(cause)
    if (cell := first_true((blocks < least) | (blocks > most))) is not None:
        raise source.error(f"the block {blocks[cell]} of cell {cell} is not from {least} to {most}")
    return blocks.astype(np.int32)


def _columns(table: Table) -> tuple[int | None, int]:
    """The column of the ids, if there is one, and that of the blocks."""
    key, column = table.find(ID_WORDS | ELEMENT_WORDS), table.find(_BLOCKS)
    if key is not None and column is not None:
        return key, column
    if table.width > 2:
        raise table.error(0, f"expected a block, or an id and a block, not {table.width} fields")
    if table.width == 2:
        return (1, 0) if column == 0 else (0, 1)
    if key is not None and (len(table.header or ()) > 1 or table.find(ELEMENT_WORDS) == 0):
        raise table.error(0, "it has ids, but no blocks")
    return None, 0


def _take_scotch_count(source: Source) -> int | None:
    """Blank out the lone number that a Scotch mapping starts with, and return it."""
    rows = [(i, words(line)) for i, line in enumerate(source.head(50)) if not is_comment(line)]
    rows = [(i, row) for i, row in rows if row and row[0].isdecimal()]
    if len(rows) < 2 or len(rows[0][1]) != 1 or any(len(row) != 2 for _, row in rows[1:3]):
        return None
    above = rows[0][0] + 1
    source.text = b"\n" * above + source.text.split(b"\n", above)[-1]
    return int(rows[0][1][0][:20])
