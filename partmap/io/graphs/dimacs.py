"""The files of the DIMACS and PACE challenges: a p line, then an edge or an arc a line."""

from __future__ import annotations

import re

import numpy as np

from partmap.checks import MAX_EDGES, MAX_VERTICES, Array
from partmap.graph import Graph
from partmap.io.graphs.matrices import check_rows
from partmap.io.text.rows import Rows
from partmap.io.text.source import Source

PROBLEM = re.compile(r"\s*p[ \t]+([A-Za-z]{2,}[\w-]*)[ \t]+\d+[ \t]+\d+[\s\d;]*")
_FLOWS = {"max": 2, "min": 3}  # where an arc has its capacity
_HYPERGRAPHS = ("cnf", "wcnf", "hs", "htd")


def find_problem(source: Source) -> tuple[int, str] | None:
    """The p line and its kind of problem, if it has only comments or a title above it."""
    for number, line in enumerate(source.head()):
        if match := PROBLEM.fullmatch(line):
            return number, match[1].lower()
        if number > 3 and line.strip()[:1] not in "c%#":
            break
    return None


def read(source: Source) -> Graph:
    found = find_problem(source)
    if found is None:
        raise source.error("expected a DIMACS problem line, such as 'p edge 10 15'", 1)
    skip, kind = found
    if kind in _HYPERGRAPHS:
        raise source.error(f"a DIMACS {kind} file holds a hypergraph, not a graph", skip + 1)
    rows = Rows(source, skip)
    n = rows.integer(2, "the number of vertices", MAX_VERTICES)
    m = rows.integer(3, "the number of edges", 2 * MAX_EDGES)
    letters = rows.initials()
    known = np.isin(letters, list(b"\0aecndvx"))
    for row in np.flatnonzero(~known[1:])[:1] + 1:
        raise rows.error(row, "a DIMACS line must start with e, a, n or c")
    listed = np.flatnonzero(np.isin(letters, list(b"\0ae")))
    if m not in (len(listed), 2 * len(listed), len(listed) / 2):  # both ways of counting occur
        raise rows.error(0, f"the p line says {m} edges, but the file lists {len(listed)}")
    with source.blamed(skip + 1):
        check_rows(n, len(listed))
    firsts = rows.offsets[listed] + (letters[listed] > 0)
    place = _FLOWS.get(kind, 2)
    weighted = bool((rows.offsets[listed + 1] - firsts > 2).any())
    _require(
        rows, listed, firsts + (place if weighted else 1), "two ends" + " and a weight" * weighted
    )
    ends = rows.integers((firsts[:, None] + [0, 1]).ravel(), "the vertex", 1, n) - 1
    graph = Graph.from_edges(
        ends.reshape(-1, 2),
        num_vertices=n,
        edge_weights=rows.weights(firsts + place, "the weight") if weighted else None,
        vertex_weights=None if kind in (*_FLOWS, "sp", "asn") else _loads(rows, letters, n),
    )
    graph.reading = f"DIMACS {kind}" + ", weighted by capacity" * (kind in _FLOWS)
    return graph


def _loads(rows: Rows, letters: Array, n: int) -> Array | None:
    listed = np.flatnonzero(letters == ord("n"))
    if not len(listed):
        return None
    firsts = rows.offsets[listed]
    _require(rows, listed, firsts + 2, "a vertex and its weight")
    weights = rows.weights(firsts + 2, "the vertex weight")
    loads = np.ones(n, weights.dtype)
    loads[rows.integers(firsts + 1, "the vertex", 1, n) - 1] = weights
    return loads


def _require(rows: Rows, listed: Array, lasts: Array, what: str) -> None:
    if len(short := listed[lasts >= rows.offsets[listed + 1]]):
        raise rows.error(short[0], f"expected {what}")
