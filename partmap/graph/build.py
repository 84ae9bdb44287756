"""The ways into a `Graph`, each with its checks. They are its class methods."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from partmap import loops
from partmap.checks import (
    MAX_VERTICES,
    Array,
    first_true,
    id_array,
    number_array,
    weight_array,
    whole_number,
)
from partmap.errors import InputError
from partmap.graph import arcs

if TYPE_CHECKING:
    from partmap.graph import Graph


def from_csr(
    cls: type[Graph],
    xadj: ArrayLike,
    adjncy: ArrayLike,
    vertex_weights: ArrayLike | None = None,
    edge_weights: ArrayLike | None = None,
    *,
    vertex_sizes: ArrayLike | None = None,
) -> Graph:
    """Build a graph from METIS-style arrays, which list each edge at both of its ends.

    Parameters
    ----------
    xadj, adjncy : array_like
        Offsets and 0-based neighbours.
    vertex_weights, edge_weights : array_like, optional
        Non-negative numbers, one a vertex and one for each entry of `adjncy`.
    vertex_sizes : array_like, optional
        The data that each vertex holds, which it adds to the communication volume.

    Raises
    ------
    InputError
        For a one-way edge, a bad weight or an id out of range.
    """
    heads = number_array(adjncy, "adjncy")
    offsets = id_array(xadj, "xadj", heads.size + 1)
    if len(offsets) == 0 or offsets[0] != 0 or offsets[-1] != heads.size:
        raise InputError(f"xadj must start at 0 and end at len(adjncy), which is {heads.size}")
    if (v := first_true(offsets[1:] < offsets[:-1])) is not None:
        raise InputError(f"xadj must not fall, but xadj[{v + 1}] is below xadj[{v}]")
    n = whole_number(len(offsets) - 1, "the number of vertices", 0, MAX_VERTICES)
    tails = arcs.tails_of(offsets)
    heads = id_array(
        heads, "adjncy", n, place=lambda e: f"adjncy[{e}], a neighbour of vertex {tails[e]},"
    )
    weights = _edge_weights(edge_weights, tails, heads)
    adjacency = arcs.from_symmetric(n, tails, heads, weights, "vertex {}".format)
    return cls(adjacency).replace(vertex_weights=vertex_weights, vertex_sizes=vertex_sizes)


def from_edges(
    cls: type[Graph],
    edges: ArrayLike,
    *,
    num_vertices: int | None = None,
    vertex_weights: ArrayLike | None = None,
    edge_weights: ArrayLike | None = None,
    vertex_sizes: ArrayLike | None = None,
) -> Graph:
    """Build a graph from pairs of vertices.

    Parameters
    ----------
    edges : array_like, shape (m, 2)
        0-based ends of each edge, in one direction or both.
    num_vertices : int, optional
        By default the number of vertex weights or sizes, or else the largest id plus one.
    vertex_weights, edge_weights : array_like, optional
        Non-negative numbers, one a vertex and one for each row of `edges`.
    vertex_sizes : array_like, optional
        The data that each vertex holds, which it adds to the communication volume.
    """
    from partmap.kernels.graphs.assemble import from_ends  # only now, because it loads Numba

    pairs = number_array(edges, "edges")
    if pairs.size == 0:
        pairs = pairs.reshape(0, 2)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"edges must have shape (m, 2), not {pairs.shape}")
    for name, values in ("vertex_weights", vertex_weights), ("vertex_sizes", vertex_sizes):
        if num_vertices is None and values is not None:
            num_vertices = len(np.atleast_1d(number_array(values, name)))
    if num_vertices is not None:
        num_vertices = whole_number(num_vertices, "num_vertices", 0, MAX_VERTICES)
    stop = MAX_VERTICES if num_vertices is None else num_vertices
    ends = id_array(pairs.ravel(), "edges", stop, place=lambda i: f"edges[{i // 2}, {i % 2}]")
    n = int(ends.max(initial=-1)) + 1 if num_vertices is None else num_vertices
    adjacency = from_ends(n, ends, _edge_weights(edge_weights, ends[0::2], ends[1::2]))
    return cls(adjacency).replace(vertex_weights=vertex_weights, vertex_sizes=vertex_sizes)


def from_scipy(
    cls: type[Graph],
    matrix: Any,
    vertex_weights: ArrayLike | None = None,
    *,
    vertex_sizes: ArrayLike | None = None,
) -> Graph:
    """Build a graph from a square sparse matrix.

    Parameters
    ----------
    matrix : scipy.sparse array or matrix
        Each stored entry off the diagonal is an edge weight. If some are negative or complex,
        pass ``abs(matrix)``, or ``matrix != 0`` for the pattern alone.
    vertex_weights : array_like, optional
        One non-negative number a row.
    vertex_sizes : array_like, optional
        The data that each vertex holds, which it adds to the communication volume.
    """
    if not hasattr(matrix, "tocoo"):
        raise InputError(f"expected a SciPy sparse matrix, not {type(matrix).__name__}")
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the matrix must be square, not of shape {matrix.shape}")
    has_rows = matrix.format in ("csr", "csc") and matrix.shape[0] <= MAX_VERTICES
    if has_rows and (adjacency := _as_it_is(matrix.indptr, matrix.indices, matrix.data)):
        return cls(adjacency).replace(vertex_weights=vertex_weights, vertex_sizes=vertex_sizes)
    entries = matrix.tocoo()
    keep = entries.row != entries.col
    is_signed = (entries.data.real < 0) | np.iscomplexobj(entries.data)
    if (e := first_true(keep & is_signed)) is not None:
        raise InputError(
            f"matrix[{entries.row[e]}, {entries.col[e]}] is {entries.data[e]}, but an edge's "
            "weight must not be negative or complex. Pass `matrix != 0` to take the matrix's "
            "pattern, or `abs(matrix)` to take its absolute values"
        )
    return cls.from_edges(
        np.column_stack([entries.row[keep], entries.col[keep]]),
        num_vertices=matrix.shape[0],
        vertex_weights=vertex_weights,
        edge_weights=entries.data[keep],
        vertex_sizes=vertex_sizes,
    )


def from_networkx(
    cls: type[Graph],
    graph: Any,
    *,
    weight: str | None = "weight",
    vertex_weight: str | None = "weight",
) -> Graph:
    """Build a graph from any NetworkX graph, with vertices in the order of ``graph.nodes``.

    Parameters
    ----------
    graph : networkx.Graph
        It may be directed or have parallel edges. Its nodes become `labels`.
    weight, vertex_weight : str or None
        The attributes that hold edge and vertex weights. A missing one counts 1.
    """
    labels = np.fromiter(graph.nodes, object, len(graph))
    index = {node: v for v, node in enumerate(labels)}
    edges = list(graph.edges(data=True))
    weights = [data.get(weight, 1) for _, _, data in edges]
    loads = [data.get(vertex_weight, 1) for _, data in graph.nodes(data=True)]
    built = cls.from_edges(
        [(index[u], index[v]) for u, v, _ in edges],
        edge_weights=weight_array(
            weights, "edge weights", len(edges), lambda e: f"the weight of edge {edges[e][:2]}"
        ),
        vertex_weights=weight_array(
            loads, "node weights", len(labels), lambda v: f"the weight of node {labels[v]!r}"
        ),
    )
    return built.replace(labels=labels)


def _edge_weights(weights: ArrayLike | None, tails: Array, heads: Array) -> Array | None:
    if weights is None:
        return None

    def place(e: int) -> str:
        return f"the weight of edge {e} ({tails[e]}, {heads[e]})"

    checked = weight_array(weights, "edge_weights", len(tails), place)
    if checked.ndim != 1:
        raise InputError(f"edge_weights must have one dimension, not shape {checked.shape}")
    return None if loops.all_are(checked, 1) else checked


def _as_it_is(offsets: Array, heads: Array, weights: Array) -> arcs.Adjacency | None:
    """A copy without loops, if the lists are symmetric and free of repeats, as most are."""
    from partmap.kernels.graphs.symmetry import copy_if_clean

    try:
        return copy_if_clean(offsets, heads, None if loops.all_are(weights, 1) else weights)
    except InputError:  # the long way says where, and overlooks the diagonal
        return None
