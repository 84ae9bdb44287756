"""METIS graph files, and Chaco's, which differ only where the format has a hundreds digit."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from partmap.checks import MAX_EDGES, MAX_VERTICES, Array, first_true
from partmap.errors import InputError
from partmap.graph import Graph, arcs, is_unit
from partmap.io.graphs.foreign import HYPERGRAPH, hypergraph_shape
from partmap.io.text.digits import metis_text
from partmap.io.text.rows import Rows, Selection, count_preamble
from partmap.io.text.source import Source
from partmap.kernels.graphs.symmetry import sort_if_symmetric
from partmap.kernels.parsing.metis_lists import plain_lists
from partmap.kernels.parsing.scan import Fields


class _Header(NamedTuple):
    n: int
    m: int
    sizes: int  # how many of each a vertex or an edge has
    loads: int
    weights: int


def read(source: Source, chaco: bool | None = None) -> Graph:
    """Unless `chaco` says, the numbers that start the lines tell whose format 100 it is."""
    try:
        graph = _read_plain(source.text) or _read_any(source, chaco)
    except InputError as error:
        if kind := hypergraph_shape(source):
            raise InputError(f"{error}; it has the shape of {kind} {HYPERGRAPH}") from None
        raise
    graph.reading = graph.reading or describe("Chaco" if chaco else "METIS", graph)
    return graph


def read_chaco(source: Source) -> Graph:
    return read(source, chaco=True)


def describe(kind: str, graph: Graph) -> str:
    parts = {
        "vertex sizes": graph.vertex_sizes,
        "vertex weights": graph.vertex_weights,
        "edge weights": graph.edge_weights,
    }
    kept = [name for name, values in parts.items() if not is_unit(values)]
    return f"{kind} graph, {', '.join(kept) or 'no weights'}"


def _read_plain(text: bytes) -> Graph | None:
    """The usual file, with no weights, comments or flaws, is read in a third less time."""
    header = re.match(rb" *(\d{1,10}) +(\d{1,12})( +0{1,3})? *\n", text)
    if not header or not text.endswith(b"\n"):
        return None
    n, m = int(header[1]), int(header[2])
    if n > min(len(text), MAX_VERTICES) or m > len(text):
        return None
    lists = plain_lists(np.frombuffer(text, np.uint8)[header.end() :], n, 2 * m)
    ordered = sort_if_symmetric(*lists, positions=False) if lists else None
    return Graph((lists[0], ordered[0], None)) if lists and ordered else None


def _read_any(source: Source, chaco: bool | None) -> Graph:
    rows = Rows(source, count_preamble(source), blank_rows=True)
    header = _header(rows)
    if not header.sizes or chaco is False:
        return _from_rows(rows, header)
    one_line_each = np.count_nonzero(rows.widths[1:]) == header.n
    if not _is_numbered(rows, header.n) and (one_line_each or not chaco):
        return _from_rows(rows, header)
    if one_line_each and not chaco:
        source.warn(
            "its lines start with 1, 2, 3 and so on, which were read as vertex sizes (--format "
            "metis), but may be Chaco's vertex numbers (--format chaco)"
        )
        return _from_rows(rows, header)
    graph = _from_rows(_Joined(rows, header.n), header._replace(sizes=0))
    graph.reading = describe("Chaco", graph) + ", with vertex numbers"
    return graph


def _is_numbered(rows: Rows, n: int) -> bool:
    numbers = rows.values[rows.offsets[1:-1][rows.widths[1:] > 0]]
    steps = np.diff(numbers, prepend=0)
    return bool(n > 1 and steps.sum() == n and steps[0] == 1 and np.isin(steps, (0, 1)).all())


class _Joined(Rows):
    """Chaco's rows without their vertex numbers, and as one where they share a number."""

    def __init__(self, rows: Rows, n: int) -> None:
        filled = np.flatnonzero(rows.widths[1:]) + 1
        firsts = rows.offsets[filled]
        steps = np.diff(rows.integers(firsts, "the vertex number", 1, n), prepend=0)
        wrong = (steps < 0) | (steps > 1)
        rows.refuse(firsts, wrong, lambda text: f"Chaco's vertex number {text} is out of order")
        vars(self).update(vars(rows))
        self._rows, self._dropped, self._starts = rows, firsts, np.append(0, filled[steps == 1])
        self.values, self.kinds, _ = self._scan(spans=False)
        starts = (firsts - np.arange(len(firsts)))[steps == 1]
        self.offsets = np.concatenate([[0], starts, [len(self.values)]])

    def line(self, row: int) -> int:
        return self._rows.line(self._starts[min(row, len(self._starts) - 1)])

    def _scan(self, spans: bool) -> Fields:
        values, kinds, _ = super()._scan(spans)
        return Fields(
            np.delete(values, self._dropped), np.delete(kinds, self._dropped), self.offsets
        )


