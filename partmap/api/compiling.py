"""Fill the cache of kernels, by small calls that reach each with the types that real ones give it.

A new kernel needs a call here, and tests/kernels/test_cache.py fails until it has one. Use a public
function where a small input gets there, and else the kernel's own wrapper.
"""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path

import numpy as np

import partmap as pm
from partmap.graph.csr import ExtraWeights, to_csr
from partmap.kernels import cache, jit
from partmap.kernels.distributed import rows
from partmap.kernels.graphs import (
    borders,
    boxes,
    cells,
    node_sets,
    skeleton,
    subgraphs,
    twins,
    walks,
)
from partmap.kernels.parsing import mesh_text
from partmap.kernels.refinement import (
    ejection,
    floors,
    moves,
    multiconstraint,
    packing,
    paths,
    propagation,
    rebalance,
    seeding,
    step_time,
    trading,
)
from partmap.kernels.topology import CUT
from partmap.multilevel.borders import Borders
from partmap.multilevel.levels import Level
from partmap.multilevel.regions import ThreadRegions
from partmap.multilevel.rules import Rules


def compile_kernels() -> Path:
    """Compile whatever the cache lacks for this CPU, and return the folder that has it all."""
    grid = pm.generate.grid([12, 12])
    with warnings.catch_warnings(action="ignore"):
        for calls in _files, _searches, _other_methods, _large_graphs, _repairs, _spread_graphs:
            calls(grid)
    return cache.gather(jit.entries)


def _files(grid: pm.Graph) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name in "grid.graph", "grid.grf":
            pm.write_graph(Path(folder, name), grid)
            pm.read_graph(Path(folder, name))
        Path(folder, "names.edges").write_text("a b\nb c\n")
        pm.read_graph(Path(folder, "names.edges"))
        Path(folder, "run.0.prof").write_text("# POINT TO POINT\nE 0 1 9000 bytes 1 msgs\n")
        Path(folder, "run.1.prof").write_text("# POINT TO POINT\n")
        pm.evaluate(pm.read_graph(Path(folder, "run")), [0, 1], pm.Machine.hierarchy([2]))
    pm.Graph.from_scipy(grid.to_scipy())
    mesh_text.record_starts(mesh_text.scan(b"1 7\n", 10)[0], 1, 0)
    node_sets.first_equal(grid.xadj, grid.adjncy)


def _searches(grid: pm.Graph) -> None:
    tree = pm.Machine.hierarchy("2:2", "1:10")
    for objective in "cut", "volume", "time":
        pm.map_graph(grid, tree, "fast", threads=1, objective=objective)
        pm.map_graph(grid, pm.Machine.torus("12x12"), "fast", threads=1, objective=objective)
    fixed = np.full(grid.num_vertices, -1)
    fixed[[0, 5]] = 0
    old = pm.partition(grid, 3, fixed=fixed, connected=True, threads=1).assignment
    loaded = grid.replace(vertex_weights=1 + (old == 0))
    pm.partition(loaded, 3, initial=old, migration=1, threads=1)


def _other_methods(grid: pm.Graph) -> None:
    pm.map_graph(grid, "2:2", method="core-tree", threads=1)
    pm.map_graph(grid, pm.Machine.mesh("2x2"), method="som", threads=1)
    pm.enhance(grid, pm.CostModel.linear(speeds=[1, 2]), threads=1)


def _large_graphs(grid: pm.Graph) -> None:
    graph, labels = to_csr(grid), np.zeros(grid.num_vertices, np.int32)
    rng = np.random.default_rng(0)
    boxes.coarsen_in_order(graph, labels, 8)
    subgraphs.reordered(graph, walks.in_rows(graph, 0))
    skeleton.face_arcs(graph)
    walks.spread(graph, labels)
    walks.breadth_first(graph)
    propagation.Propagation(graph, labels, np.full(2, graph.n), None, rng).sweep(
        propagation.Sweep(1.0, 0.0)
    )
    cells.by_cells(graph.xadj, graph.adjncy)
    borders.mark_border(graph, labels)
    twins.twin_clusters(graph, 2)
    halves = (np.arange(graph.n) >= graph.n // 2).astype(np.int32)
    regions = ThreadRegions(Level(graph), halves)
    search = Borders(Rules(np.full(2, graph.n)), regions, halves)
    no_traffic = step_time.Traffic.of(
        labels[:0].astype(np.int64), labels[:0].astype(np.int64), np.zeros(0), 2
    )
    search.round(lambda state: step_time.recount(state, np.zeros(0), no_traffic))


def _repairs(grid: pm.Graph) -> None:
    """Each starts with all vertices in the first of two blocks."""
    graph, capacity = to_csr(grid), np.full(2, grid.num_vertices // 2)
    blocks, loads = np.zeros(graph.n, np.int32), graph.vertex_weights
    extra = ExtraWeights(np.ones((graph.n, 1), np.int64), capacity[:, None])
    for repair in (
        rebalance.rebalance,
        paths.follow_paths,
        trading.trade,
        floors.raise_floors,
        multiconstraint.rebalance_multiconstraint,
    ):
        repair(moves.new_state(graph, CUT, blocks.copy(), capacity, extra=extra, floor=capacity))
    room, free = capacity - [graph.n, 0], np.zeros(graph.n, np.bool_)
    ejection.eject(
        graph, blocks.copy(), free, room, capacity, 2, np.arange(graph.n, dtype=np.int32)
    )
    packing.repack(loads, blocks, capacity, None)
    seeding.seed_blocks(graph, CUT, blocks, capacity, np.arange(2), np.array([1]))


def _spread_graphs(grid: pm.Graph) -> None:
    xadj, heads = grid.xadj.astype(np.int64), grid.adjncy.astype(np.int64)
    rows.asymmetry(0, xadj, heads, None)
    rows.local_numbers(np.arange(2), rows.take_rows(xadj, heads, np.array([1, 0])))
