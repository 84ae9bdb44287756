"""Cells' weights and sizes, boundaries that are periodic by name, and solvers' XDMF."""

import json
import sys
from pathlib import Path

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
from support import edges, run, write

import partmap as pm

pytestmark = pytest.mark.filterwarnings("error::partmap.errors.InputWarning")
POINTS = np.array([[x, y, 0] for x in range(4) for y in (0, 1)], float)
QUADS = np.add([0, 2, 3, 1], 2 * np.arange(3)[:, None])
PATH = {(0, 1): 1, (1, 2): 1}
COST, BYTES = [1.5, 4, 2], [8, 16, 24]


def strip(name, **options):
    """Three quadrilaterals, after a boundary line that has values too."""
    data = {
        "cost": [np.array([9.0]), np.array(COST)],
        "bytes": [np.ones(1), np.array(BYTES, float)],
    }
    cells = [("line", [[0, 1]]), ("quad", QUADS)]
    meshio.Mesh(POINTS, cells, cell_data=data).write(name, **options)
    return name


@pytest.mark.parametrize(
    ("name", "options"),
    [(f"m.{suffix}", {}) for suffix in ("vtu", "vtk", "xdmf", "med")]
    + [("m.xdmf", {"data_format": form}) for form in ("XML", "Binary")]
    + [("m.msh", {"file_format": "gmsh22", "binary": True})],
)
def test_cell_fields_become_weights_and_sizes(name, options):
    graph = pm.read_graph(
        strip(name, **options), vertex_weights=["cost", "bytes"], vertex_sizes="bytes"
    )
    assert edges(graph) == PATH
    assert (graph.vertex_weights.T.tolist(), graph.vertex_sizes.tolist()) == ([COST, BYTES], BYTES)


def test_exodus_gives_its_last_step_and_names_its_periodic_sides():
    with netCDF4.Dataset("m.exo", "w") as file:
        sizes = {"num_nodes": 8, "num_el_blk": 1, "n": 3, "four": 4, "t": 2, "one": 1, "text": 12}
        for name, size in sizes.items():
            file.createDimension(name, size)
        for name, values in zip("xy", POINTS.T, strict=False):
            file.createVariable(f"coord{name}", "f8", "num_nodes")[:] = values
        block = file.createVariable("connect1", "i4", ("n", "four"))
        block[:], block.elem_type = QUADS + 1, "QUAD4"
        for key, name in ("name_elem_var", b"cost"), ("ss_names", b"periodic_a"):
            file.createVariable(key, "S1", ("one", "text"))[0] = np.array([name], "S12").view("S1")
        file.createVariable("vals_elem_var1eb1", "f8", ("t", "n"))[:] = [BYTES, COST]
    with pytest.warns(pm.InputWarning, match="periodic_a are periodic by their names"):
        assert pm.read_graph("m.exo", vertex_weights="cost").vertex_weights.tolist() == COST


@pytest.mark.parametrize("suffix", ["vtu", "inp", "bdf", "xdmf"])
def test_weights_by_nodes_count_those_of_higher_order(suffix):
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [2, 0], [1.5, 0], [1.5, 0.5], [1, 0.5]]
    cells = [("quad", [[0, 1, 2, 3]]), ("triangle6", [[1, 4, 2, 5, 6, 7]])]
    meshio.Mesh(np.pad(points, [(0, 0), (0, 1)]), cells).write(name := f"m.{suffix}")
    if suffix == "inp":
        write(name, Path(name).read_text().replace("CPE6", "CPS6"))
    assert pm.read_graph(name, vertex_weights="nodes").vertex_weights.tolist() == [4, 6]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("1.5\n4\n2\n", ""),
        ("cost\n1.5\n4\n2\n", ""),
        ("cell,cost\n3,2\n1,1.5\n2,4\n", ""),
        (",cost\n0,1.5\n1,4\n2,2\n", ""),
        ("bytes;cost\n8;1,5\n16;4\n24;2\n", ":cost"),
    ],
)
def test_weights_from_a_table(text, column):
    pm.write_graph("g.graph", pm.generate.grid([3]))
    graph = pm.read_graph("g.graph", vertex_weights=write("w.csv", text) + column)
    assert graph.vertex_weights.tolist() == COST


def test_weights_from_arrays_and_by_the_graph_s_own_ids():
    write("g.csv", "from,to\nb,a\na,c\n")
    np.save("w.npy", BYTES)
    given = [write("w.txt", "a 4\nc 2\nb 1.5\n"), Path("w.npy")]
    graph = pm.read_graph("g.csv", vertex_weights=given, vertex_sizes=BYTES, weight_column=0)
    assert (graph.vertex_weights.tolist(), graph.vertex_sizes.tolist()) == (COST, BYTES)
    with pytest.warns(pm.InputWarning, match="it has no ids"):
        pm.read_graph("g.csv", vertex_weights=write("w.txt", "1\n2\n3\n"))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"vertex_weights": "price"}, "'price' is no cell field.*are nodes, cost, bytes"),
        ({"vertex_weights": [1, 2]}, "the graph has 3 vertices"),
        ({"vertex_weights": [1, -2, 3]}, "at vertex 1 is -2"),
        ({"vertex_sizes": ["cost", "bytes"]}, "one size"),
    ],
)
def test_bad_weights_name_their_cause(given, message):
    with pytest.raises(pm.InputError, match=message):
        pm.read_graph(strip("m.xdmf", data_format="XML"), **given)