def _from_rows(rows: Rows, header: _Header) -> Graph:
    source = rows.source
    n, before, stride = header.n, header.sizes + header.loads, 1 + header.weights
    offsets = _vertex_rows(rows, n)
    counts = np.diff(offsets) - before
    if (v := first_true((counts < 0) | (counts & header.weights != 0))) is not None:
        lack = "its size or a weight" if counts[v] < 0 else "the weight of its last edge"
        raise rows.error(v + 1, f"vertex {v + 1} lacks {lack}, which the header's format promises")
    fields: Selection = slice(offsets[0], offsets[-1], stride)
    weight_fields: Selection = slice(offsets[0] + 1, offsets[-1], stride)
    leading = offsets[:-1, None] + np.arange(before if n else 0)
    if before:
        rest = np.delete(np.arange(offsets[0], offsets[-1]), leading.ravel() - offsets[0])
        fields, weight_fields = rest[::stride], rest[1::stride]
    heads = rows.integers(fields, "the neighbour", 1, n).astype(np.int32)
    heads -= 1
    weights = rows.weights(weight_fields, "the edge weight") if header.weights else None
    xadj = np.append(0, np.cumsum(counts >> header.weights))
    adjacency = symmetric(
        source, xadj, heads, weights, lambda v: f"vertex {v + 1} (line {rows.line(v + 1)})"
    )
    if 2 * header.m not in (len(heads), len(adjacency[1])):
        loops = int((arcs.tails_of(xadj) == heads).sum())
        if 2 * header.m not in (len(heads) - loops, len(heads) + loops):
            found = len(adjacency[1]) // 2
            raise rows.error(0, f"the header says {header.m} edges, but the file lists {found}")
    sizes = rows.weights(leading[:, :1].ravel(), "the vertex size") if header.sizes else None
    graph = Graph(adjacency, vertex_sizes=sizes)
    if not header.loads or not n:
        return graph
    loads = rows.weights(leading[:, header.sizes :].ravel(), "the vertex weight")
    return graph.replace(vertex_weights=loads.reshape(n, header.loads))


def symmetric(
    source: Source, xadj: Array, heads: Array, weights: Array | None, name: Callable[[int], str]
) -> arcs.Adjacency:
    """Check that each edge is listed at both of its ends, and sort the neighbours."""
    if (once := sort_if_symmetric(xadj, heads, positions=weights is not None)) is not None:
        if weights is None:
            return xadj, once[0], None
        twice, weights_once = sort_if_symmetric(xadj, once[0], positions=True), weights[once[1]]
        if twice is not None and np.array_equal(weights_once, weights_once[twice[1]]):
            return xadj, once[0], weights_once
    with source.blamed():  # the slow way drops loops, adds up repeats and names flaws
        return arcs.from_symmetric(len(xadj) - 1, arcs.tails_of(xadj), heads, weights, name)


def _header(rows: Rows) -> _Header:
    count, size = int(rows.offsets[1]), len(rows.source.text)
    if not 2 <= count <= 4:
        raise rows.error(0, f"a METIS header has 2 to 4 numbers (n m fmt ncon), not {count}")
    n = rows.integer(0, "the number of vertices", MAX_VERTICES)
    m = rows.integer(1, "the number of edges", MAX_EDGES)
    fmt = rows.integer(2, "the format", MAX_EDGES) if count > 2 else 0
    ncon = rows.integer(3, "the number of weights a vertex", size) if count > 3 else 0
    if fmt not in (0, 1, 10, 11, 100, 101, 110, 111):
        raise rows.error(0, f"the format {fmt} must be up to three digits, each 0 or 1")
    if ncon > 1 and not fmt // 10 % 10:
        raise rows.error(0, f"the header gives {ncon} weights a vertex, but its format has none")
    if n > size or m > size:
        raise rows.error(
            0, f"the header claims {n} vertices and {m} edges, more than {size} bytes can hold"
        )
    return _Header(n, m, fmt // 100, fmt // 10 % 10 * max(ncon, 1), fmt % 10)


def _vertex_rows(rows: Rows, n: int) -> Array:
    offsets = rows.offsets[1:]
    if len(offsets) == n and rows.source.text.endswith(b"\n"):
        offsets = np.append(offsets, offsets[-1])  # an isolated last vertex, with no newline
    if len(offsets) <= n:
        found = len(rows) - 1
        raise rows.error(found, f"the file ends after {found} vertices, but its header says {n}")
    if offsets[-1] > offsets[n]:
        raise rows.error(
            rows.row_of(offsets[n]),
            f"there are more vertices than the header's {n} (an empty line is one too)",
        )
    return offsets[: n + 1]


def write(graph: Graph) -> Iterator[bytes]:
    sizes, loads, weights = (
        None if is_unit(values) else values
        for values in (graph.vertex_sizes, graph.vertex_weights, graph.edge_weights)
    )
    return metis_text(graph.xadj, graph.adjncy, sizes, loads, weights)
