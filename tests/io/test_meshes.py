import gzip
from pathlib import Path

import meshio
import numpy as np
import pytest
import scipy.io
from support import edges, needs_tool, run, same_graph, write

import partmap as pm
from partmap.errors import InputWarning


def test_meshes_become_dual_graphs_and_go_back_to_paraview():
    points = [[x, y, 0] for y in (0, 1) for x in (0, 1, 2)]
    cells = [("line", [[0, 1]]), ("quad", [[0, 1, 4, 3]]), ("triangle", [[1, 2, 4], [2, 5, 4]])]
    meshio.Mesh(points, cells).write("m.vtu")
    write("m.dat.gz", gzip.compress(Path("m.vtu").read_bytes()))
    for name in "m.vtu", "m.dat.gz":
        graph = pm.read_graph(name)
        assert edges(graph) == {(0, 1): 1, (1, 2): 1}
        assert graph.coordinates[0].tolist() == [0.5, 0.5, 0]
    pm.write_vtk("out.vtu", "m.vtu", [2, 0, 1])
    assert np.concatenate(meshio.read("out.vtu").cell_data["block"]).tolist() == [2, 0, 1]


def test_quadratic_cells_that_share_only_an_edge_are_not_joined():
    cells = [list(range(10)), [0, 1, 10, 11, 4, *range(12, 17)]]
    meshio.Mesh(np.random.default_rng(0).random((17, 3)), [("tetra10", cells)]).write("m.vtu")
    with pytest.warns(InputWarning, match="share no faces"):
        assert pm.read_graph("m.vtu").num_edges == 0


@needs_tool("m2gmetis")
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("ncommon", [None, 1, 5])
def test_metis_meshes_match_m2gmetis(dimensions, ncommon):
    cells = scipy.spatial.Delaunay(np.random.default_rng(0).random((60, dimensions))).simplices
    np.savetxt("m.mesh", cells + 1, "%d", header=str(len(cells)), comments="")
    run("m2gmetis", f"-ncommon={ncommon or dimensions}", "m.mesh", "dual.graph")
    assert same_graph(pm.read_graph("m.mesh", ncommon=ncommon), pm.read_graph("dual.graph"))
