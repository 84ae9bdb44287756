"""Scotch source graphs (.grf)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from partmap.checks import MAX_EDGES, MAX_VERTICES, Array
from partmap.errors import InputError
from partmap.graph import Graph, is_unit
from partmap.io.graphs.metis import describe, symmetric
from partmap.io.text.digits import ragged_rows
from partmap.io.text.rows import Rows, count_preamble
from partmap.io.text.source import Source
from partmap.kernels.parsing.scan import PADDED, walk_records

_HEADER = 5  # version, vertices, arcs, base, flags


def read(source: Source) -> Graph:
    rows = Rows(source, count_preamble(source))
    n, num_arcs, base, (labelled, weighted, loaded) = _header(rows)
    before, stride = labelled + loaded, 1 + weighted
    starts = _records(rows, n, before, stride)
    degrees = rows.values[starts + before]
    if degrees.sum() != num_arcs:
        cause = f"the header says {num_arcs} arcs, but the file lists {degrees.sum()}"
        raise rows.error(rows.row_of(2), cause)
    tails = np.repeat(np.arange(n, dtype=np.int32), degrees)
    firsts = starts + before + stride - stride * (np.cumsum(degrees) - degrees)
    fields = firsts[tails] + stride * np.arange(num_arcs)
    if labelled:
        ids = rows.integers(starts, "the label", 0, 2**63 - 1)
        heads = _look_up(rows, ids, starts, fields)
    else:
        ids = np.arange(base, base + n)
        heads = rows.integers(fields, "the neighbour", base, base + n - 1) - base
    weights = rows.weights(fields - 1, "the edge weight") if weighted else None
    loads = rows.weights(starts + labelled, "the vertex weight") if loaded else None

    def name(v: int) -> str:
        return f"vertex {ids[v]} (line {rows.line(rows.row_of(v, starts))})"

    xadj = np.append(0, np.cumsum(degrees))
    adjacency = symmetric(source, xadj, heads.astype(np.int32), weights, name)
    graph = Graph(adjacency, loads, labels=ids if labelled else None, base=base)
    graph.reading = describe("Scotch", graph)
    return graph


def _header(rows: Rows) -> tuple[int, int, int, list[int]]:
    if len(rows.values) < _HEADER:
        raise rows.error(len(rows), "the file ends within the Scotch header")
    rows.integer(0, "the Scotch format's version", 0)
    n = rows.integer(1, "the number of vertices", MAX_VERTICES)
    num_arcs = rows.integer(2, "the number of arcs", 2 * MAX_EDGES)
    base, flags = rows.integer(3, "the base", 2**62), rows.integer(4, "the flags", 999)
    if n + num_arcs > len(rows.values) - _HEADER:
        cause = f"the header claims {n} vertices and {num_arcs} arcs, more than the file holds"
        raise rows.error(rows.row_of(1), cause)
    return n, num_arcs, base, [int(digit != "0") for digit in f"{flags:03}"]


def _records(rows: Rows, n: int, before: int, stride: int) -> Array:
    """Where each vertex starts. Line breaks mean nothing in this format."""
    rows.numbers(slice(None), "the value")
    starts, values = np.zeros(n + 1, np.int64), np.where(rows.kinds <= PADDED, rows.values, -1)
    whole = walk_records(values, _HEADER, before, stride, starts)
    if whole < n:
        row = rows.row_of(min(starts[whole], len(values) - 1))
        raise rows.error(row, f"vertex {whole + 1} of {n} has a bad degree, or the file ends in it")
    if starts[-1] < len(values):
        raise rows.error(rows.row_of(starts[-1]), f"there is more after the header's {n} vertices")
    return starts[:-1]


def _look_up(rows: Rows, ids: Array, starts: Array, fields: Array) -> Array:
    order = np.argsort(ids, kind="stable")
    repeats = ids[order[1:]] == ids[order[:-1]]
    rows.refuse(starts[order[1:]], repeats, lambda text: f"the label {text} is used twice")
    wanted = rows.integers(fields, "the neighbour", 0, 2**63 - 1)
    heads = order[np.searchsorted(ids[order], wanted).clip(max=len(ids) - 1)]
    rows.refuse(fields, ids[heads] != wanted, lambda text: f"no vertex has the label {text}")
    return heads


def _own_numbers(graph: Graph) -> Array | None:
    labels = graph.labels
    fits = labels is not None and labels.dtype.kind == "i" and labels.min(initial=0) >= 0
    return labels if fits else None


def keeps_ids(graph: Graph) -> bool:
    return _own_numbers(graph) is not None


def vertex_ids(graph: Graph) -> Array:
    """The numbers by which Scotch's files know the vertices."""
    own = _own_numbers(graph)
    return np.arange(graph.num_vertices) + graph.base if own is None else own


def write(graph: Graph) -> Iterator[bytes]:
    if graph.vertex_weights.ndim > 1:
        raise InputError("a Scotch file holds one weight a vertex; say which with --weight-column")
    ids = vertex_ids(graph)
    labels = [] if _own_numbers(graph) is None else [ids]
    loads = [] if is_unit(graph.vertex_weights) else [graph.vertex_weights]
    weights = [] if is_unit(graph.edge_weights) else [graph.edge_weights]
    flags = f"{len(labels)}{len(weights)}{len(loads)}"
    yield f"0\n{graph.num_vertices}\t{len(graph.adjncy)}\n{graph.base}\t{flags}\n".encode()
    heads, items = [*labels, *loads, graph.degrees], [*weights, ids[graph.adjncy]]
    yield from ragged_rows(graph.xadj, heads, items, "\t")
