"""A rank's rows of a graph, checked once."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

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
from partmap.graph.arcs import tails_of
from partmap.kernels.distributed.rows import asymmetry
from partmap.mpi.team import Team


@dataclass(frozen=True)
class Rows:
    """Without loops or repeats. Weights have one type on all ranks, and None stands for ones."""

    starts: Array  # each rank's first vertex, and last the number of all
    num_edges: int  # of the whole graph
    xadj: Array  # int64
    adjncy: Array  # int64, global
    vertex_weights: Array | None
    edge_weights: Array | None
    vertex_sizes: Array | None = None
    old: Array | None = None  # int32; in rebalancing, each row's old block or -1
    fixed: Array | None = None  # int32; a PE or -1, on which a group's members agree
    groups: Array | None = None  # int32; a number from 0, or -1

    @property
    def n(self) -> int:
        return len(self.xadj) - 1

    @property
    def weights(self) -> Array:
        return np.ones(self.n, np.int64) if self.vertex_weights is None else self.vertex_weights

    @property
    def data(self) -> Array:
        """What moves with each vertex."""
        if self.vertex_sizes is not None:
            return self.vertex_sizes
        return self.weights if self.weights.ndim == 1 else self.weights[:, 0]

    def loads(self, balance: str) -> Array:
        """What is to be balanced."""
        return np.diff(self.xadj) if balance == "degree" else self.weights

    @property
    def size(self) -> int:
        """The edges or the vertices of the whole graph, whichever are more."""
        return max(self.num_edges, int(self.starts[-1]))


class Coarse(NamedTuple):
    rows: Rows
    clusters: Array  # the coarse vertex of each of this rank's fine rows


def checked_rows(
    team: Team,
    xadj: ArrayLike,
    adjncy: ArrayLike,
    vertex_weights: ArrayLike | None,
    edge_weights: ArrayLike | None,
    vertex_sizes: ArrayLike | None = None,
) -> Rows:
    heads = number_array(adjncy, "adjncy")
    offsets = _offsets(xadj, heads.size)
    starts = team.starts(len(offsets) - 1)
    first = int(starts[team.rank])

    def place(e: int) -> str:
        vertex = first + np.searchsorted(offsets, e, "right") - 1
        return f"adjncy[{e}], a neighbour of vertex {vertex},"

    heads = id_array(heads, "adjncy", int(starts[-1]), place=place)
    loads = _weights(team, vertex_weights, "vertex_weights", len(offsets) - 1)
    weights = _weights(team, edge_weights, "edge_weights", len(heads))
    offsets, heads, weights = _simple(team, starts, offsets, heads, weights)
    sizes = _weights(team, vertex_sizes, "vertex_sizes", len(offsets) - 1)
    rows = Rows(starts, team.sum(len(heads)) // 2, offsets, heads, loads, weights, sizes)
    if team.sum(asymmetry(first, offsets, heads, weights)) % 2**64:
        _settle_asymmetry(team, rows)
    return rows


def _offsets(xadj: ArrayLike, arcs: int) -> Array:
    offsets = id_array(xadj, "xadj", arcs + 1).astype(np.int64)
    offsets = offsets if len(offsets) else np.zeros(1, np.int64)
    if offsets[0] != 0 or offsets[-1] != arcs:
        raise InputError(f"xadj must run from 0 to this rank's len(adjncy), which is {arcs}")
    if (falls := np.diff(offsets) < 0).any():
        raise InputError(f"xadj must not fall, but does after xadj[{falls.argmax()}]")
    whole_number(len(offsets) - 1, "the number of rows", 0, MAX_VERTICES)
    return offsets


def _weights(team: Team, values: ArrayLike | None, name: str, size: int) -> Array | None:
    weights = None if values is None else weight_array(values, name, size)
    if weights is not None and weights.shape[1:] == (1,):
        weights = weights[:, 0]
    if weights is not None and (
        weights.ndim > 1 + (name == "vertex_weights") or 0 in weights.shape[1:]
    ):
        raise InputError(f"{name} must not have shape {weights.shape}")
    kinds = team.allgather("" if not size else "none" if weights is None else weights.dtype.kind)
    given = [rank for rank, kind in enumerate(kinds) if kind in ("i", "f")]
    if given and "none" in kinds:
        text = f"rank {given[0]} gives {name}, and rank {kinds.index('none')} does not"
        raise team.refuse(InputError(text))
    if not given:
        return None
    shapes = team.allgather(None if weights is None else weights.shape[1:])
    if odd := [rank for rank in given if shapes[rank] != shapes[given[0]]]:
        text = f"rank {odd[0]} gives another number of weights for a vertex than rank {given[0]}"
        raise team.refuse(InputError(text))
    weights = np.asarray(
        [] if weights is None else weights, np.float64 if "f" in kinds else np.int64
    )
    return weights.reshape(size, *shapes[given[0]] or ())


def _simple(
    team: Team, starts: Array, xadj: Array, heads: Array, weights: Array | None
) -> tuple[Array, Array, Array | None]:
    """Sort each row, drop loops and add up repeats, as `Graph.from_csr` does."""
    from scipy.sparse import csr_array

    if weights is not None:
        most = weights.max(initial=0).item() * int(np.diff(xadj).max(initial=0))
        weights = weights.astype(np.float64) if max(team.allgather(most)) >= 2**63 else weights
    data = np.ones(len(heads), np.int32) if weights is None else weights
    shape = len(xadj) - 1, max(1, int(starts[-1]))
    matrix = csr_array((data, heads.astype(np.int64), xadj), shape=shape)
    matrix.sum_duplicates()
    xadj, heads, data = matrix.indptr.astype(np.int64), matrix.indices, matrix.data
    loops = np.flatnonzero(
        heads == np.repeat(np.arange(shape[0]) + starts[team.rank], np.diff(xadj))
    )
    if len(loops):
        xadj -= np.searchsorted(loops, xadj)
        heads, data = np.delete(heads, loops), np.delete(data, loops)
    heads = heads.astype(np.int64, copy=False)
    if all(team.allgather(bool((data == 1).all()))):
        return xadj, heads, None
    return xadj, heads, data.astype(np.int64) if weights is None else data


def _settle_asymmetry(team: Team, rows: Rows) -> None:
    """Name an arc that has no equal opposite. Weights that differ by rounding are made equal."""
    tails, heads = tails_of(rows.xadj) + rows.starts[team.rank : team.rank + 1], rows.adjncy
    weights = np.ones(len(heads), np.int64) if rows.edge_weights is None else rows.edge_weights
    order, counts = team.by_rank(np.searchsorted(rows.starts, heads, "right") - 1)
    mirror = [team.exchange(column[order], counts)[0] for column in (heads, tails, weights)]
    order = np.lexsort((mirror[1], mirror[0]))
    back_tails, back_heads, back_weights = (column[order] for column in mirror)

    both = min(len(tails), len(back_tails))
    differs = (tails[:both] != back_tails[:both]) | (heads[:both] != back_heads[:both])
    at = int(np.append(differs, True).argmax())
    own = [(tails[e], heads[e], False) for e in range(at, len(tails))[:1]]
    back = [(back_tails[e], back_heads[e], True) for e in range(at, len(back_tails))[:1]]
    if own or back:
        tail, head, is_back = min(own + back)
        tail, head = (head, tail) if is_back else (tail, head)
        raise InputError(
            f"one-way edge: vertex {tail} lists vertex {head}, which does not list it back"
        )
    tolerance = 1e-12 * weights if weights.dtype.kind == "f" else 0
    if (e := first_true(abs(weights - back_weights) > tolerance)) is not None:
        raise InputError(
            f"the edge between vertices {tails[e]} and {heads[e]} has two weights, "
            f"{weights[e]} and {back_weights[e]}"
        )
    np.maximum(weights, back_weights, out=weights)
