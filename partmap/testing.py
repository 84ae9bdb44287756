"""The conformance tests that every adapter should pass."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from partmap import generate
from partmap.adapters import registry
from partmap.api.partition import partition
from partmap.errors import BalanceWarning
from partmap.graph import Graph
from partmap.result import Result

__all__ = ["check_backend"]

_SIDE = 30
_GOOD_CUT = 130  # into four; the best is 60, and a random split cuts 1,300


def check_backend(backend: str) -> None:
    """Run the conformance tests, including those of each capability that the backend declares.

    Parameters
    ----------
    backend : str
        ``name`` or ``name:config``, built in or registered.

    Raises
    ------
    AssertionError
        Listing every test that failed.
    """
    chosen, failures = registry.resolve(backend), []
    for need, check in _CHECKS:
        if need is None or chosen.can(need):
            try:
                check(backend)
            except Exception as error:
                failures.append(f"{check.__name__[1:].replace('_', ' ')}: {error}")
    if failures:
        raise AssertionError(f"{chosen} does not conform:\n" + "\n".join(failures))


def _expect(holds: Any, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


def _run(backend: str, graph: Graph, k: int, threads: int = 1, **settings: Any) -> Result:
    result = partition(graph, k, backend, threads=threads, timeout=120, **settings)
    _expect(result.balanced, f"{graph} in {k} blocks is not balanced")
    return result


def _own_answer(backend: str, graph: Graph, k: int, **settings: Any) -> Result:
    with warnings.catch_warnings(action="ignore", category=BalanceWarning):
        return partition(graph, k, backend, threads=1, timeout=120, repair=False, **settings)


def _grid(vertex_weights: Any = None, edge_weight: Callable[[Any], Any] = np.ones_like) -> Graph:
    grid = generate.grid([_SIDE, _SIDE])
    lengths = abs(np.repeat(np.arange(grid.num_vertices), grid.degrees) - grid.adjncy)
    return Graph.from_csr(grid.xadj, grid.adjncy, vertex_weights, edge_weight(lengths))


def _raw_loads(result: Result, weights: Any = None) -> Any:
    assert result.raw_assignment is not None
    loads = np.bincount(result.raw_assignment, weights, result.num_blocks)
    return loads / loads.sum()


def _cuts_a_grid_well(backend: str) -> None:
    result = _run(backend, _grid(), 4)
    _expect(result.cut <= _GOOD_CUT, f"the cut is {result.cut}")
    _expect(_raw_loads(result).max() < 0.3, "its own answer is far from balanced")


def _heeds_vertex_weights(backend: str) -> None:
    weights = np.where(np.arange(_SIDE**2) < 100, 2.5, 0.25)
    result = _run(backend, _grid(weights), 4)
    _expect(_raw_loads(result, weights).max() < 0.3, "its own answer is far from balanced")


def _heeds_edge_weights(backend: str) -> None:
    for light in 1, _SIDE:
        graph = _grid(edge_weight=lambda lengths: np.where(lengths == light, 1, 100))  # noqa: B023
        cut = _run(backend, graph, 3).cut
        _expect(cut < 1500, f"the cut is {cut}, where 60 is possible")


def _takes_huge_weights(backend: str) -> None:
    graph = _grid(np.full(_SIDE**2, 10**15), lambda lengths: 10**9 + lengths)
    cut = _run(backend, graph, 4).cut
    _expect(cut <= _GOOD_CUT * 10**9, f"the cut is {cut}")


def _survives_odd_graphs(backend: str) -> None:
    clique = np.column_stack(np.triu_indices(12, 1))
    cases = [
        (generate.grid([4, 4]), 16),
        (generate.grid([4, 4]), 15),
        (generate.grid([5]), 8),
        (Graph.from_edges(clique, edge_weights=np.zeros(len(clique))), 4),
        (Graph.from_edges([(0, leaf) for leaf in range(1, 200)]), 8),
        (Graph.from_edges([(0, 1), (2, 3)], num_vertices=50), 3),
    ]
    for graph, k in cases:
        _run(backend, graph, k, imbalance=0)


def _runs_on_two_threads(backend: str) -> None:
    cut = _run(backend, _grid(), 4, threads=2).cut
    _expect(cut <= _GOOD_CUT, f"the cut is {cut}")


def _keeps_vertices_fixed(backend: str) -> None:
    fixed = np.full(_SIDE**2, -1)
    fixed[[0, _SIDE - 1, -_SIDE, -1]] = 3, 0, 1, 2
    cut = _run(backend, _grid(), 4, fixed=fixed).cut
    _expect(cut <= _GOOD_CUT, f"the cut is {cut}")


def _heeds_target_weights(backend: str) -> None:
    shares = _raw_loads(_run(backend, _grid(), 3, target_weights=[1, 6, 3]))
    _expect(np.allclose(shares, [0.1, 0.6, 0.3], atol=0.05), f"its blocks' shares are {shares}")


def _keeps_weightless_vertices_fixed(backend: str) -> None:
    vertices = np.arange(301)
    fixed = np.where(vertices % 10 == 0, vertices * 7 % 16, -1)
    path = generate.grid([301]).replace(vertex_weights=vertices % 2)
    blocks = _own_answer(backend, path, 16, fixed=fixed).assignment
    _expect((blocks == fixed)[fixed >= 0].all(), "it moved one")


def _balances_several_weights(backend: str) -> None:
    rows = np.arange(_SIDE**2) // _SIDE
    weights = np.column_stack([np.ones_like(rows), rows < 10, 3 * (rows >= 20)])
    uneven = registry.resolve(backend).can("target_weights")
    targets = np.array([1, 2, 1] if uneven else [1, 1, 1])
    result = _own_answer(backend, _grid(weights), 3, target_weights=targets)
    for column in weights.T:
        shares = _raw_loads(result, column)
        _expect((shares < 1.1 * targets / targets.sum()).all(), f"one's shares are {shares}")


def _minimizes_the_volume(backend: str) -> None:
    """Only the vertices along one middle line are small, so the border must follow that line."""
    grid = _grid()
    for place in np.divmod(np.arange(_SIDE**2), _SIDE):
        sizes = np.where(abs(place - (_SIDE - 1) / 2) < 3, 1, 100)
        graph = Graph((grid.xadj, grid.adjncy, grid.edge_weights), vertex_sizes=sizes)
        volume = _own_answer(backend, graph, 2, objective="volume").total_volume
        _expect(volume < 10 * _SIDE, f"the volume is {volume}, where {2 * _SIDE} is possible")


def _improves_a_partition(backend: str) -> None:
    rows, columns = np.divmod(np.arange(_SIDE**2), _SIDE)
    initial = rows + 2 * (columns % 2) > _SIDE // 2
    result = _run(backend, _grid(), 2, initial=initial)
    _expect(result.cut < 2 * _SIDE, f"the cut is still {result.cut}")


def _repeats_itself(backend: str) -> None:
    graph = generate.delaunay(1000)
    first, _, again = (_run(backend, graph, 7, seed=seed).assignment for seed in (5, 6, 5))
    _expect(np.array_equal(first, again), "one seed gave two answers")


_CHECKS: list[tuple[str | None, Callable[[str], None]]] = [
    (None, _cuts_a_grid_well),
    (None, _heeds_vertex_weights),
    (None, _heeds_edge_weights),
    (None, _takes_huge_weights),
    (None, _survives_odd_graphs),
    ("threads", _runs_on_two_threads),
    ("fixed_vertices", _keeps_vertices_fixed),
    ("fixed_vertices", _keeps_weightless_vertices_fixed),
    ("several_weights", _balances_several_weights),
    ("volume", _minimizes_the_volume),
    ("target_weights", _heeds_target_weights),
    ("improve", _improves_a_partition),
    ("reproducible", _repeats_itself),
]
