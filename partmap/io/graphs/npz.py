"""NumPy's archives: a sparse matrix, adjacency lists, or edges in one array or in several."""

from __future__ import annotations

import io
import math
from collections import defaultdict

import numpy as np

from partmap.checks import MAX_VERTICES, Array, whole_number
from partmap.errors import CapabilityError, InputError
from partmap.graph import Graph
from partmap.io.graphs import arrays as plain
from partmap.io.graphs.arrays import Chosen
from partmap.io.graphs.columns import end_columns, is_named_weight, may_be_weight
from partmap.io.graphs.edge_lists import WIDE
from partmap.io.graphs.matrices import check_rows
from partmap.io.text.archives import opened_zip
from partmap.io.text.compression import check_expansion
from partmap.io.text.source import Source

Arrays = dict[str, Array]
_EDGES = "edge_index", "edges", "edge_list", "edgelist"
_WEIGHTS = "edge_weight", "edge_weights", "weight", "weights"
_COUNTS = "num_nodes", "num_vertices", "n_nodes", "num_nodes_list", "n"
# The offsets, neighbours and weights of adjacency lists. All three may have one prefix.
_LISTS = ("indptr", "indices", "data"), ("xadj", "adjncy", "adjwgt")
_PLAIN_OFFSETS = "indptr", "adj_indptr", "xadj"
_METIS = {"vwgt": "vertex_weights", "vsize": "vertex_sizes"}
_SCIPY = "format shape data indices indptr row col coords offsets _is_array"


def read(source: Source, columns: Chosen = None) -> Graph:
    what = "a sparse matrix from scipy.sparse.save_npz, or arrays from numpy.savez"
    with plain.opening(source, what):
        arrays, names = _load(source)
        if is_scipys := {"format", "shape", "data"} <= set(names):
            graph, used = _from_scipy(source, arrays), _SCIPY.split()
    with source.blamed():
        if not is_scipys:
            graph, used = _from_arrays(source, arrays, names, columns)
        return _with_the_rest(source, graph, {k: v for k, v in arrays.items() if k not in used})


def _load(source: Source) -> tuple[Arrays, list[str]]:
    """The arrays, and the names of all entries. Every header is checked before any is loaded."""
    with opened_zip(source) as archive:
        entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        shapes = {}
        for name, entry in entries.items():
            try:
                shapes[name] = plain.checked_shape(archive.open(entry), entry.file_size)
            except CapabilityError:  # such as names, kept as objects
                continue
        sizes = {name: math.prod(shape) for name, shape in shapes.items()}
        # Each number of what may be edges will take 8 bytes. Rows of features stay small.
        narrow = [
            name for name, own in shapes.items() if own[1:] in ((), own[:1]) or min(own) < WIDE
        ]
        check_expansion(source.packed, 8 * sum(sizes[name] for name in narrow))
        for offsets, heads, _ in _lists(sizes):
            check_rows(sizes[offsets] - 1, sizes[heads])
        load = np.lib.format.read_array
        return {name: load(archive.open(entries[name])) for name in sizes}, list(entries)


def _lists(names: dict[str, int] | Arrays) -> list[tuple[str, str, str]]:
    """The names of each set of adjacency lists, those without a prefix first."""
    found = []
    for offsets, heads, data in _LISTS:
        prefixes = (name.removesuffix(offsets) for name in names if name.endswith(offsets))
        found += [(p + offsets, p + heads, p + data) for p in prefixes if p + heads in names]
    return sorted(found, key=lambda own: (own[0] not in _PLAIN_OFFSETS, own))


def _from_scipy(source: Source, arrays: Arrays) -> Graph:
    from scipy.sparse import load_npz

    check_rows(int(arrays["shape"].max()), arrays["data"].size)
    arrays |= dict.fromkeys(set(_SCIPY.split()) & set(arrays), np.zeros(0))  # to free them
    matrix = load_npz(io.BytesIO(source.raw))  # it loads no pickles
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)  # SciPy crashes on bad indices otherwise
    graph = Graph.from_scipy(abs(matrix))
    graph.reading = "SciPy sparse matrix, weights by magnitude"
    return graph


def _from_arrays(
    source: Source, arrays: Arrays, names: list[str], columns: Chosen
) -> tuple[Graph, list[str]]:
    """The graph, and the arrays that have been accounted for."""

    def first(keys: tuple[str, ...]) -> str:
        return next((key for key in keys if key in arrays), "")

    edges = first(_EDGES)
    if columns is None and (lists := _adjacency(source, arrays, bool(edges))):
        features = [own for own in _lists(arrays) if not _is_square(arrays, own[0])]
        return _from_lists(arrays, *lists), [name for own in [lists, *features] for name in own]
    count, weights = first(_COUNTS), first(_WEIGHTS)
    count = count if count and arrays[count].size == 1 else ""
    n = whole_number(arrays[count].item(), count, 0, MAX_VERTICES) if count else 0
    if (
        not count
        and (shape := arrays.get("shape", np.zeros(0))).shape == (2,)
        and not np.ptp(shape)
    ):
        n = whole_number(shape[0].item(), "shape", 0, MAX_VERTICES)
    tables = [name for name in arrays if name not in (weights, count)]
    if key := edges or (tables[0] if len(tables) == 1 else ""):
        given, by_rows = arrays.get(weights), key == "edge_index"
        graph = plain.from_array(source, arrays[key], columns, given, n, by_rows)
        rest = [name for name in names if name not in (key, weights, count)]
        graph.reading = f"{key}, {graph.reading}" + f"; left out {', '.join(rest[:12])}" * bool(
            rest
        )
        return graph, [key, weights, count]
    others = {k: v for k, v in arrays.items() if k not in (count, *_METIS, *source.wanted)}
    listed = _edge_arrays(source, others, names, columns)
    graph = plain.from_columns(source, [arrays[name] for name in listed], listed, columns, n)
    return graph, [*listed, count]


