"""NumPy's arrays and Parquet's tables. Named columns are chosen as in any other edge list."""

from __future__ import annotations

import contextlib
import io
import math
import zipfile
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from partmap.checks import MAX_VERTICES, Array, weight_array, whole_number
from partmap.errors import CapabilityError, InputError, import_extra
from partmap.graph import Graph
from partmap.io.graphs import edge_lists
from partmap.io.graphs.matrices import check_rows, from_traffic
from partmap.io.text.compression import check_expansion
from partmap.io.text.digits import table_rows
from partmap.io.text.output import quoted
from partmap.io.text.source import Source
from partmap.io.text.table import Table

Chosen = Sequence[str | int] | None
_EDGES = "edge_index edges edge_list edgelist"
_WEIGHTS = "edge_weight edge_weights weight weights"
_COUNTS = "num_nodes num_vertices n_nodes num_nodes_list n"
# The offsets, neighbours and weights of adjacency lists.
_LISTS = ("indptr indices data", "adj_indptr adj_indices adj_data", "xadj adjncy adjwgt")


@contextlib.contextmanager
def _opening(source: Source, what: str) -> Iterator[None]:
    try:
        with source.blamed():
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise source.error(f"not {what}: {str(error)[:200]}") from None


def load_npy(source: Source) -> Array:
    with _opening(source, "an array from numpy.save"):
        return _array(io.BytesIO(source.raw), len(source.raw))


def _array(file: IO[bytes], size: int) -> Array:
    """NumPy sets aside all that a header claims, so the claim is checked first."""
    npy = np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, kind = read(file)
    if kind.hasobject:
        raise CapabilityError("it holds Python objects, which only a pickle loads; save numbers")
    if math.prod(shape) * max(kind.itemsize, 1) > size:
        raise InputError(f"it is cut short: it cannot hold an array of shape {shape}")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_npy(source: Source, columns: Chosen = None) -> Graph:
    return _from_array(source, load_npy(source), columns)


def read_npz(source: Source, columns: Chosen = None) -> Graph:
    what = "a sparse matrix from scipy.sparse.save_npz, or arrays from numpy.savez"
    with _opening(source, what), zipfile.ZipFile(io.BytesIO(source.raw)) as archive:
        entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        check_expansion(source.packed, sum(entry.file_size for entry in entries.values()))
        arrays = {}
        for name, entry in entries.items():
            with contextlib.suppress(CapabilityError):  # such as names, kept as objects
                arrays[name] = _array(archive.open(entry), entry.file_size)
        if {"format", "shape", "data"} <= set(entries):
            del arrays  # they were loaded to check their sizes
            return _from_scipy(source)
    with source.blamed():
        return _from_arrays(source, arrays, list(entries), columns)


def _from_scipy(source: Source) -> Graph:
    from scipy.sparse import load_npz

    matrix = load_npz(io.BytesIO(source.raw))  # it loads no pickles
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy crashes on bad indices otherwise
    check_rows(max(matrix.shape), matrix.nnz)
    graph = Graph.from_scipy(abs(matrix))
    graph.reading = "SciPy sparse matrix, weights by magnitude"
    return graph


def _from_arrays(
    source: Source, arrays: dict[str, Array], names: list[str], columns: Chosen
) -> Graph:
    def first(keys: str) -> str | None:
        return next((key for key in keys.split() if key in arrays), None)

    for offsets, heads, data in map(str.split, _LISTS):
        if offsets in arrays and heads in arrays and columns is None:
            return _from_lists(
                arrays[offsets], arrays[heads], arrays.get(data), f"{offsets} and {heads}"
            )
    count, n = first(_COUNTS), 0
    if count and arrays[count].size == 1:
        n = whole_number(arrays.pop(count).item(), count, 0, MAX_VERTICES)
    weights = first(_WEIGHTS)
    tables = [name for name in arrays if name != weights]
    if key := first(_EDGES) or (tables[0] if len(tables) == 1 else None):
        given = None if weights is None else arrays[weights]
        graph = _from_array(source, arrays[key], columns, given, n, by_rows=key == "edge_index")
        rest = [name for name in names if name not in (key, weights, count)]
        graph.reading = f"{key}, {graph.reading}" + f"; left out {', '.join(rest[:12])}" * bool(
            rest
        )
        return graph
    lengths = [len(array) for array in arrays.values() if array.ndim == 1]
    length = max(lengths, key=lengths.count, default=0)
    listed = {name: array for name, array in arrays.items() if array.shape == (length,)}
    if len(listed) < 2:
        raise InputError(
            f"none of its arrays ({', '.join(names[:20])}) is known to hold edges as plain "
            "numbers; name it edges or edge_index, or save a matrix with scipy.sparse.save_npz"
        )
    return _from_columns(source, list(listed.values()), list(listed), columns, n)


