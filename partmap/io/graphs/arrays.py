"""NumPy's arrays and Parquet's tables. Named columns are chosen as in any other edge list."""

from __future__ import annotations

import contextlib
import io
import math
import re
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from partmap.checks import Array, weight_array
from partmap.errors import CapabilityError, InputError, import_extra
from partmap.graph import Graph
from partmap.io.graphs import edge_lists
from partmap.io.graphs.columns import end_columns, is_named_weight
from partmap.io.graphs.matrices import check_rows, from_traffic
from partmap.io.text.compression import check_expansion
from partmap.io.text.digits import table_rows
from partmap.io.text.output import quoted
from partmap.io.text.source import Source
from partmap.io.text.table import Table

Chosen = Sequence[str | int] | None
_LONGEST_ID = 64  # bytes, as of a hash


@contextlib.contextmanager
def opening(source: Source, what: str) -> Iterator[None]:
    try:
        with source.blamed():
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise source.error(f"not {what}: {str(error)[:200]}") from None


def load_npy(source: Source) -> Array:
    with opening(source, "an array from numpy.save"):
        checked_shape(io.BytesIO(source.raw), len(source.raw))
        return np.lib.format.read_array(io.BytesIO(source.raw), allow_pickle=False)


def checked_shape(file: IO[bytes], size: int) -> tuple[int, ...]:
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
    return tuple(shape)


def read_npy(source: Source, columns: Chosen = None) -> Graph:
    return from_array(source, load_npy(source), columns)


def text_or_npy(source: Source) -> Source:
    """A file beside a graph, as text. An array becomes a table with a row for each of its own."""
    if not source.raw.startswith(b"\x93NUMPY"):
        return source
    array = load_npy(source)
    if array.ndim not in (1, 2) or not array.size:
        raise source.error(f"an array of shape {array.shape} has no row for each vertex")
    names = list(array.dtype.names or ())
    parts = [array[name] for name in names] or list(array.reshape(len(array), -1).T)
    return _rendered(source, parts, names)


def from_array(
    source: Source,
    array: Array,
    columns: Chosen,
    weights: Array | None = None,
    n: int = 0,
    by_rows: bool = False,
) -> Graph:
    if array.dtype.names and array.ndim == 1:
        names = list(array.dtype.names)
        return from_columns(source, [array[name] for name in names], names, columns, n)
    if array.ndim != 2 or min(array.shape) < 1:
        raise source.error(f"an array of shape {array.shape} is no list of edges, and no matrix")
    height, width = array.shape
    is_matrix = height == width and (height > 3 or (height == 3 and not array.diagonal().any()))
    if is_matrix and columns is None and weights is None:
        source.ledger.enter("column", ())  # all of a matrix is used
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
        return from_columns(source, parts, None, columns, n)
    if weights.size != len(parts[0]) or len(parts) != 2:
        raise source.error(f"its {weights.size} weights do not fit edges of shape {array.shape}")
    return from_columns(
        source, [*parts, weights.ravel()], ["source", "target", "weight"], columns, n
    )


def from_columns(
    source: Source, parts: list[Array], names: list[str] | None, columns: Chosen, n: int
) -> Graph:
    table = as_table(source, parts, names)
    with source.blamed():
        check_rows(n, len(table))
    return edge_lists.from_table(table, bool(names), columns, n, base=0)


def as_table(source: Source, parts: list[Array], names: list[str] | None) -> Table:
    text = _rendered(source, parts, names)
    return Table(text, bool(names), start=int(bool(names)), separator="\t")


def _rendered(source: Source, parts: list[Array], names: list[str] | None) -> Source:
    with source.blamed():
        head = ("\t".join(map(quoted, names)) + "\n").encode() if names else b""
        text = b"".join([head, *table_rows(list(map(_printable, parts)), "\t")])
    return source.rendered(text, bool(names))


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
    with opening(source, "a Parquet table of edges"):
        file = parquet.ParquetFile(arrow.BufferReader(source.raw))
        about = file.metadata
        sizes = [about.row_group(i).total_byte_size for i in range(about.num_row_groups)]
        check_expansion(source.packed, max(sum(sizes), 8 * about.num_rows * about.num_columns))
        found = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
        forms = _forms(arrow, file, found)
        text, options = io.BytesIO(), csv.WriteOptions(delimiter="\t")
        for batch in file.iter_batches(1 << 13, columns=list(forms), use_threads=False):
            parts = [form(batch.column(name)) for name, form in forms.items()]
            csv.write_csv(arrow.RecordBatch.from_arrays(parts, list(forms)), text, options)
            options.include_header = False
            check_expansion(source.packed, text.tell())
    table = Table(source.rendered(text.getvalue(), True), True, start=1, separator="\t")
    is_sure = columns is not None or (len(table) > 0 and end_columns(table) is not None)
    graph = edge_lists.from_table(table, True, columns)

    def is_harmless(name: str) -> bool:
        kind = file.schema_arrow.field(name).type
        if not arrow.types.is_nested(kind):  # long bytes, which may have been meant for the ends
            return is_sure
        is_weighed = columns is not None or "no weights" not in (graph.reading or "")
        return is_weighed or not is_named_weight(f"{name} {kind}")

    remedy = "lists, records and long bytes are neither ends nor weights; --columns confirms that"
    source.ledger.enter("column", found, forms, is_harmless, remedy)
    graph.reading = f"Parquet {graph.reading}"
    return graph


def _forms(arrow: Any, file: Any, names: list[str]) -> dict[str, Callable[[Any], Any]]:
    """What makes each column printable. Bytes are names: as text, or else in hexadecimal."""

    def spelled(column: Any) -> Any:
        return arrow.array([None if x is None else _name(x) for x in column.to_pylist()], "string")

    forms: dict[str, Callable[[Any], Any]] = {}
    for name in names:
        kind = file.schema_arrow.field(name).type
        if arrow.types.is_nested(kind):
            continue
        if not re.search("binary|uuid", str(kind)):
            forms[name] = lambda column: column
        elif first := next(file.iter_batches(100, columns=[name], use_threads=False), None):
            values = [getattr(x, "bytes", x) or b"" for x in first.column(0).to_pylist()]
            if all(len(x) <= _LONGEST_ID or _name(x) != x.hex() for x in values):
                forms[name] = spelled
    return forms


def _name(value: Any) -> str:
    with contextlib.suppress(UnicodeError):
        if (text := value.decode() if isinstance(value, bytes) else str(value)).isprintable():
            return text
    return str(value.hex())
