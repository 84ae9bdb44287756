"""The graph that is to be placed."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from partmap import loops
from partmap.checks import (
    Array,
    number_array,
    read_only,
    weight_array,
)
from partmap.errors import InputError
from partmap.graph import arcs, build
from partmap.recording import Recording


class Ties(NamedTuple):
    """What a graph's own source asks of any partition, as an OpenFOAM case's constraints do."""

    pairs: Array  # of vertices that must share a block
    fixed: Array  # each vertex's block, or -1

    def added_to(self, groups: Array | None, fixed: Array | None) -> tuple[Array, Array | None]:
        """The user's groups and fixed vertices, with these as well."""
        from scipy.sparse import coo_array, csgraph

        n, pairs = len(self.fixed), self.pairs
        if groups is not None:  # each group is a further vertex, joined to its members
            members = np.flatnonzero(groups >= 0)
            pairs = np.concatenate([pairs, np.column_stack([members, groups[members] + n])])
        links = coo_array(
            (np.ones(len(pairs), np.bool_), tuple(pairs.T.astype(np.int32))), (2 * n,) * 2
        )
        labels = csgraph.connected_components(links, directed=False)[1][:n]
        groups = np.where(np.bincount(labels)[labels] > 1, labels, -1)
        if self.fixed.max(initial=-1) < 0:
            return groups, fixed
        return groups, self.fixed if fixed is None else np.where(self.fixed < 0, fixed, self.fixed)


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
        What each vertex adds to the communication volume: 1, unless sizes were given.
    has_vertex_sizes : bool
        Whether sizes were given, even if all of them are 1.
    coordinates : ndarray or None
        A point for each vertex, such as a mesh cell's centre.
    labels : ndarray or None
        The source's own id of each vertex.
    cell_numbers : ndarray or None
        For a mesh whose file numbers its cells, the number of each.
    base : int
        The number that Scotch's files give the first vertex.
    reading : str or None
        How the file that it came from was understood.

    Examples
    --------
    >>> import partmap as pm
    >>> path = pm.Graph.from_edges([(0, 1), (1, 2)], vertex_weights=[1, 5, 1])
    >>> print(path.xadj, path.adjncy)
    [0 1 3 4] [1 0 2 1]
    """

    reading: str | None = None
    cell_numbers: Array | None = None
    _ties: Ties | None = None
    _is_traffic = False
    _recordings: tuple[Recording, ...] = ()

    def __init__(
        self,
        adjacency: arcs.Adjacency,
        vertex_weights: Array | None = None,
        coordinates: Array | None = None,
        labels: Array | None = None,
        vertex_sizes: Array | None = None,
        base: int = 0,
    ) -> None:
        xadj, adjncy, edge_weights = adjacency
        # Read-only arrays are another type to Numba, for which each kernel would be compiled again.
        self._xadj, self._adjncy = (np.require(a, None, ["C", "W"]) for a in (xadj, adjncy))
        self._edge_weights = _unless_ones(edge_weights)
        self._vertex_weights = _unless_ones(vertex_weights)
        self._coordinates = coordinates
        self._labels = labels
        self._base = base
        self._vertex_sizes = _unless_ones(vertex_sizes)
        self._has_vertex_sizes = vertex_sizes is not None

    from_csr = classmethod(build.from_csr)
    from_edges = classmethod(build.from_edges)
    from_scipy = classmethod(build.from_scipy)
    from_networkx = classmethod(build.from_networkx)

    def replace(
        self,
        *,
        vertex_weights: ArrayLike | None = None,
        coordinates: ArrayLike | None = None,
        labels: ArrayLike | None = None,
        vertex_sizes: ArrayLike | None = None,
    ) -> Graph:
        """Return a graph with the same edges and other vertex data.

        Parameters
        ----------
        vertex_weights, coordinates, labels, vertex_sizes : array_like, optional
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
        sizes = self.vertex_sizes if self._has_vertex_sizes else None
        if vertex_sizes is not None:
            sizes = weight_array(vertex_sizes, "vertex_sizes", n)
            if sizes.shape[1:] not in ((), (1,)):
                raise InputError(f"vertex_sizes must be one number a vertex, not {sizes.shape}")
            sizes = sizes.reshape(n)
        adjacency = self._xadj, self._adjncy, self._edge_weights
        graph = Graph(adjacency, weights, points, names, sizes, self._base)
        graph.reading, graph._ties, graph._is_traffic = self.reading, self._ties, self._is_traffic
        graph._recordings, graph.cell_numbers = self._recordings, self.cell_numbers
        return graph

    def to_scipy(self) -> Any:
        """Return the symmetric adjacency matrix as a ``scipy.sparse.csr_array``."""
        from scipy.sparse import csr_array

        # Older SciPy widens both index arrays to the wider, and its graph routines refuse those.
        xadj = self._xadj.astype(np.int32 if len(self._adjncy) < 2**31 else np.int64)
        parts = (np.array(self.edge_weights), self._adjncy, xadj)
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
    def has_vertex_sizes(self) -> bool:
        return self._has_vertex_sizes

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


def is_traffic(graph: Graph) -> bool:
    """Whether an edge weighs what its two ends send each other, added up."""
    return graph._is_traffic


def recordings_of(graph: Graph) -> tuple[Recording, ...]:
    """The runs whose traffic it is, if it was read from profiles."""
    return graph._recordings


def ties_of(graph: Graph) -> Ties | None:
    return graph._ties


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


def is_unit(weights: Array) -> bool:
    """Whether a Graph's weights are all ones. It stores those as one repeated entry."""
    return weights.size == 0 or (weights.strides == (0,) and weights[0] == 1)


def _unless_ones(weights: Array | None) -> Array | None:
    if weights is None or weights.ndim != 1:
        return weights
    return None if loops.all_are(weights, 1) else weights


def _or_ones(weights: Array | None, size: int) -> Array:
    return np.broadcast_to(np.int64(1), size) if weights is None else read_only(weights)
