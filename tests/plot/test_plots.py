import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from support import graphs

import partmap as pm

MESH, MACHINE = pm.generate.delaunay(600), pm.Machine.hierarchy("2:3")


@pytest.fixture(autouse=True)
def _close():
    yield
    plt.close("all")


def test_pictures_show_the_results_numbers():
    result = pm.map_graph(MESH, MACHINE, "fast", threads=2)
    dots = pm.plot.partition(MESH, result, MACHINE).collections[-1]
    assert (dots.get_offsets() == MESH.coordinates).all()
    assert len(np.unique(dots.get_facecolors(), axis=0)) == 6
    assert pm.plot.traffic(MESH, result, MACHINE).images[0].get_array().sum() == 2 * result.cut
    loads, bound = (
        patch.get_data().values for patch in pm.plot.loads(MESH, result, MACHINE).patches
    )
    assert (loads.tolist(), bound.tolist()) == (result.loads.tolist(), [103] * 6)
    bars = pm.plot.timeline(result).patches
    assert len(bars) == len(result.trace)
    assert len({bar.get_y() for bar in bars}) <= 2


def test_the_spectral_layout_keeps_neighbours_close():
    graph = pm.Graph.from_scipy(pm.generate.delaunay(5000).to_scipy())
    points = pm.plot.partition(graph, np.zeros(5000, int)).collections[-1].get_offsets()
    tails, heads = graph.to_scipy().nonzero()
    assert (
        np.linalg.norm(points[tails] - points[heads], axis=1).mean()
        < 0.05 * points.std(axis=0).sum() * 2
    )


def test_small_components_are_drawn_compact_and_apart():
    sizes = np.random.default_rng(0).integers(1, 30, 400)
    labels = np.repeat(np.arange(400), sizes)
    tails = np.flatnonzero(labels[1:] == labels[:-1])
    graph = pm.Graph.from_edges(np.column_stack([tails, tails + 1]), num_vertices=len(labels))
    points = np.asarray(pm.plot.partition(graph, labels % 4).collections[-1].get_offsets())
    low, high = (
        np.array([f(points[labels == c], axis=0) for c in range(400)]) for f in (np.min, np.max)
    )
    assert ((high - low) < 0.1 * np.ptp(points, axis=0)).all()
    overlaps = ((low[:, None] <= high) & (low <= high[:, None])).all(axis=2)
    assert overlaps.sum() == 400  # each with itself


def test_without_busy_links_the_ranks_fill_the_plot_of_a_step():
    frame = pm.plot.step_time(MESH, np.arange(600) % 4, pm.Machine.hierarchy([4]))
    frame.figure.canvas.draw()
    (ranks,) = frame.child_axes
    assert ranks.bbox.width == pytest.approx(frame.bbox.width)


@settings(max_examples=10)
@given(graphs())
def test_any_graph_can_be_drawn(graph):
    for draw in pm.plot.partition, pm.plot.traffic, pm.plot.loads:
        ax = draw(graph, np.arange(graph.num_vertices) % 3)
        ax.figure.canvas.draw()
        assert np.isfinite(ax.get_xlim()).all()
        plt.close(ax.figure)
