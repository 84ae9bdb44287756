"""The graph that is to be placed."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from partmap.checks import (
    MAX_VERTICES,
    Array,
    id_array,
    number_array,
    read_only,
    weight_array,
    whole_number,
)
from partmap.errors import InputError
from partmap.graph import arcs


class Graph:
    """An immutable, undirected graph in compressed sparse row form.

    Build one with `from_csr`, `from_edges`, `from_scipy`, `from_networkx` or
    `partmap.read_graph`. Self-loops are dropped. Repeats of an edge in one direction add up (an
    edge without a weight counts 1). Where a source is directed, an edge then takes the larger
    weight of its two directions, so a symmetric matrix and its triangle give the same graph.

    Attributes
    ----------
    xadj, adjncy : ndarray
        The neighbours of ``v`` are ``adjncy[xadj[v]:xadj[v + 1]]``, in rising order.
    vertex_weights : ndarray
        One weight a vertex, or one row where the source has several.
    edge_weights : ndarray
        One weight for each entry of `adjncy`.
    vertex_sizes : ndarray
        What each vertex adds to the communication volume: 1, unless a METIS file says otherwise.
    coordinates : ndarray or None
        A point for each vertex, such as a mesh cell's centre.
    labels : ndarray or None
        The source's own id of each vertex.
    base : int
        The number that Scotch's files give the first vertex.
    """

    def __init__(
        self,
        adjacency: arcs.Adjacency,
        vertex_weights: Array | None = None,
        coordinates: Array | None = None,
        labels: Array | None = None,
        vertex_sizes: Array | None = None,
        base: int = 0,
    ) -> None:
        self._xadj, self._adjncy, edge_weights = adjacency
        self._edge_weights = _unless_ones(edge_weights)
        self._vertex_weights = _unless_ones(vertex_weights)
        self._coordinates = coordinates
        self._labels = labels
        self._base = base
        self._vertex_sizes = _unless_ones(vertex_sizes)

    @classmethod
    def from_csr(
        cls,
        xadj: ArrayLike,
        adjncy: ArrayLike,
        vertex_weights: ArrayLike | None = None,
        edge_weights: ArrayLike | None = None,
    ) -> Graph:
        """Build a graph from METIS-style arrays, which list each edge at both of its ends.

        Parameters
        ----------
        xadj, adjncy : array_like
            Offsets and 0-based neighbours.
        vertex_weights, edge_weights : array_like, optional
            Non-negative numbers, one a vertex and one for each entry of `adjncy`.

        Raises
        ------
        InputError
            For a one-way edge, a bad weight or an id out of range.
        """
        heads = number_array(adjncy, "adjncy")
        offsets = id_array(xadj, "xadj", heads.size + 1)
        if len(offsets) == 0 or offsets[0] != 0 or offsets[-1] != heads.size:
            raise InputError(f"xadj must start at 0 and end at len(adjncy), which is {heads.size}")
        for v in np.flatnonzero(offsets[1:] < offsets[:-1])[:1]:
            raise InputError(f"xadj must not fall, but xadj[{v + 1}] is below xadj[{v}]")
        n = whole_number(len(offsets) - 1, "the number of vertices", 0, MAX_VERTICES)
        tails = arcs.tails_of(offsets)
        heads = id_array(
            heads, "adjncy", n, place=lambda e: f"adjncy[{e}], a neighbour of vertex {tails[e]},"
        )
        weights = _edge_weights(edge_weights, tails, heads)
        adjacency = arcs.from_symmetric(n, tails, heads, weights, "vertex {}".format)
        return cls(adjacency).replace(vertex_weights=vertex_weights)

    @classmethod
    def from_edges(
        cls,
        edges: ArrayLike,
        *,
        num_vertices: int | None = None,
        vertex_weights: ArrayLike | None = None,
        edge_weights: ArrayLike | None = None,
    ) -> Graph:
        """Build a graph from pairs of vertices.

        Parameters
        ----------
        edges : array_like, shape (m, 2)
            0-based ends of each edge, in one direction or both.
        num_vertices : int, optional
            By default the number of vertex weights, or else the largest id plus one.
        vertex_weights, edge_weights : array_like, optional
            Non-negative numbers, one a vertex and one for each row of `edges`.
        """
        pairs = number_array(edges, "edges")
        if pairs.size == 0:
            pairs = pairs.reshape(0, 2)
        if pairs.ndim != 2 or pairs.shape[1] != 2:
            raise InputError(f"edges must have shape (m, 2), not {pairs.shape}")
        if num_vertices is None and vertex_weights is not None:
            num_vertices = len(np.atleast_1d(number_array(vertex_weights, "vertex_weights")))
        if num_vertices is not None:
            num_vertices = whole_number(num_vertices, "num_vertices", 0, MAX_VERTICES)
        stop = MAX_VERTICES if num_vertices is None else num_vertices
        ends = id_array(pairs.ravel(), "edges", stop, place=lambda i: f"edges[{i // 2}, {i % 2}]")
        n = int(ends.max(initial=-1)) + 1 if num_vertices is None else num_vertices
        tails, heads = ends[0::2], ends[1::2]
        adjacency = arcs.from_directed(n, tails, heads, _edge_weights(edge_weights, tails, heads))
        return cls(adjacency).replace(vertex_weights=vertex_weights)

    @classmethod
    def from_scipy(cls, matrix: Any, vertex_weights: ArrayLike | None = None) -> Graph:
        """Build a graph from a square sparse matrix.

        Parameters
        ----------
        matrix : scipy.sparse array or matrix
            Each stored entry off the diagonal is an edge weight. Pass ``abs(matrix)`` if some are
            negative or complex.
        vertex_weights : array_like, optional
            One non-negative number a row.
        """
        if not hasattr(matrix, "tocoo"):
            raise InputError(f"expected a SciPy sparse matrix, not {type(matrix).__name__}")
        if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"the matrix must be square, not of shape {matrix.shape}")
        entries = matrix.tocoo()
        keep = entries.row != entries.col
        return cls.from_edges(
            np.column_stack([entries.row[keep], entries.col[keep]]),
            num_vertices=matrix.shape[0],
            vertex_weights=vertex_weights,
            edge_weights=entries.data[keep],
        )

    @classmethod
    def from_networkx(
        cls, graph: Any, *, weight: str | None = "weight", vertex_weight: str | None = "weight"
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

    def replace(
        self,
        *,
        vertex_weights: ArrayLike | None = None,
        coordinates: ArrayLike | None = None,
        labels: ArrayLike | None = None,
    ) -> Graph:
        """Return a graph with the same edges and other vertex data.

        Parameters
        ----------
        vertex_weights, coordinates, labels : array_like, optional
            One entry or row a vertex. What is not given is kept.
        """
        n = self.num_vertices
        weights, points, names = self._vertex_weights, self._coordinates, self._labels
        if vertex_weights is not None:
            weights = weight_array(vertex_weights, "vertex_weights", n)
            if weights.ndim > 2:
                raise InputError(f"vertex_weights must not have shape {weights.shape}")
            weights = weights[:, 0] if weights.shape[1:] == (1,) else weights
        if coordinates is not None:
            points = number_array(coordinates, "coordinates").astype(np.float64)
            if points.ndim != 2 or len(points) != n or not np.isfinite(points).all():
                raise InputError(f"coordinates must be {n} rows of finite numbers")
        if labels is not None:
            names = np.array(labels)
            if names.shape != (n,):
                raise InputError(f"labels must have {n} entries, not shape {names.shape}")
        adjacency = self._xadj, self._adjncy, self._edge_weights
        return Graph(adjacency, weights, points, names, self._vertex_sizes, self._base)

    def to_scipy(self) -> Any:
        """Return the symmetric adjacency matrix as a ``scipy.sparse.csr_array``."""
        from scipy.sparse import csr_array

        parts = (np.array(self.edge_weights), self._adjncy, self._xadj)
        return csr_array(parts, shape=(self.num_vertices,) * 2, copy=True)

    @property
    def num_vertices(self) -> int:
        """The number of vertices."""
        return len(self._xadj) - 1

    @property
    def num_edges(self) -> int:
        """The number of undirected edges."""
        return len(self._adjncy) // 2

    @property
    def degrees(self) -> Array:
        """The number of neighbours of each vertex."""
        return np.diff(self._xadj)

    @property
    def xadj(self) -> Array:
        return read_only(self._xadj)

    @property
    def adjncy(self) -> Array:
        return read_only(self._adjncy)

    @property
    def vertex_weights(self) -> Array:
        return _or_ones(self._vertex_weights, self.num_vertices)

    @property
    def vertex_sizes(self) -> Array:
        return _or_ones(self._vertex_sizes, self.num_vertices)

    @property
    def edge_weights(self) -> Array:
        return _or_ones(self._edge_weights, len(self._adjncy))

    @property
    def coordinates(self) -> Array | None:
        return None if self._coordinates is None else read_only(self._coordinates)

    @property
    def labels(self) -> Array | None:
        return None if self._labels is None else read_only(self._labels)

    @property
    def base(self) -> int:
        return self._base

    def __repr__(self) -> str:
        return f"Graph({self.num_vertices} vertices, {self.num_edges} edges)"


class Csr(NamedTuple):
    """The form in which kernels and strategies see a graph. It is never validated again."""

    xadj: Array  # int64
    adjncy: Array  # int32
    vertex_weights: Array  # int64, so that loads are exact
    edge_weights: Array  # float64

    @property
    def n(self) -> int:
        return len(self.xadj) - 1

    @property
    def has_equal_edges(self) -> bool:
        """Whether all edges weigh the same, so that their weights need not be copied about."""
        return _all_are(self.edge_weights, self.edge_weights[:1])

    @property
    def size(self) -> int:
        """A measure of the work that the graph takes."""
        return self.n + len(self.adjncy)


def to_csr(graph: Graph, loads: Array | None = None) -> Csr:
    """Pair the graph's edges with integer `loads`, which default to ones."""
    loads = np.ones(graph.num_vertices, np.int64) if loads is None else loads
    weights = graph.edge_weights.astype(np.float64)
    if weights.size and not 1e-30 < weights.max() < 1e30 and weights.any():
        weights /= weights.max()
    return Csr(graph._xadj, graph._adjncy, loads, weights)


