"""Meshes that Gmsh, VTK and other programs write, against their own idea of the cells."""

from itertools import combinations
from pathlib import Path

import meshio
import netCDF4
import numpy as np
import pytest
from support import edges, write
from vtkmodules import vtkCommonDataModel as model
from vtkmodules import vtkFiltersCore, vtkFiltersSources, vtkIOLegacy, vtkIOXML
from vtkmodules.util.numpy_support import vtk_to_numpy

import partmap as pm
from partmap.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::partmap.errors.InputWarning")


def save(gmsh, name, **options):
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(name)
    return pm.read_graph(name)


def tetrahedra(gmsh):
    """Their centres, and the pairs with three corners in common."""
    (kind,), (tags,), (nodes,) = gmsh.model.mesh.getElements(3)
    cells = [set(row[:4]) for row in nodes.reshape(len(tags), -1).tolist()]
    pairs = {
        (a, b): 1 for a, b in combinations(range(len(tags)), 2) if len(cells[a] & cells[b]) > 2
    }
    return gmsh.model.mesh.getBarycenters(kind, -1, False, True).reshape(-1, 3) / 4, pairs


@pytest.mark.parametrize(
    ("name", "order", "options"),
    [("m.msh", 3, {"MshFileVersion": v, "Binary": b}) for v in (2.2, 4.1) for b in (0, 1)]
    + [("m.msh", 1, {"MshFileVersion": v, "SaveParametric": 1}) for v in (2.2, 4.0, 4.1)]
    + [("m.bdf", 2, {"BdfFieldFormat": form}) for form in (0, 1, 2)]
    + [(f"m.{suffix}", 2, {}) for suffix in ("inp", "mesh", "vtk", "med", "cgns")]
    + [("m.su2", 1, {})],
)
def test_what_gmsh_writes(gmsh, name, order, options):
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    centres, pairs = tetrahedra(gmsh)
    centres *= 0.5 / centres.mean()
    graph = save(gmsh, name, **options)
    assert edges(graph) == pairs
    assert graph.coordinates * 0.5 / graph.coordinates.mean() == pytest.approx(centres, abs=1e-4)
    assert graph.reading.startswith(f"{len(centres)} tetrahedra")


@pytest.mark.parametrize("binary", [0, 1])
@pytest.mark.parametrize("version", [2.2, 4.1])
def test_a_box_that_is_periodic_three_ways_has_no_boundary(gmsh, version, binary):
    gmsh.option.setNumber("Mesh.MeshSizeMin", 0.3)
    for axis in range(3):
        shift = np.eye(4)
        shift[axis, 3] = 1
        gmsh.model.mesh.setPeriodic(2, [2 * axis + 2], [2 * axis + 1], shift.ravel())
    gmsh.model.addPhysicalGroup(2, range(1, 7))  # or format 2.2 leaves the periodicity out
    for _ in range(2):
        gmsh.model.addPhysicalGroup(3, [1])
    gmsh.model.mesh.generate(3)
    graph = save(gmsh, "m.msh", MshFileVersion=version, Binary=binary)
    assert graph.degrees.tolist() == [4] * len(gmsh.model.mesh.getElements(3)[1][0])


def vtk_block(kind):
    source = vtkFiltersSources.vtkCellTypeSource()
    source.SetCellType(getattr(model, f"VTK_{kind}"))
    source.SetBlocksDimensions(2, 2, 2)
    source.Update()
    return source.GetOutput()


def vtk_neighbours(grid):
    owners = {}
    for i in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(i)
        for j in range(cell.GetNumberOfFaces()):
            ids = cell.GetFace(j).GetPointIds()
            key = frozenset(map(ids.GetId, range(ids.GetNumberOfIds())))
            owners.setdefault(key, []).append(i)
    return {tuple(pair): 1 for pair in owners.values() if len(pair) == 2}


def vtk_write(data, name, writer=vtkIOXML.vtkXMLDataSetWriter):
    writer = writer()
    writer.SetFileName(name)
    writer.SetInputData(data)
    writer.Write()


def vtk_read(name):
    is_xml = name.endswith(".vtu")
    reader = vtkIOXML.vtkXMLUnstructuredGridReader() if is_xml else vtkIOLegacy.vtkDataSetReader()
    reader.SetFileName(name)
    reader.Update()
    return reader.GetOutput()


def test_every_solid_of_vtk_is_read_and_written_back_in_order():
    kinds = "VOXEL QUADRATIC_WEDGE PYRAMID HEXAGONAL_PRISM LAGRANGE_HEXAHEDRON BEZIER_TETRAHEDRON"
    append = vtkFiltersCore.vtkAppendFilter()
    for i, kind in enumerate([*kinds.split(), "POLYHEDRON"]):
        block = vtk_block(kind)
        vtk_to_numpy(block.GetPoints().GetData())[:] += 10 * i
        append.AddInputData(block)
    append.MergePointsOn()  # some come with duplicate points
    append.Update()
    vtk_write(grid := append.GetOutput(), "m.vtu")
    graph = pm.read_graph("m.vtu")
    assert edges(graph) == vtk_neighbours(grid)
    blocks = np.arange(graph.num_vertices) % 7
    for name in "out.vtu", "out.vtk":
        pm.write_vtk(name, "m.vtu", blocks)
        written = vtk_read(name)
        assert vtk_neighbours(written) == edges(graph)
        assert vtk_to_numpy(written.GetCellData().GetArray("block")).tolist() == blocks.tolist()