def test_the_command_balances_a_field_and_counts_from_one():
    command, mesh = (sys.executable, "-m", "partmap"), strip("m.xdmf", data_format="XML")
    flags = (
        "-k",
        2,
        "--vertex-weights",
        "bytes",
        "--vertex-sizes",
        write("s", "3\n5\n7\n"),
        "--base",
        1,
    )
    run(*command, "partition", mesh, *flags, "--backend", "metis", "-o", "p")
    assert Path("p").read_text().split() in (["1", "1", "2"], ["2", "2", "1"])
    said = json.loads(run(*command, "evaluate", mesh, "p", *flags, "--json").stdout)
    assert (said["imbalance"], said["total_volume"]) == (0, 5 + 7)
    assert "would replace" in run(*command, "partition", mesh, *flags, "-o", "s", status=2).stderr


@pytest.fixture
def gmsh(gmsh):
    """The box as 3 × 3 × 3 hexahedra."""
    gmsh.model.mesh.setTransfiniteAutomatic()
    for _, curve in gmsh.model.getEntities(1):
        gmsh.model.mesh.setTransfiniteCurve(curve, 4)
    gmsh.model.addPhysicalGroup(3, [1], name="fluid")
    return gmsh


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.0, 0), (4.1, 0), (4.1, 1)])
def test_gmsh_s_groups_are_paired_by_name_and_its_views_are_fields(gmsh, version, binary):
    names = ["periodic_0_l", "periodic_0_r", "Periodic front", "Periodic back", "cyclic", "wall"]
    for surface, name in enumerate(names, 1):
        gmsh.model.addPhysicalGroup(2, [surface], name=name)
    gmsh.model.mesh.generate(3)
    gmsh.option.setNumber("Mesh.MshFileVersion", version)
    gmsh.option.setNumber("Mesh.Binary", binary)
    tags = gmsh.model.mesh.getElements(3)[1][0]
    view = gmsh.view.add("cost")
    gmsh.view.addModelData(view, 0, "", "ElementData", tags, np.arange(27.0)[:, None] + 1)
    gmsh.view.write(view, "m.msh")
    with pytest.warns(pm.InputWarning, match="boundaries cyclic are periodic by their names"):
        graph = pm.read_graph("m.msh", vertex_weights="cost")
    assert graph.num_edges == 27 + 27 + 18
    assert graph.vertex_weights.tolist() == list(range(1, 28))


@pytest.mark.parametrize("suffix", ["inp", "su2", "med", "cgns"])
def test_periodic_names_in_other_formats_get_a_warning(gmsh, suffix):
    gmsh.model.addPhysicalGroup(2, [1], name="periodic_0_l")
    gmsh.model.mesh.generate(3)
    gmsh.write(name := f"m.{suffix}")
    with pytest.warns(pm.InputWarning, match="periodic.* not joined"):
        assert pm.read_graph(name).num_edges == 54


def heavy(key, shape):
    return f'<DataItem Format="HDF" Dimensions="{shape}">\n&Data;:/{key}\n</DataItem>'


def xdmf(body):
    with h5py.File("m.h5", "w") as file:
        file.update(points=POINTS[:, :2], cells=QUADS, shuffled=QUADS[::-1], tags=BYTES[::-1])
        file.update(steps=np.array([COST, BYTES])[..., None], cost=COST)
        file.update(first=QUADS[:1], rest=QUADS[1:])
    start = '<?xml version="1.0" ?>\n<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" [<!ENTITY Data "m.h5">]>\n'
    root = '<Xdmf xmlns:xi="https://www.w3.org/2001/XInclude">'
    return write("m.xmf", f"{start}{root}<Domain>{body}</Domain></Xdmf>")


def topology(key, count=3):
    return f'<Topology TopologyType="Quadrilateral">{heavy(key, f"{count} 4")}</Topology>'


def test_time_steps_and_pieces_that_refer_to_one_list_of_points():
    points = heavy("points", "8 2").replace("Format", 'Name="v" Format')
    reference = '<DataItem Reference="XML">\n/Xdmf/Domain/DataItem[@Name="v"]\n</DataItem>'
    geometry = f'<Geometry GeometryType="XY">{reference}</Geometry>'
    slab = '<DataItem Dimensions="3 3" Format="XML">0 0 0 1 1 1 1 3 1</DataItem>'
    field = f'<DataItem ItemType="HyperSlab">{slab}{heavy("steps", "2 3 1")}</DataItem>'
    step = f'<Grid>{topology("cells")}{geometry}<Attribute Name="c" Center="Cell">{field}'
    steps = f"{step}</Attribute></Grid>" * 2
    name = xdmf(f'{points}<Grid GridType="Collection" CollectionType="Temporal">{steps}</Grid>')
    graph = pm.read_graph(name, vertex_weights="c")
    assert (edges(graph), graph.vertex_weights.tolist()) == (PATH, COST)
    pieces = "".join(f"<Grid>{topology(*p)}{geometry}</Grid>" for p in [("first", 1), ("rest", 2)])
    assert (
        edges(pm.read_graph(xdmf(f'{points}<Grid GridType="Collection">{pieces}</Grid>'))) == PATH
    )
    Path("m.h5").unlink()
    with pytest.raises(pm.InputError, match=r"m\.h5 is not beside it"):
        pm.read_graph(name)


def test_tags_and_functions_in_grids_of_their_own():
    def grid(own, name):
        field = f'<Attribute Name="{name}" Center="Cell">{heavy(name, "3 1")}</Attribute>'
        return f'<Grid><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/*)"/>{own}{field}</Grid>'

    geometry = f'<Geometry GeometryType="XY">{heavy("points", "8 2")}</Geometry>'
    body = f"<Grid>{topology('cells')}{geometry}</Grid>{grid(topology('shuffled'), 'tags')}"
    body += f'<Grid GridType="Collection" CollectionType="Temporal">{grid("", "cost")}</Grid>'
    graph = pm.read_graph(xdmf(body), vertex_weights=["cost", "tags"])
    assert graph.vertex_weights.T.tolist() == [COST, BYTES]