def _adjacency(source: Source, arrays: Arrays, has_edges: bool) -> tuple[str, str, str] | None:
    """The graph's lists. Under an unknown prefix they count only if no array is named as edges."""
    found = _lists(arrays)
    if not found or found[0][0] in _PLAIN_OFFSETS:
        return found[0] if found else None
    if has_edges or any(_has_ends(source, arrays, group) for group in _groups(arrays)):
        return None
    square = [own for own in found if _is_square(arrays, own[0])]
    square = [own for own in square if "adj" in own[0]] or square
    if len(square) > 1:
        raise InputError(
            f"it holds several matrices ({', '.join(own[0] for own in square)}); save one"
        )
    return square[0] if square else None


def _groups(arrays: Arrays) -> list[list[str]]:
    """Arrays of one length, of which two may be the ends. The largest group comes first."""
    by_length = defaultdict(list)
    for name, array in arrays.items():
        if array.ndim == 1 and array.dtype.kind != "b":
            by_length[len(array)].append(name)
    return sorted((own for own in by_length.values() if len(own) > 1), key=len, reverse=True)


def _has_ends(source: Source, arrays: Arrays, group: list[str]) -> bool:
    return bool(end_columns(plain.as_table(source, [arrays[name][:99] for name in group], group)))


def _is_square(arrays: Arrays, offsets: str) -> bool:
    """A matrix of features may lie beside the graph's. Without a shape, it is taken to be."""
    shape = arrays.get(offsets.removesuffix("indptr") + "shape")
    return shape is None or len(set(shape.ravel().tolist())) < 2


def _edge_arrays(source: Source, arrays: Arrays, names: list[str], columns: Chosen) -> list[str]:
    """Those of one length that hold the ends, and so have an entry for each edge."""
    if not (groups := _groups(arrays)):
        raise InputError(
            f"none of its arrays ({', '.join(names[:20])}) is known to hold edges as plain "
            "numbers; name it edges or edge_index, or save a matrix with scipy.sparse.save_npz"
        )
    if columns is not None:
        return next((group for group in groups if columns[0] in group), groups[0])
    if len(found := [group for group in groups if _has_ends(source, arrays, group)] or groups) > 1:
        choices = " or ".join(f"--columns {group[0]},{group[1]}" for group in found[:4])
        raise InputError(f"it is not clear which arrays are the ends; choose them, as in {choices}")
    return found[0]


def _from_lists(arrays: Arrays, *names: str) -> Graph:
    (offsets, heads), data = (arrays[name] for name in names[:2]), arrays.get(names[2])
    title = " and ".join(names[:2])
    is_whole = offsets.ndim == heads.ndim == 1 and offsets.dtype.kind in "iu" and len(offsets)
    degrees = np.diff(offsets.astype(np.int64)) if is_whole else None
    if degrees is None or offsets[0] or offsets[-1] != len(heads) or (degrees < 0).any():
        raise InputError(f"{title} are no adjacency lists that count from 0")
    pairs = np.column_stack([np.repeat(np.arange(len(degrees)), degrees.astype(int)), heads])
    weights = None if data is None or data.dtype.kind not in "biufc" else abs(data)
    graph = Graph.from_edges(pairs, num_vertices=len(degrees), edge_weights=weights)
    graph.reading = f"adjacency lists {title}"
    return graph


def _with_the_rest(source: Source, graph: Graph, rest: Arrays) -> Graph:
    """Use METIS's arrays for the vertices, offer others as fields, and enter all in the ledger."""
    n, labels = graph.num_vertices, graph.labels
    is_in_order = labels is None or np.array_equal(labels, np.arange(n) + (labels[:1] == 1))
    for name in filter(rest.__contains__, _METIS if is_in_order and n else ()):
        if rest[name].size % n or not rest[name].size:
            continue
        graph = graph.replace(**{_METIS[name]: rest.pop(name).reshape(n, -1)})
        graph.reading = f"{graph.reading}, {_METIS[name].replace('_', ' ')} {name}"
    numbers = {name: own for name, own in rest.items() if own.dtype.kind in "iuf"}
    fields = {name: own for name, own in numbers.items() if own.shape[:1] == (n,) and is_in_order}
    source.fields = {name: own.copy for name, own in fields.items()}

    def is_harmless(name: str) -> bool:
        """Text, masks, labels, single figures, and rows of features or coordinates."""
        own = numbers.get(name)
        if own is None or own.size <= 1 or name.endswith("shape"):
            return True
        if own.ndim == 1:
            return not may_be_weight(name.removesuffix("s"))
        is_edges = own.dtype.kind != "f" and len(own) == 2 != n
        fits = name in fields or len(own) == graph.num_edges
        return fits and not (is_edges or is_named_weight(name) or own.shape[1:] == (1,))

    source.ledger.enter("array", fields, source.wanted, is_harmless, "--vertex-weights {} uses it")
    remedy = "a weight for each edge must be named edge_weight, and a count of vertices num_nodes"
    source.ledger.enter("array", rest, fields, is_harmless, remedy)
    return graph