def _from_lists(offsets: Array, heads: Array, data: Array | None, names: str) -> Graph:
    is_whole = offsets.ndim == heads.ndim == 1 and offsets.dtype.kind in "iu" and len(offsets)
    degrees = np.diff(offsets.astype(np.int64)) if is_whole else None
    if degrees is None or offsets[0] or offsets[-1] != len(heads) or (degrees < 0).any():
        raise InputError(f"{names} are no adjacency lists that count from 0")
    pairs = np.column_stack([np.repeat(np.arange(len(degrees)), degrees.astype(int)), heads])
    weights = None if data is None or data.dtype.kind not in "biufc" else abs(data)
    graph = Graph.from_edges(pairs, num_vertices=len(degrees), edge_weights=weights)
    graph.reading = f"adjacency lists {names}"
    return graph


def _from_array(
    source: Source,
    array: Array,
    columns: Chosen,
    weights: Array | None = None,
    n: int = 0,
    by_rows: bool = False,
) -> Graph:
    if array.dtype.names and array.ndim == 1:
        names = list(array.dtype.names)
        return _from_columns(source, [array[name] for name in names], names, columns, n)
    if array.ndim != 2 or min(array.shape) < 1:
        raise source.error(f"an array of shape {array.shape} is no list of edges, and no matrix")
    height, width = array.shape
    is_matrix = height == width and (height > 3 or (height == 3 and not array.diagonal().any()))
    if is_matrix and columns is None and weights is None:
        with source.blamed():
            return from_traffic(source, weight_array(array, "the traffic", height))
    if min(array.shape) >= edge_lists.WIDE and columns is None:
        raise source.error(
            f"an array of {height} by {width} is not square, as a matrix must be; if it lists "
            "edges, choose their ends with --columns"
        )
    by_rows = (by_rows and height == 2) or (height in (2, 3) and width > 3 and columns is None)
    if height in (2, 3) and width in (2, 3) and not by_rows and columns is None:
        source.warn(
            f"each row of this {height} by {width} array was read as an edge, not each column"
        )
    parts = list(array if by_rows else array.T)
    if weights is None:
        return _from_columns(source, parts, None, columns, n)
    if weights.size != len(parts[0]) or len(parts) != 2:
        raise source.error(f"its {weights.size} weights do not fit edges of shape {array.shape}")
    return _from_columns(
        source, [*parts, weights.ravel()], ["source", "target", "weight"], columns, n
    )


def _from_columns(
    source: Source, parts: list[Array], names: list[str] | None, columns: Chosen, n: int
) -> Graph:
    with source.blamed():
        head = ("\t".join(map(quoted, names)) + "\n").encode() if names else b""
        text = b"".join([head, *table_rows(list(map(_printable, parts)), "\t")])
    table = Table(
        source.rendered(text, bool(names)), bool(names), start=int(bool(names)), separator="\t"
    )
    with source.blamed():
        check_rows(n, len(table))
    return edge_lists.from_table(table, bool(names), columns, n, base=0)


def _printable(column: Array) -> Array:
    if column.ndim != 1 or column.dtype.kind not in "biufUSM":
        raise InputError(f"its values are {column.dtype}, and neither real numbers nor names")
    if column.dtype.kind in "USM":
        try:
            return np.array(list(map(quoted, column.astype(str))), str)
        except (UnicodeError, SystemError):
            raise InputError("its names are not valid text") from None
    with np.errstate(invalid="ignore"):
        whole = column.astype(np.int64)
        is_plain = (whole == column).all() and whole.min(initial=0) >= 0
        return whole if is_plain else column.astype(str)


def read_parquet(source: Source, columns: Chosen = None) -> Graph:
    try:
        arrow, parquet, csv = (
            import_extra(f"pyarrow{x}", "parquet") for x in ("", ".parquet", ".csv")
        )
    except CapabilityError as error:
        raise CapabilityError(f"{source.name}: it is Parquet, and {error}") from None
    with _opening(source, "a Parquet table of edges"):
        file = parquet.ParquetFile(arrow.BufferReader(source.raw))
        about = file.metadata
        sizes = [about.row_group(i).total_byte_size for i in range(about.num_row_groups)]
        check_expansion(source.packed, max(sum(sizes), 8 * about.num_rows * about.num_columns))
        # Lists and the like are no ids and no weights, and neither is the index that pandas saves.
        names = [
            field.name
            for field in file.schema_arrow
            if not arrow.types.is_nested(field.type)
            and "binary" not in str(field.type)
            and not field.name.startswith("__index_level_")
        ]
        text, options = io.BytesIO(), csv.WriteOptions(delimiter="\t")
        for batch in file.iter_batches(1 << 13, columns=names, use_threads=False):
            csv.write_csv(batch, text, options)
            options.include_header = False
            check_expansion(source.packed, text.tell())
    table = Table(source.rendered(text.getvalue(), True), True, start=1, separator="\t")
    graph = edge_lists.from_table(table, True, columns)
    graph.reading = f"Parquet {graph.reading}"
    return graph