def as_graph(source: Any) -> Graph:
    """Accept a Graph, a SciPy sparse matrix or a NetworkX graph."""
    if isinstance(source, Graph):
        return source
    if hasattr(source, "tocoo"):
        return Graph.from_scipy(source)
    if hasattr(source, "is_multigraph"):
        return Graph.from_networkx(source)
    raise InputError(
        f"expected a Graph, a SciPy sparse matrix or a NetworkX graph, not "
        f"{type(source).__name__}; read files with partmap.read_graph"
    )


def subgraph(graph: Graph, keep: Array) -> Graph:
    """The vertices that the mask `keep` marks, in order, with all that is known of them."""
    inside = np.repeat(keep, graph.degrees) & keep[graph.adjncy]
    xadj = np.append(0, np.cumsum(inside))[graph.xadj[np.append(keep, True)]]
    adjncy = (np.cumsum(keep, dtype=np.int32) - 1)[graph.adjncy[inside]]
    data = graph.vertex_weights, graph.coordinates, graph.labels, graph.vertex_sizes
    weights, points, labels, sizes = (None if values is None else values[keep] for values in data)
    return Graph((xadj, adjncy, graph.edge_weights[inside]), weights, points, labels, sizes)


def from_messages(n: int, senders: Array, receivers: Array, sizes: Array) -> Graph:
    """The graph of some traffic: an edge weighs what its ends send each other, added up."""
    ends = np.column_stack([np.minimum(senders, receivers), np.maximum(senders, receivers)])
    return Graph.from_edges(ends[sizes > 0], num_vertices=n, edge_weights=sizes[sizes > 0])


def is_unit(weights: Array) -> bool:
    """Whether a Graph's weights are all ones. It stores those as one repeated entry."""
    return weights.size == 0 or (weights.strides == (0,) and weights[0] == 1)


def _edge_weights(weights: ArrayLike | None, tails: Array, heads: Array) -> Array | None:
    if weights is None:
        return None

    def place(e: int) -> str:
        return f"the weight of edge {e} ({tails[e]}, {heads[e]})"

    checked = weight_array(weights, "edge_weights", len(tails), place)
    if checked.ndim != 1:
        raise InputError(f"edge_weights must have one dimension, not shape {checked.shape}")
    return _unless_ones(checked)


def _unless_ones(weights: Array | None) -> Array | None:
    if weights is None or weights.ndim != 1:
        return weights
    return None if _all_are(weights, 1) else weights


def _all_are(weights: Array, value: ArrayLike) -> bool:
    """The first few usually settle it, without a pass over all."""
    return bool((weights[:1000] == value).all() and (weights == value).all())


def _or_ones(weights: Array | None, size: int) -> Array:
    return np.broadcast_to(np.int64(1), size) if weights is None else read_only(weights)
