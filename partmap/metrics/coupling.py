"""The co-partitioning paper's metrics."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from partmap import exact
from partmap.balance import TOO_UNEVEN, Balance
from partmap.checks import Array
from partmap.graph import Graph
from partmap.graph.arcs import run_starts
from partmap.kernels.graphs.borders import border_of
from partmap.result import Report


class Interedges(NamedTuple):
    a: Array
    b: Array
    weights: Array


@dataclass(frozen=True, kw_only=True, eq=False)
class CoupledResult(Report):
    """A partition of each component. Tuples have an entry for each.

    Attributes
    ----------
    assignments : tuple of ndarray
    balanced : bool
        Whether all graphs and, except under ``"naive"``, all interfaces meet the bound.
    cuts, imbalances : tuple
        Of the graphs.
    coupled_cuts, coupled_imbalances : tuple
        Of their interfaces.
    partner_imbalances : tuple
        The largest imbalance of the cells that face any one partner, over the interface's parts.
    coupled_parts : tuple of int
        How many parts share each interface.
    totV : int or float
        For each coupled vertex of a coupling's first graph, the parts of the second that it
        reaches, added up. Each counts as its heaviest interedge from that vertex.
    totZ : int
        The pairs of parts that an interedge joins.
    cut, num_vertices, num_edges
        Sums over the graphs.
    imbalance : float
        The largest of `imbalances`.
    num_interedges : int
    interface_sizes : tuple of int
        The coupled vertices of each graph.
    exchanges : ndarray
        A record for each pair of parts that an interedge joins: ``graph`` and ``part``,
        ``other_graph`` and ``other_part``, and the number and ``weight`` of their ``interedges``.
    pes : ndarray or None
        With a machine, the PE of each rank. Ranks count through the parts of one graph after
        another, as when several programs are launched together.
    cost, default_order_cost : float or None
        With a machine, J of all traffic between ranks, as placed and in the launcher's own order.
    """

    assignments: tuple[Array, ...] = field(repr=False)
    balanced: bool
    cuts: tuple[float, ...]
    imbalances: tuple[float, ...]
    coupled_cuts: tuple[float, ...]
    coupled_imbalances: tuple[float, ...]
    coupled_parts: tuple[int, ...]
    totV: float
    totZ: int
    cut: float
    imbalance: float
    num_vertices: int
    num_edges: int
    partner_imbalances: tuple[float, ...] = ()
    num_interedges: int = 0
    interface_sizes: tuple[int, ...] = ()
    exchanges: Array | None = field(default=None, repr=False)
    pes: Array | None = field(default=None, repr=False)
    cost: float | None = None
    default_order_cost: float | None = None


def score_coupling(
    graphs: Sequence[Graph],
    assignments: Sequence[Array],
    interedges: Mapping[tuple[int, int], Interedges],
    bounds: Sequence[tuple[Balance, Balance | None]],
) -> tuple[CoupledResult, list[str]]:
    """Also return why any bound is missed. An interface without one is judged by its own parts."""
    partners, rows, failures = coupled_vertices(graphs, interedges), [], []
    marks = list(map(any_of, partners, graphs))
    for i, (graph, blocks, (whole, own)) in enumerate(
        zip(graphs, assignments, bounds, strict=True)
    ):
        arcs, tails, _ = border_of(graph, blocks)
        arcs, tails = arcs[once := tails < graph.adjncy[arcs]], tails[once]
        inside = arcs[marks[i][tails] & marks[i][graph.adjncy[arcs]]]
        used, parts = np.unique(blocks[marks[i]], return_inverse=True)
        coupled = own or Balance(whole.weights[marks[i]], np.ones(len(used) or 1), whole.imbalance)
        _, imbalance, fits = whole.measure(blocks)
        _, excess, coupled_fits = coupled.measure(parts)
        if not fits:
            cause = whole.obstacle() or TOO_UNEVEN
            failures.append(f"graph {i} is {imbalance:.2%} over its share, because {cause}")
        faces = [
            Balance(coupled.weights * mark[marks[i]], np.ones(coupled.k), whole.imbalance).measure(
                parts
            )
            for mark in partners[i]
        ]
        worst = max((face[1] for face in faces), default=0.0)
        if own and not (coupled_fits and all(face[2] for face in faces)):
            cause = "its vertex weights are too uneven for its parts"
            over = max(excess, worst)
            failures.append(f"the interface of graph {i} is {over:.2%} over, because {cause}")
        cuts = [exact.total(graph.edge_weights[chosen]) for chosen in (arcs, inside)]
        rows.append((cuts[0], imbalance, cuts[1], excess, coupled.k if len(used) else 0, worst))
    columns = list(zip(*rows, strict=True))
    sent = [_sent(assignments[a], assignments[b], edges) for (a, b), edges in interedges.items()]
    result = CoupledResult(
        assignments=tuple(assignments),
        balanced=not failures,
        cuts=columns[0],
        imbalances=columns[1],
        coupled_cuts=columns[2],
        coupled_imbalances=columns[3],
        coupled_parts=columns[4],
        partner_imbalances=columns[5],
        totV=sum(volume for volume, _ in sent),
        totZ=sum(messages for _, messages in sent),
        cut=sum(columns[0]),
        imbalance=max(columns[1]),
        num_vertices=sum(graph.num_vertices for graph in graphs),
        num_edges=sum(graph.num_edges for graph in graphs),
        num_interedges=sum(len(edges.a) for edges in interedges.values()),
        interface_sizes=tuple(int(mark.sum()) for mark in marks),
        exchanges=_exchanges(assignments, interedges),
    )
    return result, failures


def coupled_vertices(
    graphs: Sequence[Graph], interedges: Mapping[tuple[int, int], Interedges]
) -> list[list[Array]]:
    """For each graph and each of its partners, a mask of the vertices that face that partner."""
    marks: list[list[Array]] = [[] for _ in graphs]
    for pair, edges in interedges.items():
        for i, ends in zip(pair, edges[:2], strict=True):
            marks[i].append(np.bincount(ends, minlength=graphs[i].num_vertices) > 0)
    return marks


def any_of(marks: list[Array], graph: Graph) -> Array:
    return np.logical_or.reduce([np.zeros(graph.num_vertices, np.bool_), *marks])


def count_pairs(a: Array, b: Array) -> int:
    return int(run_starts(np.sort(a.astype(np.int64) << 32 | b)).sum())


def _exchanges(
    assignments: Sequence[Array], interedges: Mapping[tuple[int, int], Interedges]
) -> Array:
    ends = [(name, np.int32) for name in ("graph", "part", "other_graph", "other_part")]
    rows = []
    for (a, b), edges in interedges.items():
        keys = assignments[a][edges.a].astype(np.int64) << 32 | assignments[b][edges.b]
        pairs, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
        weights = np.bincount(which, edges.weights.astype(float), len(pairs))
        figures = zip(pairs.tolist(), counts, weights, strict=True)
        rows += [(a, pair >> 32, b, pair % 2**32, count, weight) for pair, count, weight in figures]
    return np.array(rows, [*ends, ("interedges", np.int64), ("weight", float)])


def rank_graph(
    graphs: Sequence[Graph], result: CoupledResult, parts: Sequence[int], factor: float
) -> Graph:
    """The traffic between all ranks: each graph's cut edges, and `factor` times the interedges."""
    firsts, exchanges = np.cumsum([0, *parts]), result.exchanges
    assert exchanges is not None
    tails, heads = (
        [firsts[exchanges[f"{side}graph"]] + exchanges[f"{side}part"]] for side in ("", "other_")
    )
    weights = [factor * exchanges["weight"]]
    for graph, blocks, first in zip(graphs, result.assignments, firsts, strict=False):
        arcs, owners, _ = border_of(graph, blocks)
        near, far = blocks[owners], blocks[graph.adjncy[arcs]]
        tails.append(first + near[near < far])
        heads.append(first + far[near < far])
        weights.append(graph.edge_weights[arcs[near < far]].astype(float))
    pairs = np.sort([np.concatenate(tails), np.concatenate(heads)], axis=0).T
    return Graph.from_edges(
        pairs, num_vertices=int(firsts[-1]), edge_weights=np.concatenate(weights)
    )


def _sent(blocks_a: Array, blocks_b: Array, edges: Interedges) -> tuple[float, int]:
    sends = edges.a.astype(np.int64) << 32 | blocks_b[edges.b]
    order = np.lexsort([-edges.weights, sends])
    volume = exact.total(edges.weights[order[run_starts(sends[order])]])
    return volume, count_pairs(blocks_a[edges.a], blocks_b[edges.b])