def test_the_pieces_of_a_parallel_file_are_joined_without_their_ghosts():
    points = np.array([[x, y, 0] for x in range(5) for y in (0, 1)], float)
    quads = np.add([0, 2, 3, 1], 2 * np.arange(4)[:, None])
    for i, ghosts in enumerate(np.array([[0, 0, 1], [1, 0, 0]], np.uint8)):
        data = {"vtkGhostType": [ghosts]}
        meshio.Mesh(points, [("quad", quads[i : i + 3])], cell_data=data).write(f"{i}.vtu")
    write(
        "m.pvtu",
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="1"><PCellData>'
        '<PDataArray type="UInt8" Name="vtkGhostType"/></PCellData><PPoints>'
        '<PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="0.vtu"/><Piece Source="1.vtu"/></PUnstructuredGrid></VTKFile>',
    )
    assert list(edges(pm.read_graph("m.pvtu"))) == [(0, 1), (1, 2), (2, 3)]
    Path("1.vtu").unlink()
    with pytest.raises(InputError, match="VTK cannot read it"):
        pm.read_graph("m.pvtu")


def test_structured_blocks_that_touch_are_joined():
    blocks = model.vtkMultiBlockDataSet()
    for i in range(2):
        image = model.vtkImageData()
        image.SetExtent(2 * i, 2 * i + 2, 0, 1, 0, 1)
        blocks.SetBlock(i, image)
    vtk_write(blocks, "m.vtm", vtkIOXML.vtkXMLMultiBlockDataWriter)
    assert list(edges(pm.read_graph("m.vtm"))) == [(0, 1), (1, 2), (2, 3)]


@pytest.mark.parametrize(
    "suffix", ["xdmf", "meshb", "ugrid", "vol", "ele", "avs", "f3grid", "mdpa", "h5m"]
)
def test_the_formats_of_meshio(suffix):
    points = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1], [0, 0, -1]], float)
    cells = np.array([[1, 2, 3, 4], [0, 2, 1, 5], [0, 1, 2, 3]], np.int32)
    name = "m.lb8.ugrid" if suffix == "ugrid" else f"m.{suffix}"
    meshio.Mesh(points, [("tetra", cells)]).write(name)
    assert list(edges(pm.read_graph(name))) == [(0, 2), (1, 2)]


@pytest.mark.parametrize("suffix", ["stl", "ply", "obj", "off"])
def test_surfaces(suffix):
    points = np.array([[x, y, 0] for y in (0, 1) for x in (0, 1, 2)], float)
    cells = np.array([[0, 1, 3], [1, 2, 4], [1, 4, 3]], np.int32)
    meshio.Mesh(points, [("triangle", cells)]).write(f"m.{suffix}")
    assert list(edges(pm.read_graph(f"m.{suffix}"))) == [(0, 2), (1, 2)]


@pytest.mark.parametrize("form", ["NETCDF3_64BIT_OFFSET", "NETCDF4"])
def test_exodus_blocks_keep_their_order(form):
    with netCDF4.Dataset("m.g", "w", format=form) as file:
        for name, size in ("num_nodes", 24), ("num_el_blk", 11), ("one", 1), ("four", 4):
            file.createDimension(name, size)
        for name, values in zip("xy", np.divmod(np.arange(24), 2), strict=True):
            file.createVariable(f"coord{name}", "f8", "num_nodes")[:] = values
        for i in range(11):
            block = file.createVariable(f"connect{i + 1}", "i4", ("one", "four"))
            block[:], block.elem_type = np.add([[1, 3, 4, 2]], 2 * i), "quad4"
    assert list(edges(pm.read_graph("m.g"))) == [(i, i + 1) for i in range(10)]


def test_a_library_that_fails_gives_one_error_and_prints_nothing(capfd):
    vtk_write(vtk_block("TETRA"), "m.vtu")
    vtk_write(vtk_block("TETRA"), "m.vtk", vtkIOLegacy.vtkDataSetWriter)
    for name in "m.vtu", "m.vtk":
        content = Path(name).read_bytes()
        write(name, content[: len(content) - 60])
    write("m.med", b"\x89HDF\r\n\x1a\n" + bytes(50))
    for name in "m.vtu", "m.vtk", "m.med":
        with pytest.raises(InputError, match=f"^{name}: "):
            pm.read_graph(name)
    assert capfd.readouterr() == ("", "")


def test_a_refined_cube_is_joined_to_its_coarse_neighbour():
    unit = np.array([[x, y, z] for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))], float)
    points = np.concatenate([unit * 2 - [2, 0, 0], *(unit + corner for corner in unit)])
    points += np.random.default_rng(0).normal(0, 1e-9, points.shape)
    meshio.Mesh(points, [("hexahedron", np.arange(72).reshape(9, 8))]).write("m.vtu")
    with pytest.warns(InputWarning) as said:
        graph = pm.read_graph("m.vtu")
    assert "duplicate nodes" in str(said[0].message) and "hanging" in str(said[1].message)
    assert (graph.num_edges, graph.adjncy[: graph.xadj[1]].tolist()) == (16, [1, 4, 5, 8])
